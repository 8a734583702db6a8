"""IRSTLM's intermediate ARPA format (iARPA), which looks like ARPA but leaves the interpolation to its reader."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.lm.ngrams import Ngrams


def interpolated_to_back_off(discounted: list[Ngrams]) -> list[Ngrams]:
    """Convert each order's discounted frequencies f(w|h) to the probabilities of an ordinary back-off model.

    The probability of a listed n-gram becomes f(w|h) + backoff(h) P(w|h without its oldest word).
    """
    orders = discounted[:1]
    for ngrams in discounted[1:]:
        lower = _backed_off(orders, ngrams.words)
        log_probs = np.logaddexp(ngrams.log_probs * np.log(10), lower * np.log(10)) / np.log(10)
        orders.append(ngrams._replace(log_probs=log_probs.astype(np.float32)))
    return orders


def _backed_off(orders: list[Ngrams], words: Ints) -> Floats:
    """The log probabilities that n-grams (count, order) would get from the lower orders, if they were not listed."""
    shorter = orders[words.shape[1] - 2]
    histories, suffixes = _rows_of(shorter, words[:, :-1]), _rows_of(shorter, words[:, 1:])
    log_probs = np.append(shorter.log_probs, 0.0)[suffixes]
    if (unlisted := suffixes < 0).any():
        log_probs[unlisted] = _backed_off(orders, words[unlisted, 1:])
    return log_probs + np.append(shorter.backoffs, 0.0)[histories]


def _rows_of(ngrams: Ngrams, words: Ints) -> Ints:
    """The row in `ngrams` of each row of `words`, or -1."""
    listed, wanted = (np.ascontiguousarray(w, ">i4").view(f"V{4 * w.shape[1]}").ravel() for w in (ngrams.words, words))
    if not len(listed):
        return np.full(len(wanted), -1)
    order = np.argsort(listed)
    rows = order[np.minimum(np.searchsorted(listed[order], wanted), len(listed) - 1)]
    return np.where(listed[rows] == wanted, rows, -1)
