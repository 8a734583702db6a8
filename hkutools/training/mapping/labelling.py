"""Classifying utterances into environment classes by GMM likelihood. The fast method, which stops early, is ours.

The utterance is dealt into interleaved blocks, so that each is a sample of the whole. The classes
are scored a block at a time, and one is dropped once it trails the leader by several standard
errors of their frame-by-frame difference.
"""

import math

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, frame_at, new_emissions, set_frames, state_score
from hkutools.runtime.compiled.jit import hot, kernel, signed
from hkutools.runtime.compiled.simd import LANES

_STANDARD_ERRORS = 2.0  # chosen on the digits dev set
_SMALL_SAMPLE = 8.0  # n frames widen the margin by this over n, as their spread is itself uncertain


@hot
def _stride(blocks: int) -> int:
    """Choose a step that visits every block once, each far from those before it."""
    stride = int(0.382 * blocks) + 1
    while math.gcd(stride, blocks) > 1:
        stride += 1
    return stride


@hot
def _trails(scores: Floats, leader: int, other: int, seen: int, frames: int) -> bool:
    """Whether the first `seen` scores, sampled from `frames` without replacement, rule `other` out.

    `scores` is (classes, frames).
    """
    first = second = 0.0
    for i in range(seen):
        difference = np.float64(scores[leader, i]) - np.float64(scores[other, i])
        first += difference
        second += difference * difference
    mean = first / seen
    variance = max(second - first * mean, 0.0) / max(seen - 1, 1) * (1 / seen - 1 / frames)
    return mean > _STANDARD_ERRORS * (1 + _SMALL_SAMPLE / seen) * math.sqrt(variance)


@kernel
def _label(table: Mixtures, frames: Floats, starts: Ints, exact: bool, labels: Ints) -> None:
    """Fill in `labels` (utterances,), for the rows starts[u]:starts[u + 1] of `frames` (frames, size)."""
    classes = len(table.start) - 1
    emissions = new_emissions(table, signed(LANES), signed(1))
    alive, totals = np.empty(classes, np.int64), np.empty(classes)
    for u in range(len(labels)):
        length = starts[u + 1] - starts[u]
        blocks = (length + LANES - 1) // LANES
        scores = np.empty((classes, length), np.float32)
        for environment in range(classes):
            alive[environment], totals[environment] = environment, 0.0
        count, stride = classes, _stride(max(blocks, 1))
        seen, next_test = signed(0), 0
        for block in range(blocks):
            part = frames[starts[u] + block * stride % blocks : starts[u + 1] : blocks]
            set_frames(emissions, part)
            leader = alive[0]
            for environment in alive[:count]:
                for lane in range(len(part)):
                    score = state_score(emissions, frame_at(emissions, lane), environment)
                    scores[environment, seen + lane] = score
                    totals[environment] += score
                if totals[environment] > totals[leader]:
                    leader = environment
            seen += len(part)
            labels[u] = leader
            if exact or block < next_test:
                continue
            next_test = block + 1 + block // 8  # ever rarer, to keep the cost linear in the length
            kept = 0
            for environment in alive[:count]:
                if not _trails(scores, leader, environment, seen, length):
                    alive[kept] = environment
                    kept += 1
            count = kept
            if count == 1:
                break


def label_utterances(table: Mixtures, frames: Floats, starts: Ints, exact: bool = False) -> Ints:
    """Find the class whose GMM gives each utterance the highest likelihood. Unless `exact`, it may stop early."""
    labels = np.zeros(len(starts) - 1, np.int64)
    if len(table.start) > 2:
        _label(table, frames, starts, exact, labels)
    return labels
