"""Bootstrap confidence intervals for a WER, and a paired significance test of two systems.

Errors within an utterance are not independent, so whole utterances are resampled (Bisani and Ney, 2004).
Utterances that share a group, such as one string in several noises, are resampled together.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from hkutools.errors import HkuError
from hkutools.language.word_alignment import Counts

if TYPE_CHECKING:
    from numpy.typing import NDArray

RESAMPLES = 10_000
_BLOCK = 1_000_000  # counts drawn at once


class Interval(NamedTuple):
    """A rate and its percentile interval, in per cent, from `units` utterances or groups."""

    value: float
    low: float
    high: float
    level: float
    units: int


class Comparison(NamedTuple):
    """A paired comparison of two WERs. `difference` is the first less the second, so below 0 the first is better."""

    first: float
    second: float
    difference: Interval
    p_value: float


def wer_interval(
    counts: Sequence[Counts],
    groups: Sequence[Hashable] | None = None,
    level: float = 0.95,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> Interval:
    """The word error rate with its interval. `groups`, if given, names each utterance's group."""
    return _bootstrap(_pooled([(c.errors, c.words) for c in counts], groups), level, resamples, seed)


def paired_bootstrap(
    first: Sequence[Counts],
    second: Sequence[Counts],
    groups: Sequence[Hashable] | None = None,
    level: float = 0.95,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> Comparison:
    """Compare two systems on the same utterances, in the same order."""
    if [counts.words for counts in first] != [counts.words for counts in second]:
        raise HkuError("the two systems were not scored on the same references in the same order")
    units = _pooled([(a.errors - b.errors, a.words) for a, b in zip(first, second, strict=True)], groups)
    words = int(units[:, 1].sum())
    rates = [100 * sum(counts.errors for counts in system) / words for system in (first, second)]
    return Comparison(
        rates[0], rates[1], _bootstrap(units, level, resamples, seed), _permutation_test(units[:, 0], resamples, seed)
    )


def _pooled(rows: list[tuple[int, int]], groups: Sequence[Hashable] | None) -> NDArray:
    """Sum the errors and the reference words of each group, to (groups, 2)."""
    import numpy as np

    sums: dict[Hashable, tuple[int, int]] = {}
    for group, (errors, words) in zip(range(len(rows)) if groups is None else groups, rows, strict=True):
        before = sums.get(group, (0, 0))
        sums[group] = (before[0] + errors, before[1] + words)
    if not any(words for _, words in rows):
        raise HkuError("the references hold no words, so there is no error rate")
    if len(sums) < 2:
        raise HkuError("resampling needs at least two utterances or groups, and there is one")
    return np.array(list(sums.values()), dtype=np.int64)


def resampled_sums(kinds: NDArray, copies: NDArray, resamples: int, seed: int) -> Iterator[NDArray]:
    """Draw as many units as there are, with replacement, and add up their counts; `resamples` times over.

    `kinds` is (..., kinds, counts), and `copies` (kinds,) says how many units there are of each kind.
    The sums come in blocks of shape (..., resamples in the block, counts).
    """
    import numpy as np

    random = np.random.default_rng(seed)
    units = int(copies.sum())
    block = max(1, _BLOCK // max(len(copies), kinds.size // len(copies)))
    for done in range(0, resamples, block):
        yield random.multinomial(units, copies / units, size=min(block, resamples - done)) @ kinds


def percentile_bounds(resampled: NDArray, level: float) -> tuple[float, float]:
    """The ends of the interval that holds the middle share `level` of the values."""
    import numpy as np

    low, high = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)


def _bootstrap(units: NDArray, level: float, resamples: int, seed: int) -> Interval:
    import numpy as np

    # Utterances have few distinct counts, and it is quicker to draw from those.
    kinds, copies = np.unique(units, axis=0, return_counts=True)
    sums = np.concatenate(list(resampled_sums(kinds, copies, resamples, seed)))
    low, high = percentile_bounds(100 * sums[:, 0] / np.maximum(sums[:, 1], 1), level)
    errors, words = units.sum(axis=0)
    return Interval(float(100 * errors / words), low, high, level, len(units))


def _permutation_test(differences: NDArray, resamples: int, seed: int) -> float:
    """The two-sided p-value of a paired permutation test, which swaps the systems' outputs at random in each unit."""
    import numpy as np

    random = np.random.default_rng([seed, 1])
    sums = np.zeros(resamples, dtype=np.int64)
    for size, count in zip(*np.unique(np.abs(differences), return_counts=True), strict=True):
        sums += size * (2 * random.binomial(count, 0.5, resamples) - count)
    # The observed assignment counts as one, so that p is never 0 (Phipson and Smyth, 2010).
    return (int((np.abs(sums) >= abs(differences.sum())).sum()) + 1) / (resamples + 1)
