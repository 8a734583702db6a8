"""Reduce an n-gram model by order, by vocabulary or by entropy pruning. Each history's probabilities still sum to 1."""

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
    """The model without its n-grams of more than `order` words."""
    vocabulary, orders = model.lists()
    return NgramModel.from_lists(NgramLists(vocabulary, orders[:order]), model.path)


def with_words(model: NgramModel, words: Container[str], symbols: Symbols) -> NgramModel:
    """The model restricted to these words and the sentence marks, and renormalised."""
    is_kept = np.array([word in words or word in (symbols.start, symbols.end) for word in model.vocabulary])
    new_id = np.cumsum(is_kept, dtype=np.int32) - 1
    orders = []
    for ngrams in model.lists().orders:
        rows = is_kept[ngrams.words].all(axis=1)
        orders.append(Ngrams(new_id[ngrams.words[rows]], ngrams.log_probs[rows], ngrams.backoffs[rows]))
    vocabulary = [word for word, kept in zip(model.vocabulary, is_kept, strict=True) if kept]
    return _normalised(NgramModel.from_lists(NgramLists(vocabulary, orders), model.path), symbols)


def pruned(model: NgramModel, symbols: Symbols, threshold: float = 0, max_ngrams: int | None = None) -> NgramModel:
    """Entropy pruning (Stolcke, 1998): drop each n-gram whose loss raises perplexity by less than `threshold` of it.

    The threshold rises until `max_ngrams` are left. Unigrams always stay, as does the history of what stays.
    """
    costs = _removal_costs(model, symbols)
    is_kept = costs >= np.log1p(threshold)
    if max_ngrams is not None and max_ngrams < len(costs) - 1:
        # The root is no n-gram. Of two that tie, a history comes before its n-gram.
        room = 1 + max(max_ngrams, len(model.vocabulary))
        is_kept[np.argsort(-costs, kind="stable")[room:]] = False
    orders = []
    for ngrams, nodes in zip(model.lists().orders, _orders(model), strict=True):
        rows = is_kept[nodes]
        orders.append(Ngrams(ngrams.words[rows], ngrams.log_probs[rows], np.zeros(np.count_nonzero(rows))))
    smaller = NgramModel.from_lists(NgramLists(model.vocabulary, orders), model.path)
    for nodes in list(_orders(smaller))[1:]:
        level = _OrderProbabilities(smaller, nodes, symbols)
        histories = np.unique(level.history)
        smaller.trie.backoff[histories] = np.log(level.unlisted()[histories] / level.unlisted_below()[histories])
    return _normalised(smaller, symbols)


def _orders(model: NgramModel) -> Iterator[Ints]:
    """The nodes of each order, from the unigrams up."""
    return map(np.arange, model.order_starts[:-1], model.order_starts[1:])


class _OrderProbabilities:
    """The n-grams of one order, with each one's probability, and the one that it would back off to."""

    def __init__(self, model: NgramModel, nodes: Ints, symbols: Symbols) -> None:
        trie = model.trie
        self._histories = len(trie.backoff)
        self.history = model.parents[nodes]
        self.log_prob = trie.log_prob[nodes].astype(np.float64)
        self.log_prob_below, _ = model.steps(trie.shorter[self.history], trie.word[nodes])
        # The start mark is never predicted, whatever probability a file gives it.
        is_predicted = trie.word[nodes] != model.word_ids[symbols.start]
        self.probability = np.exp(self.log_prob) * is_predicted
        self.probability_below = np.exp(self.log_prob_below) * is_predicted

    def sums(self, values: Floats) -> Floats:
        """Sum a value of each n-gram by history, to (histories,)."""
        return np.bincount(self.history, values, self._histories).astype(np.float64)

    def unlisted(self) -> Floats:
        """The probability mass (histories,) that each history leaves for backing off."""
        return np.maximum(1 - self.sums(self.probability), _LEAST_SHARE)

    def unlisted_below(self) -> Floats:
        """The mass (histories,) that the next lower order gives to the words that back off."""
        return np.maximum(1 - self.sums(self.probability_below), _LEAST_SHARE)


def _removal_costs(model: NgramModel, symbols: Symbols) -> Floats:
    """The relative entropy (nodes,) of removing each n-gram, or its costliest descendant if that is more."""
    trie = model.trie
    costs = np.full(len(trie.word), np.inf)
    # Becomes the whole n-gram's log probability once its order has been processed.
    log_joint = trie.log_prob.astype(np.float64)
    # Sentences start as often as they end.
    log_joint[1 + model.word_ids[symbols.start]] = log_joint[1 + model.word_ids[symbols.end]]
    higher_orders = list(_orders(model))[1:]
    for nodes in higher_orders:
        level = _OrderProbabilities(model, nodes, symbols)
        history = level.history
        unlisted, unlisted_below = level.unlisted()[history], level.unlisted_below()[history]
        old_weight = np.log(unlisted / unlisted_below)
        new_weight = np.log((unlisted + level.probability) / (unlisted_below + level.probability_below))
        own_change = level.probability * (level.log_prob_below + new_weight - level.log_prob)
        others_change = unlisted * (new_weight - old_weight)
        costs[nodes] = np.maximum(-np.exp(log_joint[history]) * (own_change + others_change), 0)
        log_joint[nodes] += log_joint[history]
    for nodes in reversed(higher_orders):
        np.maximum.at(costs, model.parents[nodes], costs[nodes])
    return costs


def _normalised(model: NgramModel, symbols: Symbols) -> NgramModel:
    """Renormalise the probabilities of each history."""
    trie = model.trie
    totals = np.ones(len(trie.backoff))
    unigrams, *higher_orders = _orders(model)
    totals[EMPTY_HISTORY] = max(_OrderProbabilities(model, unigrams, symbols).probability.sum(), _TINY)
    for histories, nodes in zip(_orders(model), higher_orders, strict=False):
        level = _OrderProbabilities(model, nodes, symbols)
        left_below = np.maximum(totals[trie.shorter] - level.sums(level.probability_below), 0)
        weights = np.exp(np.minimum(trie.backoff, 100), dtype=np.float64)
        sums = level.sums(level.probability) + weights * left_below
        totals[histories] = np.maximum(sums[histories], _TINY)
    log_totals = np.log(totals)
    log_prob = trie.log_prob - log_totals[model.parents]
    is_start: Bools = trie.word == model.word_ids[symbols.start]
    log_prob[is_start] = NEVER * LN10
    backoff = trie.backoff + log_totals[trie.shorter] - log_totals
    # A history with no n-grams of its own is just its shorter one.
    backoff[np.diff(trie.first_child) == 0] = 0
    scaled = replace(model, trie=trie._replace(log_prob=log_prob, backoff=backoff))
    return NgramModel.from_lists(scaled.lists(), model.path)
