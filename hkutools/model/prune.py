"""Removing the states, Gaussians and other parameters that no model uses and no macro names."""

import dataclasses

import numpy as np

from hkutools.arrays import Ints
from hkutools.model.hmmset import Hmm, HmmSet, Macro


def prune(hmms: HmmSet) -> HmmSet:
    """Keep the listed models, every macro other than ~h, and all that these use, in the same order."""
    named: dict[str, list[int]] = {letter: [] for letter in "hsmuvt"}
    for macro in hmms.macros:
        named[macro.type].append(macro.index)
    renumber: dict[str, Ints] = {}

    def keep(letter: str, count: int, used: Ints | list[int]) -> Ints:
        wanted = np.zeros(count, bool)
        wanted[used] = True
        if letter != "h":
            wanted[named[letter]] = True
        renumber[letter] = np.where(wanted, np.cumsum(wanted) - 1, -1)
        return np.flatnonzero(wanted)

    models = [hmms.hmms[i] for i in keep("h", len(hmms.hmms), list(hmms.logical.values()))]
    states = keep("s", hmms.n_states, [state for hmm in models for state in hmm.states])
    matrices = keep("t", len(hmms.transitions), [hmm.transitions for hmm in models])
    components = np.flatnonzero(renumber["s"][hmms.component_state] >= 0)
    gaussians = keep("m", len(hmms.gaussian_mean), hmms.component_gaussian[components])
    means = keep("u", len(hmms.means), hmms.gaussian_mean[gaussians])
    variances = keep("v", len(hmms.variances), hmms.gaussian_variance[gaussians])

    new = {letter: renumber[letter].tolist() for letter in "hsmuvt" if letter in "hst" or named[letter]}
    return dataclasses.replace(
        hmms,
        means=hmms.means if len(means) == len(hmms.means) else hmms.means[means],
        variances=hmms.variances if len(variances) == len(hmms.variances) else hmms.variances[variances],
        gaussian_mean=renumber["u"][hmms.gaussian_mean[gaussians]],
        gaussian_variance=renumber["v"][hmms.gaussian_variance[gaussians]],
        state_start=np.concatenate([[0], np.cumsum(np.diff(hmms.state_start)[states])]),
        component_gaussian=renumber["m"][hmms.component_gaussian[components]],
        component_weight=hmms.component_weight[components],
        transitions=[hmms.transitions[i] for i in matrices],
        hmms=[Hmm(h.name, tuple(new["s"][s] for s in h.states), new["t"][h.transitions]) for h in models],
        logical={name: new["h"][index] for name, index in hmms.logical.items()},
        macros=[Macro(m.type, m.name, new[m.type][m.index], m.file) for m in hmms.macros if new[m.type][m.index] >= 0],
    )
