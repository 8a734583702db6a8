"""Intervals for the differences in weighted mean WER, from resampling the strings that were spoken."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.evaluation.report.systems import Cell, System
from hkutools.evaluation.results import mean_weights
from hkutools.evaluation.scoring.significance import percentile_bounds, resampled_sums

RESAMPLES = 5000
ALL_PAIRS_UP_TO = 5


class Difference(NamedTuple):
    """`system`'s mean WER less `against`'s, in points, with its 95% interval."""

    system: System
    against: System
    low: float
    high: float
    strings: int


def resampled_means(systems: Sequence[System]) -> Floats:
    """(systems, RESAMPLES). A string that is drawn brings its versions in all test sets and for all systems."""
    weights = mean_weights(systems[0].counts)
    strings = sorted({string for _, string in systems[0].words})

    def table(counts: Counter[Cell]) -> Floats:
        return np.array([[counts.get((test, string), 0) for test in weights] for string in strings], float)

    # (1 + systems, strings, test sets): the words, and then each system's errors.
    counts = np.stack([table(systems[0].words), *(table(system.errors) for system in systems)])
    totals = counts.sum(axis=1, keepdims=True)
    observed = totals[1:] / np.maximum(totals[0], 1)
    means = []
    for sums in resampled_sums(counts, np.ones(len(strings)), RESAMPLES, seed=0):
        words, errors = sums[0], sums[1:]
        # A small test set may get none of its strings, and then keeps its observed rate.
        rates = np.where(words > 0, errors / np.maximum(words, 1), observed)
        means.append(100 * rates @ np.array(list(weights.values())))
    return np.concatenate(means, axis=1)


def differences(systems: Sequence[System]) -> list[Difference]:
    """Compare the systems that were tested on the same strings: all pairs of a few, or each with the first and best."""
    groups: dict[frozenset[tuple[Cell, int]], list[System]] = {}
    for system in systems:
        groups.setdefault(frozenset(system.words.items()), []).append(system)
    found = []
    for group in groups.values():
        strings = len({string for _, string in group[0].words})
        if len(group) < 2 or strings < 2:
            continue
        means = resampled_means(group)
        best = int(np.argmin([system.mean for system in group]))
        for i, j in combinations(range(len(group)), 2):
            if len(group) <= ALL_PAIRS_UP_TO or i == 0 or best in (i, j):
                low, high = percentile_bounds(means[j] - means[i], 0.95)
                found.append(Difference(group[j], group[i], low, high, strings))
    return found
