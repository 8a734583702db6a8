"""Which environment class an utterance belongs to."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.jit import kernel
from hkutools.model.scorer import Mixtures, new_emissions, score_block, set_frames
from hkutools.model.simd import LANES


@kernel
def _class_scores(table: Mixtures, frames: Floats, starts: Ints, scores: Floats) -> None:
    emissions = new_emissions(table, np.int64(LANES), np.int64(1))
    for u in range(len(starts) - 1):
        for first in range(starts[u], starts[u + 1], LANES):
            part = frames[first : min(first + LANES, starts[u + 1])]
            set_frames(emissions, part)
            for environment in range(scores.shape[1]):
                row = score_block(emissions, environment, np.int64(0))
                for lane in range(len(part)):
                    scores[u, environment] += emissions.scores[row, lane]


def label_utterances(table: Mixtures, frames: Floats, starts: Ints) -> Ints:
    """The class whose GMM gives each utterance the highest likelihood."""
    scores = np.zeros((len(starts) - 1, len(table.start) - 1))
    if scores.shape[1] > 1:
        _class_scores(table, frames, starts, scores)
    labels: Ints = scores.argmax(axis=1)
    return labels
