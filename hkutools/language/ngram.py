"""A back-off n-gram model as a trie in a few arrays (Katz, 1987).

Node 0 is the empty history, node 1 + w is the unigram of word w, and the higher orders follow, each sorted by
parent and then by word. An LM *state* is the node of the longest suffix of a history that can still change a
probability, so hypotheses with the same state can be recombined. Logarithms are natural.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.lm.arpa import NgramLists, Ngrams
from hkutools.runtime.files import PathLike

EMPTY_HISTORY = 0
LN10 = math.log(10)


class Trie(NamedTuple):
    """The trie's arrays, as kernels take them. Histories are the nodes below the highest order, and come first."""

    word: Ints  # (nodes,): the last word
    log_prob: Floats  # (nodes,): of that word after the others
    next_state: Ints  # (nodes,): the LM state after this n-gram
    first_child: Ints  # (histories + 1,)
    backoff: Floats  # (histories,)
    shorter: Ints  # (histories,): the history to back off to: the longest proper suffix that is a node


@dataclass(frozen=True, eq=False)
class NgramModel:
    """A back-off n-gram language model. A word's id is its index in `vocabulary`.

    >>> unigrams = Ngrams(np.array([[0], [1]]), np.log10([0.25, 0.75]), np.zeros(2))
    >>> model = NgramModel.from_lists(NgramLists(["no", "yes"], [unigrams]))
    >>> log_prob, state = model.step(EMPTY_HISTORY, model.word_ids["yes"])
    >>> round(math.exp(log_prob), 2)
    0.75
    """

    vocabulary: list[str]
    trie: Trie
    order_starts: tuple[int, ...]  # the n-grams of order n are the nodes from [n - 1] up to [n]
    path: str = "the language model"

    @property
    def order(self) -> int:
        """The model's order: 2 for a bigram, 3 for a trigram."""
        return len(self.order_starts) - 1

    @cached_property
    def word_ids(self) -> dict[str, int]:
        """Maps each word to its id."""
        return {word: index for index, word in enumerate(self.vocabulary)}

    def step(self, state: int, word: int) -> tuple[float, int]:
        """The log probability of `word` in `state`, and the state after it."""
        trie = self.trie
        total = 0.0
        while state != EMPTY_HISTORY:
            first, end = trie.first_child[state : state + 2]
            node = first + trie.word[first:end].searchsorted(np.int32(word))
            if node < end and trie.word[node] == word:
                return total + float(trie.log_prob[node]), int(trie.next_state[node])
            total += float(trie.backoff[state])
            state = trie.shorter[state]
        return total + float(trie.log_prob[1 + word]), int(trie.next_state[1 + word])

    def steps(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        """Vectorised `step`: the log probabilities (n,) and next states (n,) of `words` (n,) in `states` (n,)."""
        log_probs, nodes = _back_off(self.trie, self._keys, states, words)
        return log_probs, self.trie.next_state[nodes]

    def state_after(self, history: Sequence[int]) -> int:
        """The LM state after a history of word ids, the oldest first."""
        state = EMPTY_HISTORY
        for word in history:
            state = self.step(state, word)[1]
        return state

    @cached_property
    def parents(self) -> Ints:
        """Each node's parent (nodes,), which is its history. The root's is -1."""
        children = np.diff(self.trie.first_child, prepend=0)
        return np.repeat(np.arange(-1, len(children) - 1, dtype=np.int32), children)

    @cached_property
    def _keys(self) -> Ints:
        return _key(self.parents, self.trie.word)

    def lists(self) -> NgramLists:
        """The n-grams for `write_arpa`, sorted by word ids; row i of order n is that order's i-th node."""
        orders = []
        for order in range(1, self.order + 1):
            nodes: Ints = np.arange(self.order_starts[order - 1], self.order_starts[order])
            log_probs = self.trie.log_prob[nodes] / LN10
            backoffs = self.trie.backoff[nodes] / LN10 if order < self.order else np.zeros_like(log_probs)
            words = np.empty((len(nodes), order), np.int32)
            for column in reversed(range(order)):
                words[:, column] = self.trie.word[nodes]
                nodes = self.parents[nodes]
            orders.append(Ngrams(words, log_probs, backoffs))
        return NgramLists(self.vocabulary, orders)

    @staticmethod
    def from_lists(lists: NgramLists, path: PathLike = "the language model") -> NgramModel:
        """Build the trie. A history that pruning has removed is put back, with the probability that it backs off to."""
        orders = list(lists.orders)
        while len(orders) > 1 and not len(orders[-1].words):
            orders.pop()
        keys, log_prob, backoff, starts = _sorted_nodes(NgramLists(lists.vocabulary, orders), path)
        histories = starts[-2]
        trie = Trie(
            word=(keys & 0xFFFFFFFF).astype(np.int32),
            log_prob=log_prob,
            next_state=np.zeros(len(keys), np.int32),
            first_child=np.searchsorted(keys >> 32, np.arange(histories + 1)).astype(np.int32),
            backoff=backoff[:histories].copy(),
            shorter=np.zeros(histories, np.int32),
        )
        _link(trie, keys, starts)
        return NgramModel(lists.vocabulary, trie, tuple(starts), str(path))


def _key(parents: Ints, words: Ints) -> Ints:
    """Pack each (parent, word) into one integer, which sorts in the order of the nodes."""
    return (parents.astype(np.int64) << 32) | words


def _find(keys: Ints, wanted: Ints) -> Ints:
    """The index of each wanted key among the sorted ones, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def _back_off(trie: Trie, keys: Ints, states: Ints, words: Ints) -> tuple[Floats, Ints]:
    """Each word's log probability in its state, and the node that gave it."""
    words = np.asarray(words)
    states = np.array(states)
    totals = np.zeros(len(words))
    nodes = words.astype(np.int64) + 1
    rows = np.flatnonzero(states != EMPTY_HISTORY)
    while len(rows):
        found = _find(keys, _key(states[rows], words[rows]))
        nodes[rows[found >= 0]] = found[found >= 0]
        rows = rows[found < 0]
        totals[rows] += trie.backoff[states[rows]]
        states[rows] = trie.shorter[states[rows]]
        rows = rows[states[rows] != EMPTY_HISTORY]
    return totals + trie.log_prob[nodes], nodes


def _sorted_nodes(lists: NgramLists, path: PathLike) -> tuple[Ints, Floats, Floats, list[int]]:
    """Every node's key, log probability (NaN if it is not listed) and back-off weight, and where each order starts."""
    keys = [_key(np.array([-1]), np.array([0]))]
    log_probs = [np.zeros(1, np.float32)]
    backoffs = [np.zeros(1, np.float32)]
    starts = [1]
    # For each n-gram, the node of the prefix that has been processed so far.
    reached: list[Ints] = [np.zeros(len(ngrams.words), np.int64) for ngrams in lists.orders]
    for level, listed in enumerate(lists.orders):
        wanted = [_key(reached[n], lists.orders[n].words[:, level]) for n in range(level, len(reached))]
        level_keys = np.sort(wanted[0], kind="stable")
        for key in level_keys[1:][level_keys[1:] == level_keys[:-1]][:1]:
            words = " ".join(lists.vocabulary[word] for word in listed.words[np.argmax(wanted[0] == key)])
            raise HkuError(f"the {level + 1}-gram '{words}' is listed twice; keep one", path)
        places = [_find(level_keys, some) for some in wanted]
        missing = np.concatenate([some[found < 0] for some, found in zip(wanted, places, strict=True)])
        if len(missing):
            level_keys = np.sort(np.concatenate([level_keys, np.unique(missing)]), kind="stable")
            places = [_find(level_keys, some) for some in wanted]
        reached[level:] = [starts[-1] + found for found in places]
        keys.append(level_keys)
        log_probs.append(np.full(len(level_keys), np.nan, np.float32))
        log_probs[-1][places[0]] = listed.log_probs * LN10
        backoffs.append(np.zeros(len(level_keys), np.float32))
        backoffs[-1][places[0]] = listed.backoffs * LN10
        starts.append(starts[-1] + len(level_keys))
    return np.concatenate(keys), np.concatenate(log_probs), np.concatenate(backoffs), starts


def _link(trie: Trie, keys: Ints, starts: list[int]) -> None:
    """Fill in the suffix links, the states and the unlisted probabilities, from the lowest order up."""
    for order in range(1, len(starts)):
        nodes = np.arange(starts[order - 1], starts[order])
        suffixes: Ints = np.zeros(len(nodes), np.int64)
        if order > 1:
            parents = keys[nodes] >> 32
            lower, suffixes = _back_off(trie, keys, trie.shorter[parents], trie.word[nodes])
            unlisted = np.isnan(trie.log_prob[nodes])
            trie.log_prob[nodes[unlisted]] = trie.backoff[parents[unlisted]] + lower[unlisted]
        trie.next_state[nodes] = trie.next_state[suffixes]
        if order < len(starts) - 1:
            trie.shorter[nodes] = suffixes
            has_children = trie.first_child[nodes + 1] > trie.first_child[nodes]
            states = nodes[has_children | (trie.backoff[nodes] != 0)]
            trie.next_state[states] = states
