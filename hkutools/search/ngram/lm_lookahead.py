"""LM look-ahead (Ortmanns and Ney, 2000): the best LM score of any word below a node of the prefix tree.

The look-ahead has the n-gram's full order. An LM state's values are those of its back-off state, raised where it has
n-grams of its own. Below a node where it has none, the two states predict alike, so a token there pays the back-off
weight at once and recombines with the tokens of the back-off state. This loses no path, and saves most of the work.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel, Trie
from hkutools.runtime.compiled.jit import inline, kernel, signed, unsigned
from hkutools.search.ngram.prefix_tree import PrefixTree
from hkutools.search.ngram.workspace import LOOKAHEAD_VALUE, NO_INDEX, Workspace, cache_exceeds, slot_of

SUCCESSOR = np.dtype([("entry", np.int32), ("log_prob", np.float32)])
_TABLE = 1 << 31  # distinguishes a look-ahead table's hash key from an instance's


class LmLookahead(NamedTuple):
    """The n-grams of each history, sorted in the order of the prefix tree's leaves."""

    trie: Trie
    tree: PrefixTree
    first_successor: Ints  # (histories + 1,)
    successors: np.ndarray  # of SUCCESSOR: each history's n-grams, in the order of the entries


def make_lm_lookahead(model: NgramModel, tree: PrefixTree, words: Ints) -> tuple[LmLookahead, np.ndarray]:
    """Index the n-grams for look-ahead. Also returns the unigram LOOKAHEAD_VALUE of each node of the tree.

    `words` has the word id of each vocabulary entry in the tree.
    """
    trie = model.trie
    entries_of_word = np.bincount(words, minlength=len(model.vocabulary))
    first_successor = np.zeros(len(trie.first_child), np.int64)
    first_use = np.zeros(len(model.vocabulary) + 1, np.int64)
    _count(trie, entries_of_word, first_successor, first_use)
    first_successor = first_successor.cumsum()
    successors = np.empty(first_successor[-1], SUCCESSOR)
    _sort_successors(trie, words, first_use.cumsum(), first_successor.copy(), successors)
    unigrams = np.zeros(len(tree.phone), LOOKAHEAD_VALUE)
    unigrams["log_prob"] = tree.best_under(trie.log_prob[1 + words])
    return LmLookahead(trie, tree, first_successor, successors), unigrams


@kernel
def _count(trie: Trie, entries_of_word: Ints, successors: Ints, uses: Ints) -> None:
    """Count each history's `successors` and each word's `uses` as the end of an n-gram, from index 1 on."""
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
def _first_under(lookahead: LmLookahead, state: int, node: int) -> int:
    """Find, by bisection, the LM state's first successor that is below the tree's `node` or after it."""
    first_entry = lookahead.tree.first_entry[node]
    index = lookahead.first_successor[state]
    count = lookahead.first_successor[state + 1] - index
    while count > 0:
        half = (count + 1) >> 1
        is_before = lookahead.successors[unsigned(index + half - 1)].entry < first_entry
        index += half if is_before else 0
        count = count - half if is_before else half - 1
    return index


@inline
def backed_off(lookahead: LmLookahead, state: int, node: int) -> tuple[int, float]:
    """Back `state` off until it has an n-gram below the tree's `node`. Returns that history and the back-off weight."""
    history = signed(state)
    weight = 0.0
    while history != EMPTY_HISTORY:
        index = _first_under(lookahead, history, node)
        if (
            index < lookahead.first_successor[history + 1]
            and lookahead.successors[index].entry < lookahead.tree.end_entry[node]
        ):
            break
        weight += lookahead.trie.backoff[history]
        history = signed(lookahead.trie.shorter[history])
    return history, weight


@inline
def _fill_table(lookahead: LmLookahead, values: np.ndarray, state: int, node: int, lower: int, table: int) -> None:
    """Write the LM state's table for the children of `node` at offset `table`, from its back-off state's at `lower`."""
    tree = lookahead.tree
    successors = lookahead.successors
    index = _first_under(lookahead, state, node)
    end = lookahead.first_successor[state + 1]
    first_child = tree.first_child[node]
    for i in range(tree.first_child[node + 1] - first_child):
        best = values[unsigned(lower + i)].log_prob + lookahead.trie.backoff[state]
        needed = signed(values[unsigned(lower + i)].lm_state)
        end_entry = tree.end_entry[unsigned(first_child + i)]
        while index < end and successors[unsigned(index)].entry < end_entry:
            best = max(best, successors[unsigned(index)].log_prob)
            needed = state
            index += 1
        values[unsigned(table + i)].log_prob = best
        values[unsigned(table + i)].lm_state = needed


@inline
def lookahead_table(lookahead: LmLookahead, workspace: Workspace, state: int, node: int) -> int:
    """Return the offset in `workspace.lookahead_values` of this LM state's table for the children of `node`.

    Missing tables are computed and cached. Each value also names the longest history with an n-gram below that child.
    """
    status = workspace.status[0]
    unigrams = signed(lookahead.tree.first_child[node])
    size = lookahead.tree.first_child[node + 1] - unigrams
    while True:
        # Back off as far as the first state that has a table, and compute the table of the next longer one.
        history = signed(state)
        missing = signed(NO_INDEX)
        table = unigrams
        while history != EMPTY_HISTORY:
            slot = workspace.slots[slot_of(workspace.slots, history << 32 | _TABLE | node)]
            if slot.key != NO_INDEX:
                table = slot.value
                break
            missing = history
            history = signed(lookahead.trie.shorter[history])
        if missing == NO_INDEX:
            return table
        if status.lookahead_values + size > len(workspace.lookahead_values) or cache_exceeds(workspace, 4):
            status.overflowed = True
            return unigrams
        _fill_table(lookahead, workspace.lookahead_values, missing, node, table, status.lookahead_values)
        key = missing << 32 | _TABLE | node
        slot = workspace.slots[slot_of(workspace.slots, key)]
        slot.key = key
        slot.value = status.lookahead_values
        status.keys += 1
        status.lookahead_values += size
