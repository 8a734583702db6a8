"""The parameters and statistics of one environment in source-normalised training."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.transforms.xform import Transform
from hkutools.model.hmmset import HmmSet
from hkutools.training.adaptation.applying import transformed
from hkutools.training.baum_welch.statistics import Moments

_IN_MEMORY = 32 * 2**20  # the bytes of statistics beyond which they go to a temporary file


class ComponentLayout(NamedTuple):
    """Says, for each component, which of an environment's matrices and biases apply to it."""

    classes: Ints  # (components,) the regression class of each one's state, which selects the matrix W
    mixture_index: Ints  # (components,) each one's number k within its state, which selects the bias b

    @classmethod
    def of(cls, hmms: HmmSet, classes: Ints) -> ComponentLayout:
        """The layout of an HMM set whose components have these regression classes."""
        return cls(classes, np.arange(len(classes)) - hmms.state_start[hmms.component_state])


@dataclass(frozen=True)
class Environment:
    """One environment: its prior probability, and the matrices and biases that transform the source means."""

    name: str
    prior: float
    transform: Transform  # the matrices W, for the regression classes
    biases: Floats  # (mixture indices, size) the biases b

    def parts(self, layout: ComponentLayout, rows: Ints | slice) -> Ints:
        """The index in `transform.parts` of the matrix for each of the components `rows`; -1 for the identity."""
        parts: Ints = np.array(self.transform.of_class)[layout.classes[rows]]
        return parts

    def means(self, source: Floats, layout: ComponentLayout, rows: Ints | slice = slice(None)) -> Floats:
        """The means in this environment, W mu + b (Gong, 1997, Eq. 4)."""
        moved = transformed(source[rows], self.transform.parts, self.parts(layout, rows))
        return np.add(moved, self.biases[layout.mixture_index[rows]])


class EnvironmentStatistics(NamedTuple):
    """One environment's occupancies and first-order sums (Gong, 1997, Eq. 15 and 16), where not zero."""

    rows: Ints  # the components that have any occupancy
    occupancy: Floats
    first: Floats

    @classmethod
    def of(cls, moments: Moments) -> EnvironmentStatistics:
        """Keep the rows of `moments` that are not empty."""
        rows = np.flatnonzero(moments.occupancy)
        return cls(rows, moments.occupancy[rows], moments.first[rows])

    def residual(self, means: Floats) -> Floats:
        """The first-order sums about the given means of these rows: s - n mu."""
        return np.subtract(self.first, self.occupancy[:, None] * means)

    def gain(self, means: Floats) -> Floats:
        """How much each component's sum of squares falls when it is taken about these means."""
        return np.multiply(means, 2 * self.first - self.occupancy[:, None] * means)


class StatisticsSpool:
    """Holds each environment's statistics in turn: in memory, or past a fixed size in a temporary file."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._length = 0

    def append(self, counts: EnvironmentStatistics) -> None:
        """Store the next environment's statistics."""
        try:
            pickle.dump(counts, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise HkuError(f"cannot keep the statistics: {error.strerror}; set TMPDIR to a folder with room") from None
        self._length += 1

    def __iter__(self) -> Iterator[EnvironmentStatistics]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._length))

    def close(self) -> None:
        """Delete the stored statistics."""
        self._file.close()
