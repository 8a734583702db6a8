"""LM look-ahead (Ortmanns and Ney, 2000): the best that any word under a node of the tree can score in a state.

It has the model's full order. A state's values are those of the state that it backs off to, raised where it has
n-grams of its own. Under a node where it has none, the two states predict alike, so a token there pays the
back-off weight at once and joins the tokens of the shorter state. This loses no path, and saves most of the work.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel, Trie
from hkutools.runtime.compiled.jit import inline, kernel, signed, unsigned
from hkutools.search.ngram.prefix_tree import PrefixTree
from hkutools.search.ngram.space import NOTHING, OUTLOOK, Space, cache_is_past, slot_of

SUCCESSOR = np.dtype([("entry", np.int32), ("log_prob", np.float32)])
_TABLE = 1 << 31  # sets a table's key apart from a cell's


class Lookahead(NamedTuple):
    """The language model, in terms of the vocabulary's entries."""

    trie: Trie
    tree: PrefixTree
    first_successor: Ints  # (histories + 1,)
    successors: np.ndarray  # of SUCCESSOR: each history's n-grams, in the order of the entries


def make_lookahead(model: NgramModel, tree: PrefixTree, words: Ints) -> tuple[Lookahead, np.ndarray]:
    """Also gives the unigrams' OUTLOOK for each node of the tree. `words` has the word of each entry in the tree."""
    trie = model.trie
    entries_of_word = np.bincount(words, minlength=len(model.vocabulary))
    first_successor = np.zeros(len(trie.first_child), np.int64)
    first_use = np.zeros(len(model.vocabulary) + 1, np.int64)
    _count(trie, entries_of_word, first_successor, first_use)
    first_successor = first_successor.cumsum()
    successors = np.empty(first_successor[-1], SUCCESSOR)
    _sort_successors(trie, words, first_use.cumsum(), first_successor.copy(), successors)
    unigrams = np.zeros(len(tree.phone), OUTLOOK)
    unigrams["log_prob"] = tree.best_under(trie.log_prob[1 + words])
    return Lookahead(trie, tree, first_successor, successors), unigrams


@kernel
def _count(trie: Trie, entries_of_word: Ints, successors: Ints, uses: Ints) -> None:
    """Count each history's `successors` and each word's `uses` as the end of an n-gram, from place 1 on."""
    for history in range(1, len(trie.backoff)):
        for node in range(trie.first_child[history], trie.first_child[history + 1]):
            successors[history + 1] += entries_of_word[trie.word[node]]
            uses[trie.word[node] + 1] += 1


@kernel
def _sort_successors(trie: Trie, words: Ints, next_use: Ints, next_successor: Ints, successors: np.ndarray) -> None:
    """Fill `successors` by two counting sorts: by word, and then by history. The two cursors are used up."""
    histories = np.empty(next_use[-1], np.int32)
    log_probs: Floats = np.empty(next_use[-1], np.float32)
    for history in range(1, len(trie.backoff)):
        for node in range(trie.first_child[history], trie.first_child[history + 1]):
            use = next_use[trie.word[node]]
            next_use[trie.word[node]] += 1
            histories[use] = history
            log_probs[use] = trie.log_prob[node]
    for entry in range(len(words)):
        word = words[entry]
        for use in range(next_use[word - 1] if word else 0, next_use[word]):
            successor = successors[next_successor[histories[use]]]
            next_successor[histories[use]] += 1
            successor.entry = entry
            successor.log_prob = log_probs[use]


@inline
def _first_under(lookahead: Lookahead, state: int, node: int) -> int:
    """The place of the state's first successor that is under the tree's `node` or beyond it."""
    first_entry = lookahead.tree.first_entry[node]
    place = lookahead.first_successor[state]
    count = lookahead.first_successor[state + 1] - place
    while count > 0:
        half = (count + 1) >> 1
        is_before = lookahead.successors[unsigned(place + half - 1)].entry < first_entry
        place += half if is_before else 0
        count = count - half if is_before else half - 1
    return place


@inline
def backed_off(lookahead: Lookahead, state: int, node: int) -> tuple[int, float]:
    """The longest end of `state` that has an n-gram under the tree's `node`, and the weight of backing off to it."""
    history = signed(state)
    weight = 0.0
    while history != EMPTY_HISTORY:
        place = _first_under(lookahead, history, node)
        if (
            place < lookahead.first_successor[history + 1]
            and lookahead.successors[place].entry < lookahead.tree.end_entry[node]
        ):
            break
        weight += lookahead.trie.backoff[history]
        history = signed(lookahead.trie.shorter[history])
    return history, weight


@inline
def _fill_table(lookahead: Lookahead, outlooks: np.ndarray, state: int, node: int, lower: int, table: int) -> None:
    """Write the state's table for the children of `node` at `table`, given the shorter state's at `lower`."""
    tree = lookahead.tree
    successors = lookahead.successors
    place = _first_under(lookahead, state, node)
    end = lookahead.first_successor[state + 1]
    first_child = tree.first_child[node]
    for i in range(tree.first_child[node + 1] - first_child):
        best = outlooks[unsigned(lower + i)].log_prob + lookahead.trie.backoff[state]
        needed = signed(outlooks[unsigned(lower + i)].state)
        end_entry = tree.end_entry[unsigned(first_child + i)]
        while place < end and successors[unsigned(place)].entry < end_entry:
            best = max(best, successors[unsigned(place)].log_prob)
            needed = state
            place += 1
        outlooks[unsigned(table + i)].log_prob = best
        outlooks[unsigned(table + i)].state = needed


@inline
def outlook_table(lookahead: Lookahead, space: Space, state: int, node: int) -> int:
    """Where in `space.outlooks` the children of the tree's `node` have their look-ahead in this state.

    With each value goes the longest state that has an n-gram under that child.
    """
    status = space.status[0]
    unigrams = signed(lookahead.tree.first_child[node])
    size = lookahead.tree.first_child[node + 1] - unigrams
    while True:
        # Back off as far as the first state that has a table, and make the one above it.
        history = signed(state)
        lacking = signed(NOTHING)
        table = unigrams
        while history != EMPTY_HISTORY:
            slot = space.slots[slot_of(space.slots, history << 32 | _TABLE | node)]
            if slot.key != NOTHING:
                table = slot.value
                break
            lacking = history
            history = signed(lookahead.trie.shorter[history])
        if lacking == NOTHING:
            return table
        if status.outlooks + size > len(space.outlooks) or cache_is_past(space, 4):
            status.overflowed = True
            return unigrams
        _fill_table(lookahead, space.outlooks, lacking, node, table, status.outlooks)
        key = lacking << 32 | _TABLE | node
        slot = space.slots[slot_of(space.slots, key)]
        slot.key = key
        slot.value = status.outlooks
        status.keys += 1
        status.outlooks += size
