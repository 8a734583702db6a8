"""Paired bootstrap confidence intervals for differences in mean WER (Bisani and Ney, 2004)."""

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
    """The 95% interval of `system`'s mean WER less that of `against`, in points."""

    system: System
    against: System
    low: float
    high: float
    utterances: int


def resampled_means(systems: Sequence[System]) -> Floats:
    """Each system's mean WER in each resample, shaped (systems, RESAMPLES).

    An utterance that is drawn brings its noisy versions in all test sets, for all systems.
    """
    weights = mean_weights(systems[0].counts)
    utterances = sorted({base for _, base in systems[0].words})

    def table(counts: Counter[Cell]) -> Floats:
        return np.array([[counts.get((test, base), 0) for test in weights] for base in utterances], float)

    # (1 + systems, utterances, test sets): the words, and then each system's errors.
    counts = np.stack([table(systems[0].words), *(table(system.errors) for system in systems)])
    totals = counts.sum(axis=1, keepdims=True)
    observed = totals[1:] / np.maximum(totals[0], 1)
    means = []
    for sums in resampled_sums(counts, np.ones(len(utterances)), RESAMPLES, seed=0):
        words, errors = sums[0], sums[1:]
        # A small test set may get none of its utterances, and then keeps its observed rate.
        rates = np.where(words > 0, errors / np.maximum(words, 1), observed)
        means.append(100 * rates @ np.array(list(weights.values())))
    return np.concatenate(means, axis=1)


def differences(systems: Sequence[System]) -> list[Difference]:
    """Compare systems that share their utterances: all pairs of a few systems, or each with the first and best."""
    groups: dict[frozenset[tuple[Cell, int]], list[System]] = {}
    for system in systems:
        groups.setdefault(frozenset(system.words.items()), []).append(system)
    found = []
    for group in groups.values():
        utterances = len({base for _, base in group[0].words})
        if len(group) < 2 or utterances < 2:
            continue
        means = resampled_means(group)
        best = int(np.argmin([system.mean for system in group]))
        for i, j in combinations(range(len(group)), 2):
            if len(group) <= ALL_PAIRS_UP_TO or i == 0 or best in (i, j):
                low, high = percentile_bounds(means[j] - means[i], 0.95)
                found.append(Difference(group[j], group[i], low, high, utterances))
    return found
