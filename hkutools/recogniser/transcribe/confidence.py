"""Word confidences, as posterior probabilities in a lattice (Wessel, Schlüter, Macherey and Ney, 2001)."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.search.lattice.posteriors import arc_posteriors
from hkutools.search.lattice.word_arcs import WordArcs


class WordPosteriors:
    """The posterior probability of each word in each frame of a lattice."""

    def __init__(self, arcs: WordArcs, node_frames: Ints, acoustic_scale: float) -> None:
        """Run forward-backward over `arcs`, which are in topological order, with their scores times the scale."""
        self._word = arcs.word
        self._start, self._end = node_frames[arcs.source], node_frames[arcs.target]
        self._posteriors: Floats = np.zeros(0)
        if len(arcs.score):
            score = acoustic_scale * arcs.score.astype(np.float64)
            first, last = int(arcs.source[0]), int(arcs.target[-1])
            self._posteriors, _ = arc_posteriors(arcs.source, arcs.target, score, first, last)

    def confidence(self, word: int, start: int, end: int) -> float:
        """Return the posterior of `word`, averaged over the frames from `start` up to `end`."""
        own = np.flatnonzero(self._word == word)
        overlaps = np.maximum(np.minimum(self._end[own], end) - np.maximum(self._start[own], start), 0)
        return min(1.0, float((self._posteriors[own] * overlaps).sum()) / max(end - start, 1))
