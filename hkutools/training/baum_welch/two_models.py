"""Two-model re-estimation (Young et al., 2009, section 8.7): one set aligns the states, and another is trained.

Each pair of models that share a name becomes a further model of the aligning set, whose states are copies of its own.
So the usual forward-backward also tells which state of the trained set each frame belongs to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, score_frames
from hkutools.search.trellis.forward_backward import Occupancies


@dataclass(frozen=True)
class Pairing:
    """Maps the models, states and components that were added to the aligning set to those of the trained set."""

    model: Ints  # (aligning models,)
    state: Ints  # (aligning components,)
    component: Ints | None  # (aligning components,) if the aligning set also shares the frames out within states

    def shared_out(
        self, occupancies: Occupancies, table: Mixtures, frames: Floats, min_occupancy: float
    ) -> Occupancies:
        """Convert occupancies to the trained set, whose `table` scores `frames`. Small ones are dropped."""
        if self.component is not None:
            return replace(occupancies, component=self.component[occupancies.component])
        cells, cell = np.unique(
            self.state[occupancies.component] * len(frames) + occupancies.frame, return_inverse=True
        )
        occupancy = np.bincount(cell, occupancies.weight)
        state, frame = np.divmod(cells, len(frames))
        alone = np.diff(table.start)[state] == 1
        entries = [(frame[alone], table.start[state[alone]], occupancy[alone])]
        for mixture in np.unique(state[~alone]).tolist():
            own = slice(*np.searchsorted(state, [mixture, mixture + 1]))
            weights = occupancy[own, None] * score_frames(table, mixture, frames[frame[own]])[1]
            row, place = np.nonzero(weights > min_occupancy)
            entries.append((frame[own][row], table.start[mixture] + place, weights[row, place]))
        frame, component, weight = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(frame, kind="stable")
        return replace(
            occupancies,
            entry_start=np.empty(0, np.int64),
            frame=frame[order].astype(np.int32),
            component=component[order].astype(np.int32),
            weight=weight[order].astype(np.float32),
        )


def paired(
    aligning: HmmSet, trained: HmmSet, chains: Sequence[Ints], trained_chains: Sequence[Ints], components: bool
) -> tuple[HmmSet, Pairing, list[Ints]]:
    """Pair the two sets' models. Returns the extended aligning set, the pairing, and each utterance's models.

    `chains` and `trained_chains` hold the same transcripts in the two sets. `components` is HTK's ALIGNCOMPLEVEL.
    """
    if aligning.size != trained.size:
        problem = f"the aligning set has vectors of {aligning.size} values, but {trained.source} has {trained.size}"
        raise HkuError(f"{problem}; align with a set for the same features", aligning.source)
    keys = np.concatenate(chains) * len(trained.hmms) + np.concatenate(trained_chains)
    keys, pair = np.unique(keys, return_inverse=True)
    aligning_models, trained_models = np.divmod(keys, len(trained.hmms))
    models = list(aligning.hmms)
    states: dict[tuple[int, int], int] = {}
    for aligning_model, trained_model in zip(aligning_models.tolist(), trained_models.tolist(), strict=True):
        own, other = aligning.hmms[aligning_model], trained.hmms[trained_model]
        if len(own.states) != len(other.states):
            problem = f"{own.name} has {len(own.states)} states, but the {other.name} that it is to align has"
            raise HkuError(f"{problem} {len(other.states)}; the two sets need the same numbers", aligning.source)
        both = zip(own.states, other.states, strict=True)
        copies = tuple(states.setdefault(key, aligning.n_states + len(states)) for key in both)
        models.append(replace(own, states=copies))

    copied, trained_states = np.array(list(states), np.int64).reshape(-1, 2).T
    widths = np.diff(aligning.state_start)[copied]
    if components and (widths != np.diff(trained.state_start)[trained_states]).any():
        problem = f"ALIGNCOMPLEVEL needs as many components in each state as {trained.source} has; remove that key"
        raise HkuError(problem, aligning.source)
    place = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
    rows = np.repeat(aligning.state_start[copied], widths) + place
    both_sets = replace(
        aligning,
        state_start=np.append(aligning.state_start, aligning.state_start[-1] + np.cumsum(widths)),
        component_gaussian=np.append(aligning.component_gaussian, aligning.component_gaussian[rows]),
        component_weight=np.append(aligning.component_weight, aligning.component_weight[rows]),
        hmms=models,
    )
    state = np.append(np.zeros(len(aligning.component_weight), np.int64), np.repeat(trained_states, widths))
    component = trained.state_start[state] + np.append(np.zeros(len(aligning.component_weight), np.int64), place)
    model = np.append(np.zeros(len(aligning.hmms), np.int64), trained_models)
    ends = np.cumsum([len(chain) for chain in chains])
    pairing = Pairing(model, state, component if components else None)
    return both_sets, pairing, np.split(len(aligning.hmms) + pair, ends[:-1])
