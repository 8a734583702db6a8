"""The tied states in which a token can go on from each node, so that one that fits none of them is dropped early."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.search.ngram.network import BOUNDARY, GATE, WORD, Network

_MOST_STATES = 12  # a larger set nearly always has a state that fits


class Onsets(NamedTuple):
    """An onset is a place in `Sounds.hoped`: a tied state, then one that stands for any, then sets of tied states."""

    of_node: Ints  # (nodes,)
    first_member: Ints  # (sets + 1,)
    members: Ints


def find_onsets(network: Network, first_state: Ints, n_states: int) -> Onsets:
    """`first_state` has each model's only way in, or `n_states` if it has several."""
    nodes = network.nodes
    of_node = np.where(nodes["model"] >= 0, first_state[np.maximum(nodes["model"], 0)], n_states)
    targets = network.arcs["target"]
    numbers: dict[frozenset[int], int] = {}
    sets: list[frozenset[int]] = []

    def onset(following: list[int]) -> int:
        states = frozenset().union(*(sets[one - n_states - 1] if one > n_states else (one,) for one in following))
        if n_states in states or not 0 < len(states) <= _MOST_STATES:
            return n_states
        if len(states) == 1:
            return min(states)
        if states not in numbers:
            numbers[states] = n_states + 1 + len(sets)
            sets.append(states)
        return numbers[states]

    for kind in (WORD, GATE, BOUNDARY):
        own = np.flatnonzero((nodes["model"] == kind) & (nodes["first_arc"] < nodes["end_arc"]))
        firsts, sample, which = np.unique(nodes["first_arc"][own], return_index=True, return_inverse=True)
        following = of_node[targets]
        spans = zip(firsts.tolist(), nodes["end_arc"][own[sample]].tolist(), strict=True)
        of_node[own] = np.array([onset(following[first:end].tolist()) for first, end in spans], np.int64)[which]
    members = np.array([state for states in sets for state in sorted(states)], np.uint32)
    return Onsets(of_node.astype(np.int32), np.cumsum([0, *map(len, sets)]).astype(np.uint32), members)
