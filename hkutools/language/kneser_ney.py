"""Interpolated, modified Kneser-Ney smoothing (Chen and Goodman, 1998), written as a back-off model."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import log
from hkutools.formats.lm.arpa import NEVER, NgramLists, Ngrams
from hkutools.language.corpus import START, Corpus

# For a text whose counts of counts cannot give discounts. They are half of each count.
FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


class _Level(NamedTuple):
    """The distinct n-grams of one order, sorted. `history` and `suffix` are rows of the order below."""

    words: Ints  # (n-grams, order)
    history: Ints  # (n-grams,): without the last word
    suffix: Ints  # (n-grams,): without the first word
    occurrences: Ints  # (n-grams,)


def kneser_ney(corpus: Corpus, order: int) -> NgramLists:
    """Estimate a model that lists every n-gram of the text. The order is lower if no sentence is long enough."""
    levels = _count(corpus, order)
    # Below the unigrams is the uniform distribution over every word but the start mark.
    lower: Floats = np.array([1 / (len(corpus.vocabulary) - 1)])
    log_probs, log_weights = [], []
    for length, level in enumerate(levels, 1):
        counts = _smoothing_counts(level, levels[length] if length < len(levels) else None)
        discount = np.array([0, *discounts(counts, length)])[np.minimum(counts, 3)]
        totals = np.bincount(level.history, counts, len(lower))
        freed = np.bincount(level.history, discount, len(lower))
        weights = np.divide(freed, totals, out=np.ones(len(lower)), where=totals > 0)
        lower = (counts - discount) / totals[level.history] + weights[level.history] * lower[level.suffix]
        log_probs.append(np.log10(lower))
        log_weights.append(np.log10(weights))
    log_probs[0][START] = NEVER
    backoffs = [*log_weights[1:], np.zeros(len(lower))]
    orders = zip((level.words for level in levels), log_probs, backoffs, strict=True)
    return NgramLists(corpus.vocabulary, [Ngrams(*columns) for columns in orders])


def discounts(counts: Ints, order: int) -> tuple[float, ...]:
    """The discounts for counts of 1, of 2, and of 3 or more (Chen and Goodman, 1998, equation 26)."""
    n = np.bincount(np.minimum(counts, 5), minlength=5).tolist()  # n[c] n-grams have the count c
    if all(n[1:5]):
        ratio = n[1] / (n[1] + 2 * n[2])
        estimates = tuple(count - (count + 1) * ratio * n[count + 1] / n[count] for count in (1, 2, 3))
        if min(estimates) > 0:
            log.debug("the discounts of %d-grams are %.3f, %.3f and %.3f", order, *estimates)
            return estimates
    log.info("the text is too small or too regular to estimate the discounts of %d-grams; using fixed ones", order)
    return FALLBACK_DISCOUNTS


def _count(corpus: Corpus, order: int) -> list[_Level]:
    tokens, size = corpus.tokens, len(corpus.vocabulary)
    empty = np.zeros(size, np.int32)
    levels = [_Level(np.arange(size, dtype=np.int32)[:, None], empty, empty, np.bincount(tokens, minlength=size))]
    row_at: Ints = tokens  # the row of the n-gram that ends at each token, or -1 if it would cross a sentence's start
    while len(levels) < order:
        ends = np.flatnonzero((row_at[:-1] >= 0) & (tokens[1:] != START)) + 1
        if not len(ends):
            break
        keys = row_at[ends - 1].astype(np.int64) * size + tokens[ends]
        distinct, rows, occurrences = np.unique(keys, return_inverse=True, return_counts=True)
        history, last_word = (column.astype(np.int32) for column in np.divmod(distinct, size))
        suffix = np.empty(len(distinct), np.int32)
        suffix[rows] = row_at[ends]
        levels.append(_Level(np.column_stack([levels[-1].words[history], last_word]), history, suffix, occurrences))
        row_at = np.full(len(tokens), -1, np.int32)
        row_at[ends] = rows
    return levels


def _smoothing_counts(level: _Level, above: _Level | None) -> Ints:
    """Kneser-Ney's counts: continuation counts below the highest order, except for n-grams that start a sentence."""
    counts = level.occurrences.copy()
    if above is not None:
        extensions = np.bincount(above.suffix, minlength=len(counts))
        counts = np.where(level.words[:, 0] == START, counts, extensions)
    counts[level.words[:, -1] == START] = 0
    return counts
