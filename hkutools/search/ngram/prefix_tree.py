"""The lexical prefix tree: pronunciations as a tree of phones, in which words that start alike share nodes."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.search.ngram.vocabulary import Vocabulary

ROOT = 0
SENTENCE_END = 1  # the root's first child, which leads to the end of a sentence and to nothing else
LEAF = -1


class PrefixTree(NamedTuple):
    """The prefix tree as arrays, with its nodes in breadth-first order.

    Below a word's last phone is a leaf for its vocabulary entry. The entries are sorted by their phones, so those
    below any node are a contiguous range.
    """

    phone: Ints  # (nodes,) each node's phone, or LEAF
    parent: Ints  # (nodes,)
    first_child: Ints  # (nodes + 1,)
    first_entry: Ints  # (nodes,)
    end_entry: Ints  # (nodes,)

    def children(self, node: int) -> range:
        """Return the children of a node."""
        return range(self.first_child[node], self.first_child[node + 1])

    def minimal_branches(self, owners: Ints, branches: Ints) -> tuple[Ints, Ints]:
        """Replace each owner's tree nodes, which are siblings, by the fewest and highest that cover the same words."""
        parents = self.parent[branches]
        is_all = (np.bincount(owners)[owners] == np.diff(self.first_child)[parents]) & (parents != ROOT)
        kept = ~is_all | (branches == self.first_child[parents])
        branches = np.where(is_all, parents, branches)[kept]
        sizes = self.end_entry - self.first_entry
        rows = np.flatnonzero(is_all[kept])
        while len(rows):
            parents = self.parent[branches[rows]]
            rows = rows[(sizes[parents] == sizes[branches[rows]]) & (parents != ROOT)]
            branches[rows] = self.parent[branches[rows]]
        return owners[kept], branches

    def best_under(self, scores: Floats) -> Floats:
        """Return, as (nodes,), the highest of the entries' `scores` below each node."""
        bounds = np.column_stack([self.first_entry, self.end_entry]).ravel()
        return np.maximum.reduceat(np.append(scores, scores[:1]), bounds)[::2]


def prefix_tree(vocabulary: Vocabulary, numbers: Mapping[str, int]) -> PrefixTree:
    """Build the tree of all entries but the sentence-start word. `numbers` numbers the phones from 1."""
    spellings = [("",), *(entry.phones for entry in vocabulary.words)]
    lengths = np.fromiter(map(len, spellings), np.int64)
    phones = np.fromiter(map(numbers.__getitem__, chain.from_iterable(spellings)), np.int64)
    starts = np.cumsum(lengths) - lengths

    levels: list[tuple[Ints, ...]] = [(np.array([0]), np.array([-1]), np.array([0]), np.array([len(spellings)]))]
    count = 1
    entries: Ints = np.arange(len(spellings))  # the entries that are long enough to reach this depth
    above: Ints = np.zeros_like(entries)  # the node that each has reached
    for depth in range(int(lengths.max()) + 1):
        goes_on = lengths[entries] > depth
        phone = np.full(len(entries), LEAF)
        phone[goes_on] = phones[starts[entries[goes_on]] + depth]
        is_new = ~goes_on | (np.diff(above, prepend=-1) != 0) | (np.diff(phone, prepend=LEAF) != 0)
        firsts = np.flatnonzero(is_new)
        sizes = np.diff(firsts, append=len(entries))
        levels.append((phone[firsts], above[firsts], entries[firsts], entries[firsts] + sizes))
        above = (count + np.cumsum(is_new) - 1)[goes_on]
        entries = entries[goes_on]
        count += len(firsts)
    phone, parent, first_entry, end_entry = (
        np.concatenate(part).astype(np.int32) for part in zip(*levels, strict=True)
    )
    first_child = np.searchsorted(parent, np.arange(count + 1, dtype=np.int32)).astype(np.int32)
    return PrefixTree(phone, parent, first_child, first_entry, end_entry)
