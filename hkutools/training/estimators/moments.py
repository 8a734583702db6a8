"""Zeroth-, first- and second-order statistics, from which every mean and variance is estimated."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints


class Moments(NamedTuple):
    """Occupancy-weighted sums of 1, x and x squared, in float64."""

    occupancy: Floats  # (rows,)
    first: Floats  # (rows, size)
    second: Floats  # (rows, size)

    @classmethod
    def zeros(cls, rows: int, size: int) -> Moments:
        """Empty statistics for `rows` Gaussians of `size` dimensions."""
        return cls(np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, size)))

    def of(self, rows: Ints) -> Moments:
        """A copy of the statistics in these rows."""
        return Moments(self.occupancy[rows], self.first[rows], self.second[rows])

    def add(self, other: Moments) -> None:
        """Add the other's sums to these."""
        for mine, theirs in zip(self, other, strict=True):
            mine += theirs

    def add_frames(self, row: int, frames: Floats) -> None:
        """Add all of `frames` (frames, size) to one row, each with a weight of 1."""
        values = frames.astype(np.float64, copy=False)
        self.occupancy[row] += len(values)
        self.first[row] += values.sum(axis=0)
        self.second[row] += np.einsum("ij,ij->j", values, values)

    def accumulate(self, frames: Floats, frame: Ints, row: Ints, weight: Floats) -> None:
        """Add `frames[frame[i]]` to `row[i]` with `weight[i]`, for entries such as those of Occupancies."""
        # Late, since numba takes longer to load than a flat start takes to run.
        from hkutools.training.estimators.weighted_sums import add_weighted

        add_weighted(frames, frame, row, weight, *self)

    def scatter(self, means: Floats) -> Floats:
        """The weighted sums of squared distances from `means`."""
        squares: Floats = self.second - 2 * means * self.first + self.occupancy[:, None] * means**2
        return squares

    def gaussians(self) -> tuple[Floats, Floats]:
        """Each row's mean and variance, (rows, size) each. No row may be empty."""
        counts = self.occupancy[:, None]
        means = self.first / counts
        return means, np.maximum(self.scatter(means) / counts, 0)
