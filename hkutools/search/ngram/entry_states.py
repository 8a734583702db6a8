"""The HMM states that a token can enter next from each node, so that it can be pruned before an instance is made."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.search.ngram.network import BOUNDARY, WORD, WORD_START, Network

_MOST_STATES = 12  # a larger set nearly always has a state that fits


class EntryStates(NamedTuple):
    """The set of tied states that can be entered next from each node, as an index into `AcousticScores.pruning_scores`.

    With N tied states, an index below N is that one state, N is any state, and the indices above N are sets of states.
    """

    of_node: Ints  # (nodes,)
    first_member: Ints  # (sets + 1,) offsets into `members`
    members: Ints


def find_entry_states(network: Network, first_state: Ints, n_states: int) -> EntryStates:
    """Find each node's set. `first_state` has each model's only entry state, or `n_states` if it has several."""
    nodes = network.nodes
    of_node = np.where(nodes["model"] >= 0, first_state[np.maximum(nodes["model"], 0)], n_states)
    targets = network.arcs["target"]
    numbers: dict[frozenset[int], int] = {}
    sets: list[frozenset[int]] = []

    def union(following: list[int]) -> int:
        states = frozenset().union(*(sets[one - n_states - 1] if one > n_states else (one,) for one in following))
        if n_states in states or not 0 < len(states) <= _MOST_STATES:
            return n_states
        if len(states) == 1:
            return min(states)
        if states not in numbers:
            numbers[states] = n_states + 1 + len(sets)
            sets.append(states)
        return numbers[states]

    for kind in (WORD, WORD_START, BOUNDARY):
        own = np.flatnonzero((nodes["model"] == kind) & (nodes["first_arc"] < nodes["end_arc"]))
        firsts, sample, which = np.unique(nodes["first_arc"][own], return_index=True, return_inverse=True)
        following = of_node[targets]
        spans = zip(firsts.tolist(), nodes["end_arc"][own[sample]].tolist(), strict=True)
        of_node[own] = np.array([union(following[first:end].tolist()) for first, end in spans], np.int64)[which]
    members = np.array([state for states in sets for state in sorted(states)], np.uint32)
    return EntryStates(of_node.astype(np.int32), np.cumsum([0, *map(len, sets)]).astype(np.uint32), members)
