"""The active set of the Viterbi search: a hierarchical bit set of graph nodes, iterated in rising order.

Iteration costs in proportion to the number of members, and not to the size of the graph. The set is a tree of 64-bit
words, three deep: a bit in an upper level says that a word of the level below is not zero.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.runtime.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.runtime.compiled.simd import trailing_zeros


class NodeSet(NamedTuple):
    """A set of graph nodes. Members may be added and removed while it is being iterated."""

    leaves: Ints  # (nodes / 64 + 2,) a bit for each node
    middle: Ints  # (nodes / 64^2 + 2,)
    top: Ints  # (nodes / 64^3 + 2,)
    size: Ints  # (1,) the number of members


@inner
def new_node_set(n_nodes: int) -> NodeSet:
    """An empty set with room for the nodes 0 to `n_nodes` - 1."""
    return NodeSet(
        leaves=np.zeros((n_nodes >> 6) + 2, np.int64),
        middle=np.zeros((n_nodes >> 12) + 2, np.int64),
        top=np.zeros((n_nodes >> 18) + 2, np.int64),
        size=np.zeros(1, np.int64),
    )


@inline
def insert(nodes: NodeSet, node: int) -> None:
    """Add a node that is not a member."""
    nodes.leaves[unsigned(node >> 6)] |= 1 << (node & 63)
    nodes.middle[unsigned(node >> 12)] |= 1 << (node >> 6 & 63)
    nodes.top[unsigned(node >> 18)] |= 1 << (node >> 12 & 63)
    nodes.size[0] += 1


@inline
def remove(nodes: NodeSet, node: int) -> None:
    """Take a member out."""
    nodes.size[0] -= 1
    nodes.leaves[unsigned(node >> 6)] &= ~(1 << (node & 63))
    if nodes.leaves[unsigned(node >> 6)] == 0:
        nodes.middle[unsigned(node >> 12)] &= ~(1 << (node >> 6 & 63))
        if nodes.middle[unsigned(node >> 12)] == 0:
            nodes.top[unsigned(node >> 18)] &= ~(1 << (node >> 12 & 63))


@inline
def _in_same_word(level: Ints, bit: int) -> int:
    """The first set bit of `level` (words,) from `bit` to the end of that bit's word, or -1."""
    rest = level[unsigned(bit >> 6)] >> (bit & 63)
    return bit + trailing_zeros(rest) if rest else -1


@hot
def _first_leaf(middle: Ints, top: Ints, leaf: int) -> int:
    """The index of the first leaf word from `leaf` on that is not zero, or -1. The arrays are those of a NodeSet."""
    found = _in_same_word(middle, leaf)
    if found >= 0:
        return found
    word = (leaf >> 6) + 1
    while word >> 6 < len(top):
        found = _in_same_word(top, word)
        if found >= 0:
            return _in_same_word(middle, found << 6)
        word = (word | 63) + 1
    return -1


@inline
def next_member(nodes: NodeSet, node: int) -> int:
    """The least member above `node`, or -1."""
    start = signed(node) + 1
    found = _in_same_word(nodes.leaves, start)
    if found >= 0 or (start >> 6) + 2 >= len(nodes.leaves):
        return found
    leaf = _first_leaf(nodes.middle, nodes.top, (start >> 6) + 1)
    return _in_same_word(nodes.leaves, leaf << 6) if leaf >= 0 else -1


@inline
def first_member(nodes: NodeSet) -> int:
    """The least member, or -1."""
    return next_member(nodes, signed(-1))
