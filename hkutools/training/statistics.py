"""Baum-Welch statistics: what a pass over the data adds up."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import fast_kernel
from hkutools.corpus.batch import Batch
from hkutools.corpus.transcripts import report_skipped
from hkutools.search.forward_backward import Occupancies


class Moments(NamedTuple):
    """Occupancy-weighted sums of 1, x and x squared, in float64."""

    occupancy: Floats  # (rows,)
    first: Floats  # (rows, size)
    second: Floats  # (rows, size)

    @classmethod
    def zeros(cls, rows: int, size: int) -> Moments:
        return cls(np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, size)))

    def add(self, other: Moments) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine += theirs

    def accumulate(self, frames: Floats, frame: Ints, row: Ints, weight: Floats) -> None:
        """Add `frames[frame[i]]` to `row[i]` with `weight[i]`, for entries such as those of Occupancies."""
        _accumulate(frames, frame, row, weight, *self)

    def scatter(self, means: Floats) -> Floats:
        """The weighted sums of squared distances from `means`."""
        squares: Floats = self.second - 2 * means * self.first + self.occupancy[:, None] * means**2
        return squares


@fast_kernel
def _accumulate(
    frames: Floats, frame: Ints, row: Ints, weight: Floats, occupancy: Floats, first: Floats, second: Floats
) -> None:
    for i in range(len(frame)):
        t, r, w = np.uint64(frame[i]), np.uint64(row[i]), np.float64(weight[i])
        occupancy[r] += w
        for d in range(frames.shape[1]):
            x = np.float64(frames[t, d])
            first[r, d] += w * x
            second[r, d] += w * x * x


@dataclass
class Fit:
    """How well the utterances that had a path were explained, and the names of the others."""

    log_likelihood: float = 0.0
    frames: int = 0
    utterances: int = 0
    skipped: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, batch: Batch, log_likelihood: Floats) -> Fit:
        found = np.isfinite(log_likelihood)
        skipped = [batch.sources[u].path for u in np.flatnonzero(~found).tolist()]
        return cls(float(log_likelihood[found].sum()), int(np.diff(batch.starts)[found].sum()), len(batch), skipped)

    def add(self, other: Fit) -> None:
        self.log_likelihood += other.log_likelihood
        self.frames += other.frames
        self.utterances += other.utterances
        self.skipped += other.skipped

    @property
    def per_frame(self) -> float:
        return self.log_likelihood / self.frames

    def report_skipped(self) -> None:
        remedy = "check that the transcripts fit the recordings and are not too long for them, or widen -t"
        report_skipped(self.skipped, self.utterances, remedy)


@dataclass
class Statistics:
    moments: Moments  # a row for each component
    transitions: Floats  # counts, laid out as Topology.matrices
    examples: Ints  # (models,) how often each stood in an aligned transcript
    fit: Fit

    @classmethod
    def of(
        cls, batch: Batch, chains: Sequence[Ints], found: Occupancies, frames: Floats, components: int, models: int
    ) -> Statistics:
        """The statistics of `frames`, which are the batch's or their twins, under an alignment of the batch."""
        moments = Moments.zeros(components, frames.shape[1])
        moments.accumulate(frames, found.frame, found.component, found.weight)
        used = [chain for chain, aligned in zip(chains, found.aligned, strict=True) if aligned]
        examples = np.bincount(np.concatenate([np.empty(0, np.int64), *used]), minlength=models)
        return cls(moments, found.transitions, examples, Fit.of(batch, found.log_likelihood))

    def add(self, other: Statistics) -> None:
        self.moments.add(other.moments)
        self.transitions += other.transitions
        self.examples += other.examples
        self.fit.add(other.fit)


Summable = TypeVar("Summable")


def total(parts: Iterable[Summable]) -> Summable:
    """Add up, in order, anything that has an `add` method."""
    rest = iter(parts)
    result = next(rest)
    for part in rest:
        result.add(part)  # type: ignore[attr-defined]
    return result
