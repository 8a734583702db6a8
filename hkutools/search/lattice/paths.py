"""The best paths through a lattice, by Viterbi's recursion over its arcs in topological order."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.slf.lattice import NO_WORD, Lattice, LatticeHeader
from hkutools.runtime.compiled.jit import inline, kernel
from hkutools.search.grouping import grouped


class SortedArcs(NamedTuple):
    """A lattice's arcs, grouped by target, with each group after the groups of all its sources.

    Scores are in single precision, as HTK keeps them.
    """

    nodes: int
    start: int
    end: int
    number: Ints  # (arcs,) each arc's index in the lattice; the arrays below are also (arcs,)
    source: Ints
    target: Ints
    is_word: Bools
    acoustic: Floats
    language: Floats
    pronunciation: Floats


def try_sorting(lattice: Lattice) -> SortedArcs | None:
    """Sort the arcs topologically, or return None if the lattice has a loop."""
    source = lattice.source.astype(np.int32)
    target = lattice.target.astype(np.int32)
    order = _topological_order(source, target, len(lattice.times))
    if len(order) < len(source):
        return None
    return SortedArcs(
        nodes=len(lattice.times),
        start=lattice.start,
        end=lattice.end,
        number=order,
        source=source[order],
        target=target[order],
        is_word=lattice.word[order] != NO_WORD,
        acoustic=lattice.acoustic[order].astype(np.float32),
        language=lattice.language[order].astype(np.float32),
        pronunciation=lattice.pronunciation[order].astype(np.float32),
    )


def sort_arcs(lattice: Lattice) -> SortedArcs:
    """Sort the arcs topologically, and refuse a lattice that has a loop."""
    arcs = try_sorting(lattice)
    if arcs is None:
        raise HkuError("this has a loop, so it is a word network and no lattice; decode with it", lattice.path or None)
    return arcs


def best_path(arcs: SortedArcs, weights: LatticeHeader) -> tuple[Ints, Floats]:
    """Return the numbers of the best path's arcs, and their weighted scores."""
    return _best_path(arcs, _scales(weights))


def best_scores(lattice: Lattice) -> tuple[Floats, Floats]:
    """Return the score of the best path through each node, and through each arc, by the header's weights."""
    return _best_scores(sort_arcs(lattice), _scales(lattice.header))


def _scales(weights: LatticeHeader) -> Floats:
    return np.array([weights.acoustic_scale, weights.lm_scale, weights.pronunciation_scale, weights.penalty], "f4")


@kernel
def _topological_order(source: Ints, target: Ints, nodes: int) -> Ints:
    """Order the arcs as `SortedArcs` needs, by Kahn's (1962) method. All that follows a loop is left out."""
    first_out, leaving = grouped(source, nodes)
    first_in, entering = grouped(target, nodes)
    waiting = np.empty(nodes, np.int32)
    ready = np.empty(nodes, np.int32)
    found = 0
    for node in range(nodes):
        waiting[node] = first_in[node + 1] - first_in[node]
        if waiting[node] == 0:
            ready[found] = node
            found += 1
    order = np.empty(len(source), np.int32)
    placed = 0
    done = 0
    while done < found:
        node = ready[done]
        done += 1
        for place in range(first_in[node], first_in[node + 1]):
            order[placed] = entering[place]
            placed += 1
        for place in range(first_out[node], first_out[node + 1]):
            after = target[leaving[place]]
            waiting[after] -= 1
            if waiting[after] == 0:
                ready[found] = after
                found += 1
    return order[:placed]


@inline
def _score(arcs: SortedArcs, arc: int, scales: Floats) -> float:
    """Return an arc's weighted score. `scales` (4,) are those of `_scales`."""
    acoustic, language, pronunciation, penalty = scales[0], scales[1], scales[2], scales[3]
    score = arcs.acoustic[arc] * acoustic + arcs.language[arc] * language + arcs.pronunciation[arc] * pronunciation
    return np.float64(score) + penalty * arcs.is_word[arc]


@kernel
def _forward(arcs: SortedArcs, scales: Floats) -> tuple[Floats, Ints]:
    """Return the best score from the start to each node (nodes,), and the index of that path's last arc, or -1."""
    forward = np.full(arcs.nodes, -np.inf)
    last_arc = np.full(arcs.nodes, -1, np.int32)
    forward[arcs.start] = 0.0
    for arc, target in enumerate(arcs.target):
        score = forward[arcs.source[arc]] + _score(arcs, arc, scales)
        if score > forward[target]:
            forward[target] = score
            last_arc[target] = arc
    return forward, last_arc


@kernel
def _best_path(arcs: SortedArcs, scales: Floats) -> tuple[Ints, Floats]:
    """Trace back the best path, and return its arcs' numbers and their scores."""
    _, last_arc = _forward(arcs, scales)
    numbers = np.empty(arcs.nodes, np.int32)
    scores = np.empty(arcs.nodes, np.float32)
    first = arcs.nodes
    arc = last_arc[arcs.end]
    while arc >= 0:
        first -= 1
        numbers[first] = arcs.number[arc]
        scores[first] = _score(arcs, arc, scales)
        arc = last_arc[arcs.source[arc]]
    return numbers[first:], scores[first:]


@kernel
def _best_scores(arcs: SortedArcs, scales: Floats) -> tuple[Floats, Floats]:
    """Return the best score through each node (nodes,) and each arc (arcs,), in the lattice's own order."""
    forward, _ = _forward(arcs, scales)
    backward = np.full(arcs.nodes, -np.inf)
    backward[arcs.end] = 0.0
    through_arc = np.empty(len(arcs.number))
    for arc in range(len(arcs.number) - 1, -1, -1):
        source = arcs.source[arc]
        onward = _score(arcs, arc, scales) + backward[arcs.target[arc]]
        backward[source] = max(backward[source], onward)
        through_arc[arcs.number[arc]] = forward[source] + onward
    return forward + backward, through_arc
