"""The aligner's extra HMMs, derived from any model set: a pause, a filler (garbage) model and an empty jump."""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.model.hmmset import Hmm, HmmSet
from hkutools.search.contexts import FREE, NO_CONTEXT, Contexts
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.baum_welch.update import pooled

# No model list can hold these names, as they have a line end.
PAUSE = "pause\n"  # the set's silence, which here always takes some time
FILLER = "filler\n"  # one state that gives any sound a middling score
JUMP = "jump\n"  # takes no time; it stands between words that are not neighbours in the text

_MOST_GAUSSIANS = 64
_STATES_EACH = 4  # a Gaussian of the filler merges at least about so many states, which keeps it the blunter model
_SILENT_SHARE = 0.2  # the share of the filler's mixture weight that goes to the states of silence


def with_fillers(hmms: HmmSet, silence: str | None) -> HmmSet:
    """Add the three models. The filler is the set's last state, and also serves for pauses if `silence` is None."""
    quiet = hmms.hmms[hmms.logical[silence]] if silence else None
    weights, means, variances = _merged(hmms, quiet.states if quiet else ())
    state, count = hmms.n_states, len(weights)
    loop = np.array([[0, 1, 0], [0, 0.5, 0.5], [0, 0, 0]])
    through = np.array([[0, 0, 1], [0, 0.5, 0.5], [0, 0, 0]])
    pause = hmms.transitions[quiet.transitions].copy() if quiet else loop.copy()
    pause[0, -1] = 0
    first_matrix = len(hmms.transitions)
    added = [
        Hmm(PAUSE, quiet.states if quiet else (state,), first_matrix),
        Hmm(FILLER, (state,), first_matrix + 1),
        Hmm(JUMP, (state,), first_matrix + 2),
    ]
    new = np.arange(count)
    return replace(
        hmms,
        means=np.vstack([hmms.means, means]),
        variances=np.vstack([hmms.variances, variances]),
        gaussian_mean=np.append(hmms.gaussian_mean, len(hmms.means) + new),
        gaussian_variance=np.append(hmms.gaussian_variance, len(hmms.variances) + new),
        state_start=np.append(hmms.state_start, hmms.state_start[-1] + count),
        component_gaussian=np.append(hmms.component_gaussian, len(hmms.gaussian_mean) + new),
        component_weight=np.append(hmms.component_weight, weights),
        transitions=[*hmms.transitions, pause, loop, through],
        hmms=[*hmms.hmms, *added],
        logical=hmms.logical | {hmm.name: len(hmms.hmms) + place for place, hmm in enumerate(added)},
    )


def _merged(hmms: HmmSet, silent_states: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """The weights, means and variances of a few Gaussians, each with the moments of a cluster of the states."""
    leaves = max(1, min(_MOST_GAUSSIANS, hmms.n_states // _STATES_EACH))
    classes = build_tree(hmms, leaves, whole_states=True).classes
    silent = np.isin(hmms.component_state, silent_states)
    classes = np.unique(np.where(silent, leaves + hmms.component_state, classes), return_inverse=True)[1]
    weights = hmms.component_weight / hmms.n_states + 1e-12
    if silent.any():
        weights[silent] *= _SILENT_SHARE / weights[silent].sum()
    count = int(classes.max()) + 1
    mass = pooled(weights, classes, count)
    shares = (weights / mass[classes])[:, None]
    own_means = hmms.means[hmms.component_mean]
    means = pooled(shares * own_means, classes, count)
    spreads = hmms.variances[hmms.component_variance] + (own_means - means[classes]) ** 2
    return mass / mass.sum(), means, pooled(shares * spreads, classes, count)


def count_as_silence(contexts: Contexts, silence: str | None) -> None:
    """Give the three models the triphone context of `silence`."""
    if contexts.table is None:
        return
    for sides in (contexts.table.as_left, contexts.table.as_right):
        own = sides[contexts.phones.index(silence)] if silence else FREE
        for name in (PAUSE, FILLER, JUMP):
            sides[contexts.phones.index(name)] = NO_CONTEXT if own == FREE else own
