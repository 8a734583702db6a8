"""A word's confidence: its posterior probability in a lattice (Wessel, Schlüter, Macherey and Ney, 2001)."""

import math
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, kernel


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
        self._posteriors = np.zeros(len(rivals.score))
        if len(rivals.score):
            source, target = rivals.source.astype(np.int64), rivals.target.astype(np.int64)
            nodes = int(max(source.max(), target.max())) + 1
            _arc_posteriors(source, target, scale * rivals.score.astype(np.float64), nodes, self._posteriors)

    def confidence(self, word: int, start: int, end: int) -> float:
        """The probability that `word` is being spoken, on average over the frames from `start` up to `end`."""
        rivals = self._rivals
        own = np.flatnonzero(rivals.word == word)
        overlaps = np.maximum(np.minimum(rivals.end[own], end) - np.maximum(rivals.start[own], start), 0)
        return min(1.0, float((self._posteriors[own] * overlaps).sum()) / max(end - start, 1))


@inline
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@kernel
def _arc_posteriors(source: Ints, target: Ints, score: Floats, nodes: int, posteriors: Floats) -> None:
    """Fill `posteriors` (arcs,) by forward-backward over the arcs of `Rivals`, which join `nodes` nodes."""
    forward = np.full(nodes, -np.inf)
    backward = np.full(nodes, -np.inf)
    forward[source[0]] = 0.0
    backward[target[-1]] = 0.0
    for arc in range(len(score)):
        forward[target[arc]] = _log_sum(forward[target[arc]], forward[source[arc]] + score[arc])
    for arc in range(len(score) - 1, -1, -1):
        onward = score[arc] + backward[target[arc]]
        backward[source[arc]] = _log_sum(backward[source[arc]], onward)
        posteriors[arc] = math.exp(forward[source[arc]] + onward - forward[target[-1]])
