"""The generative kernel's score space (Gales and Longworth, 2008), under noise-compensated models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, scale_and_shift
from hkutools.runtime.compiled.jit import fast_kernel
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.adaptation.vts.decoding import VtsAdapter
from hkutools.training.adaptation.vts.estimation import estimate_environment
from hkutools.training.kernels.segments import Segment, Vocabulary

_LEAST_OCCUPANCY = 1e-3


class Scores(NamedTuple):
    """A segment's log likelihood under one class's model, and its derivatives by the means (Fisher scores)."""

    log_likelihood: float
    derivatives: Floats  # (components of the class, size): by each mean, in standard deviations, for each frame


def check_same_structure(compensated: HmmSet, base: HmmSet) -> None:
    """Raise an error unless a compensated set has the models, states and features of `base`, and so its score space."""
    alike = (
        [hmm.states for hmm in compensated.hmms] == [hmm.states for hmm in base.hmms]
        and compensated.logical == base.logical
        and np.array_equal(compensated.state_start, base.state_start)
        and (compensated.kind, compensated.size) == (base.kind, base.size)
    )
    if not alike:
        problem = f"has other states, Gaussians or features than {base.source}"
        raise HkuError(f"{problem}; compensate that set", compensated.source)


@fast_kernel
def _add_distances(
    frames: Floats, table: Mixtures, frame: Ints, component: Ints, row: Ints, weight: Floats, out: Floats
) -> None:
    """Add each entry's scaled distance from its mean to `out[row]`.

    frames: (frames, size). frame, component, row, weight: (entries,). out: (rows, size).
    """
    for i in range(len(frame)):
        x, target = frames[frame[i]], out[row[i]]
        for d in range(len(x)):
            scale, shift = scale_and_shift(table, component[i], d)
            target[d] += weight[i] * (scale * x[d] + shift)


@dataclass(frozen=True)
class ScoreSpace:
    """Computes score-space vectors. Its models may be compensated by condition, or by VTS for each utterance."""

    vocabulary: Vocabulary
    plain: Acoustics
    beam: Beam
    by_condition: Mapping[str, Acoustics]
    vts: VtsAdapter | None = None

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return self.plain.mixtures.size

    def acoustics(self, frames: Floats, recognised: Sequence[Segment], condition: str | None) -> Acoustics:
        """Return the models for one utterance: compensated by VTS, those of its condition, or the plain ones."""
        if self.vts is None:
            return self.plain if condition is None else self.by_condition[condition]
        # In training too the noise is fitted to the recogniser's words, so that the SVMs see what they will be given.
        pause = self.vocabulary.chains[0]
        shortest = self.plain.topology.shortest[pause].sum()
        chains = [self.vocabulary.chains[s.word] for s in recognised if s.word or s.end - s.start >= shortest]
        chain, compensator = np.concatenate(chains or [pause]), self.vts.compensator
        environment = estimate_environment(compensator, self.plain.topology, frames, chain, self.beam, self.vts.passes)
        return Acoustics(self.plain.topology, compensator.mixtures(environment))

    def scores(
        self, acoustics: Acoustics, frames: Floats, segments: Sequence[Segment], wanted: Sequence[Iterable[int]]
    ) -> list[dict[int, Scores]]:
        """Score each segment under those of its `wanted` classes that have a path through it: Eq. 4 and 5."""
        chains, components = self.vocabulary.chains, self.vocabulary.components
        shortest = [acoustics.topology.shortest[chain].sum() for chain in chains]
        tasks = [(i, word) for i, s in enumerate(segments) for word in wanted[i] if s.end - s.start >= shortest[word]]
        results: list[dict[int, Scores]] = [{} for _ in segments]
        if not tasks:
            return results
        pieces = [frames[segments[i].start : segments[i].end] for i, _ in tasks]
        words, lengths = [word for _, word in tasks], np.array([len(piece) for piece in pieces])
        joined = np.concatenate(pieces)
        found = forward_backward(
            acoustics, joined, np.cumsum([0, *lengths]), [chains[w] for w in words], min_occupancy=_LEAST_OCCUPANCY
        )

        first_row = np.cumsum([0, *(len(components[word]) for word in words)])
        row, place = np.empty(len(found.frame), np.int64), np.zeros(acoustics.mixtures.n_components, np.int64)
        for task, word in enumerate(words):
            entries = slice(*found.entry_start[task : task + 2])
            place[components[word]] = np.arange(first_row[task], first_row[task + 1])
            row[entries] = place[found.component[entries]]
        # The scorer's scale and shift give (x - mean) / (σ √2).
        weight = found.weight * np.repeat(np.sqrt(2) / lengths, np.diff(found.entry_start)).astype(np.float32)
        derivatives = np.zeros((first_row[-1], self.size), np.float32)
        _add_distances(joined, acoustics.mixtures, found.frame, found.component, row, weight, derivatives)
        for task in np.flatnonzero(found.aligned).tolist():
            i, word = tasks[task]
            results[i][word] = Scores(
                float(found.log_likelihood[task]), derivatives[first_row[task] : first_row[task + 1]]
            )
        return results
