"""Compressing a lattice into a word graph, by merging copies of a word that differ in time, context or variant."""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.slf.lattice import Lattice


def merge(lattice: Lattice, backward: bool = False, keep_acoustics: bool = False) -> Lattice:
    """Join nodes with the same word that follow one node or, with `backward`, precede one, until none are left.

    Every word string stays, and more may come. Of parallel arcs with one LM score, the acoustically best stays.
    """
    lattice = lattice.with_one_word_a_node()
    word, variant = lattice.node_labels()
    # The start and the end are like no other node, whatever their words.
    kinds = word.copy()
    kinds[[lattice.start, lattice.end]] = -2, -3
    near, far = (lattice.target, lattice.source) if backward else (lattice.source, lattice.target)
    leader = _fold(near, far, kinds)

    source, target = leader[lattice.source], leader[lattice.target]
    order = np.lexsort((-lattice.acoustic, lattice.language, source, target))
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.any([np.diff(column[order]) != 0 for column in (source, target, lattice.language)], axis=0)
    merged = replace(lattice, source=source, target=target, variant=variant[target]).with_arcs(order[is_first])
    if not keep_acoustics:
        merged = replace(merged, acoustic=np.zeros(len(merged.source)), pronunciation=np.zeros(len(merged.source)))
    return merged.with_nodes(np.unique(leader))


def _fold(near: Ints, far: Ints, kinds: Ints) -> Ints:
    """Merge, by union-find, all `far` nodes of one kind that share a `near` node. Returns each node's leader."""
    leader = list(range(len(kinds)))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    neighbours: list[dict[int, int]] = [{} for _ in leader]  # for each node, one neighbour of each kind
    pending = []
    for node, other, kind in zip(near.tolist(), far.tolist(), kinds[far].tolist(), strict=True):
        known = neighbours[node].setdefault(kind, other)
        if known != other:
            pending.append((known, other))
    while pending:
        kept, gone = map(find, pending.pop())
        if kept == gone:
            continue
        if len(neighbours[kept]) < len(neighbours[gone]):
            kept, gone = gone, kept
        leader[gone] = kept
        for kind, other in neighbours[gone].items():
            known = neighbours[kept].setdefault(kind, other)
            if known != other:
                pending.append((known, other))
    return np.array(list(map(find, range(len(leader)))), np.int32)
