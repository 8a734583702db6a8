"""A word's confidence: its posterior probability in a lattice (Wessel, Schlüter, Macherey and Ney, 2001)."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.search.lattice.posteriors import arc_posteriors


class Rivals(NamedTuple):
    """The words of a lattice, as arrays (arcs,). An arc comes after all those that enter its source."""

    source: Ints
    target: Ints
    score: Floats  # with the weights of the search
    word: Ints
    start: Ints  # in frames
    end: Ints


class Posteriors:
    """How much of a lattice's probability passes through each word. Scores are first multiplied by `scale`."""

    def __init__(self, rivals: Rivals, scale: float) -> None:
        self._rivals = rivals
        self._posteriors: Floats = np.zeros(len(rivals.score))
        if len(rivals.score):
            source, target, score = rivals.source, rivals.target, scale * rivals.score.astype(np.float64)
            self._posteriors, _ = arc_posteriors(source, target, score, int(source[0]), int(target[-1]))

    def confidence(self, word: int, start: int, end: int) -> float:
        """The probability that `word` is being spoken, on average over the frames from `start` up to `end`."""
        rivals = self._rivals
        own = np.flatnonzero(rivals.word == word)
        overlaps = np.maximum(np.minimum(rivals.end[own], end) - np.maximum(rivals.start[own], start), 0)
        return min(1.0, float((self._posteriors[own] * overlaps).sum()) / max(end - start, 1))
