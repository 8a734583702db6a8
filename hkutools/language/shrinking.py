"""Smaller n-gram models: fewer words, a lower order, or fewer n-grams. In each, every context still sums to one."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.lm.arpa import NEVER, NgramLists, Ngrams
from hkutools.language.corpus import Symbols
from hkutools.language.ngram import EMPTY_HISTORY, LN10, NgramModel

# Single precision cannot tell a smaller share of probability from none.
_LEAST_SHARE = 1e-7
_TINY = 1e-300


def with_order(model: NgramModel, order: int) -> NgramModel:
    """Without the n-grams of more than `order` words."""
    vocabulary, orders = model.lists()
    return NgramModel.from_lists(NgramLists(vocabulary, orders[:order]), model.path)


def with_words(model: NgramModel, words: Container[str], symbols: Symbols) -> NgramModel:
    """The model's probabilities, given that the next word is one of these or the sentence's end."""
    is_kept = np.array([word in words or word in (symbols.start, symbols.end) for word in model.vocabulary])
    new_place = np.cumsum(is_kept, dtype=np.int32) - 1
    orders = []
    for ngrams in model.lists().orders:
        rows = is_kept[ngrams.words].all(axis=1)
        orders.append(Ngrams(new_place[ngrams.words[rows]], ngrams.log_probs[rows], ngrams.backoffs[rows]))
    vocabulary = [word for word, kept in zip(model.vocabulary, is_kept, strict=True) if kept]
    return _normalised(NgramModel.from_lists(NgramLists(vocabulary, orders), model.path), symbols)


def pruned(model: NgramModel, symbols: Symbols, threshold: float = 0, most_ngrams: int | None = None) -> NgramModel:
    """Entropy pruning (Stolcke, 1998): drop each n-gram whose loss raises perplexity by less than `threshold` of it.

    The threshold rises until `most_ngrams` are left. Unigrams always stay, as does the history of what stays.
    """
    worth = _worth(model, symbols)
    is_kept = worth >= np.log1p(threshold)
    if most_ngrams is not None and most_ngrams < len(worth) - 1:
        # The root is no n-gram. Of two that tie, a history comes before its n-gram.
        room = 1 + max(most_ngrams, len(model.vocabulary))
        is_kept[np.argsort(-worth, kind="stable")[room:]] = False
    orders = []
    for ngrams, nodes in zip(model.lists().orders, _orders(model), strict=True):
        rows = is_kept[nodes]
        orders.append(Ngrams(ngrams.words[rows], ngrams.log_probs[rows], np.zeros(np.count_nonzero(rows))))
    smaller = NgramModel.from_lists(NgramLists(model.vocabulary, orders), model.path)
    for nodes in list(_orders(smaller))[1:]:
        family = _Family(smaller, nodes, symbols)
        histories = np.unique(family.history)
        smaller.trie.backoff[histories] = np.log(family.unlisted()[histories] / family.unlisted_below()[histories])
    return _normalised(smaller, symbols)


def _orders(model: NgramModel) -> Iterator[Ints]:
    """The nodes of each order, from the unigrams up."""
    return map(np.arange, model.order_starts[:-1], model.order_starts[1:])


class _Family:
    """The n-grams of one order, with each one's probability, and the one that it would back off to."""

    def __init__(self, model: NgramModel, nodes: Ints, symbols: Symbols) -> None:
        trie = model.trie
        self._histories = len(trie.backoff)
        self.history = model.parents[nodes]
        self.log_prob = trie.log_prob[nodes].astype(np.float64)
        self.log_prob_below, _ = model.steps(trie.shorter[self.history], trie.word[nodes])
        # Nothing leads to the start of a sentence, whatever number a file gives it.
        can_be_said = trie.word[nodes] != model.places[symbols.start]
        self.probability = np.exp(self.log_prob) * can_be_said
        self.probability_below = np.exp(self.log_prob_below) * can_be_said

    def sums(self, values: Floats) -> Floats:
        """(histories,): the sum of the values of each one's n-grams."""
        return np.bincount(self.history, values, self._histories).astype(np.float64)

    def unlisted(self) -> Floats:
        """(histories,): the probability that is left for backing off."""
        return np.maximum(1 - self.sums(self.probability), _LEAST_SHARE)

    def unlisted_below(self) -> Floats:
        """(histories,): what the shorter history gives the words that back off."""
        return np.maximum(1 - self.sums(self.probability_below), _LEAST_SHARE)


def _worth(model: NgramModel, symbols: Symbols) -> Floats:
    """(nodes,): the relative entropy that the loss of each n-gram would cause, or of its best descendant."""
    trie = model.trie
    worth = np.full(len(trie.word), np.inf)
    log_chance = trie.log_prob.astype(np.float64)  # of the whole n-gram, once its order has been gone through
    # Sentences start as often as they end.
    log_chance[1 + model.places[symbols.start]] = log_chance[1 + model.places[symbols.end]]
    higher_orders = list(_orders(model))[1:]
    for nodes in higher_orders:
        family = _Family(model, nodes, symbols)
        history = family.history
        unlisted, unlisted_below = family.unlisted()[history], family.unlisted_below()[history]
        old_weight = np.log(unlisted / unlisted_below)
        new_weight = np.log((unlisted + family.probability) / (unlisted_below + family.probability_below))
        own_change = family.probability * (family.log_prob_below + new_weight - family.log_prob)
        others_change = unlisted * (new_weight - old_weight)
        worth[nodes] = np.maximum(-np.exp(log_chance[history]) * (own_change + others_change), 0)
        log_chance[nodes] += log_chance[history]
    for nodes in reversed(higher_orders):
        np.maximum.at(worth, model.parents[nodes], worth[nodes])
    return worth


def _normalised(model: NgramModel, symbols: Symbols) -> NgramModel:
    """Divide each context's probabilities by their sum."""
    trie = model.trie
    totals = np.ones(len(trie.backoff))
    unigrams, *higher_orders = _orders(model)
    totals[EMPTY_HISTORY] = max(_Family(model, unigrams, symbols).probability.sum(), _TINY)
    for histories, nodes in zip(_orders(model), higher_orders, strict=False):
        family = _Family(model, nodes, symbols)
        left_below = np.maximum(totals[trie.shorter] - family.sums(family.probability_below), 0)
        weights = np.exp(np.minimum(trie.backoff, 100), dtype=np.float64)
        sums = family.sums(family.probability) + weights * left_below
        totals[histories] = np.maximum(sums[histories], _TINY)
    log_totals = np.log(totals)
    log_prob = trie.log_prob - log_totals[model.parents]
    is_start: Bools = trie.word == model.places[symbols.start]
    log_prob[is_start] = NEVER * LN10
    backoff = trie.backoff + log_totals[trie.shorter] - log_totals
    # A history with no n-grams of its own is just its shorter one.
    backoff[np.diff(trie.first_child) == 0] = 0
    scaled = replace(model, trie=trie._replace(log_prob=log_prob, backoff=backoff))
    return NgramModel.from_lists(scaled.lists(), model.path)
