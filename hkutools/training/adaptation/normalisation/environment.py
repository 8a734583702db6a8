"""An environment's parameters and statistics."""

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

_IN_MEMORY = 32 * 2**20


class ComponentLayout(NamedTuple):
    """For each component, which of an environment's parameters move it."""

    classes: Ints  # its state's class
    places: Ints  # k, its place in its state

    @classmethod
    def of(cls, hmms: HmmSet, classes: Ints) -> ComponentLayout:
        """The layout of a set whose components have these classes."""
        return cls(classes, np.arange(len(classes)) - hmms.state_start[hmms.component_state])


@dataclass(frozen=True)
class Environment:
    """One environment's prior, and how it moves the source means."""

    name: str
    prior: float
    transform: Transform  # W, over the state classes
    biases: Floats  # (most components, size)

    def parts(self, layout: ComponentLayout, rows: Ints | slice) -> Ints:
        """Which of the transform's parts serves each of these components."""
        parts: Ints = np.array(self.transform.of_class)[layout.classes[rows]]
        return parts

    def means(self, source: Floats, layout: ComponentLayout, rows: Ints | slice = slice(None)) -> Floats:
        """W mu + b (Gong, 1997, Eq. 4)."""
        moved = transformed(source[rows], self.transform.parts, self.parts(layout, rows))
        return np.add(moved, self.biases[layout.places[rows]])


class EnvironmentStatistics(NamedTuple):
    """Gong (1997), Eq. 15 and 16, for the components that an environment's data touch."""

    rows: Ints
    occupancy: Floats
    first: Floats

    @classmethod
    def of(cls, moments: Moments) -> EnvironmentStatistics:
        """The rows of `moments` that are not empty."""
        rows = np.flatnonzero(moments.occupancy)
        return cls(rows, moments.occupancy[rows], moments.first[rows])

    def residual(self, means: Floats) -> Floats:
        """s - n mu, for the means of these rows."""
        return np.subtract(self.first, self.occupancy[:, None] * means)

    def gain(self, means: Floats) -> Floats:
        """What these means take off each component's sum of squares."""
        return np.multiply(means, 2 * self.first - self.occupancy[:, None] * means)


class StatisticsSpool:
    """The counts of each environment in turn. Past a fixed size they move to a temporary file."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._length = 0

    def append(self, counts: EnvironmentStatistics) -> None:
        """Keep the next environment's counts."""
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
        """Let go of the file."""
        self._file.close()
