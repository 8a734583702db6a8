"""The n-grams of one order, as the readers of language models return them."""

from typing import NamedTuple

from hkutools.arrays import Floats, Ints


class Ngrams(NamedTuple):
    """The n-grams of one order, not necessarily sorted, with logarithms to the base 10."""

    words: Ints  # (count, order): word ids, which index the vocabulary; the oldest word is first
    log_probs: Floats  # (count,)
    backoffs: Floats  # (count,): 0 where there is none
