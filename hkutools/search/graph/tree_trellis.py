"""The backward half of the tree-trellis search (Soong and Huang, 1991), which N-best lists and lattices share.

A suffix is a partial path that runs to the end, scored for every time at which it might start. The forward Viterbi
score of its first node at that time is an exact A* heuristic, so a priority queue gives whole paths best first.
"""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, inner, signed, unsigned
from hkutools.search.graph.backward_viterbi import BackwardScratch, backward_viterbi, new_scratch
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.heap import EXTENSION, pop, push
from hkutools.search.graph.tokens import SearchSpace
from hkutools.search.graph.viterbi import ForwardPass
from hkutools.search.topology import LOG_ZERO

_SUFFIX = np.dtype(
    [
        ("node", np.int64),  # the suffix's first node
        ("parent", np.int64),  # the suffix after that node, or -1
        ("arc", np.int64),  # the incoming arc between them
        ("equivalent", np.int64),  # the latest suffix that the caller counts as the same, or -1
        ("low", np.int64),  # the earliest time at which it can start
        ("high", np.int64),  # the latest
        ("offset", np.int64),  # time t has the cell offset + t
    ]
)
# The score from one starting time to the suffix's end, and when that path leaves the first node.
_CELL = np.dtype([("score", np.float64), ("until", np.int64)])
_USED = np.dtype([("items", np.int64), ("cells", np.int64), ("queue", np.int64)])


class IncomingArcs(NamedTuple):
    """A graph's arcs, grouped by their target nodes."""

    start: Ints  # (nodes + 1,) offsets into the other three
    source: Ints
    score: Floats
    language: Floats  # the score before scaling


def incoming_arcs(graph: Graph) -> IncomingArcs:
    """Sort the graph's arcs by their targets."""
    order = np.argsort(graph.arc_to, kind="stable")
    sources = np.repeat(np.arange(len(graph.model), dtype=np.int64), np.diff(graph.arc_start))
    start = np.searchsorted(graph.arc_to[order], np.arange(len(graph.model) + 1))
    return IncomingArcs(start.astype(np.int64), sources[order], graph.arc_score[order], graph.arc_language[order])


class ExitsByNode(NamedTuple):
    """The times and forward scores at which tokens exited each node, in order of time."""

    start: Ints  # (nodes + 2,) offsets into the other two; the last is spare
    time: Ints
    score: Floats


class TreeTrellis(NamedTuple):
    """The inputs of the backward search: the search space, the reversed arcs and the forward scores."""

    space: SearchSpace
    incoming: IncomingArcs
    exits: ExitsByNode
    work: BackwardScratch


class Suffixes(NamedTuple):
    """The tree of suffixes so far, and the queue of their candidate extensions."""

    items: Any  # (room,) of _SUFFIX
    cells: Any  # (room,) of _CELL
    queue: Any  # (room,) of heap.EXTENSION
    used: Any  # (1,) of _USED: how much of each is in use


@inner
def _exits_by_node(forward: ForwardPass, n_nodes: int) -> ExitsByNode:
    """Sort the records by node, by counting."""
    records = forward.records
    start = np.zeros(n_nodes + 2, np.int64)
    for r in range(forward.used):
        start[unsigned(records.node[r] + 2)] += 1
    for node in range(n_nodes):
        start[node + 2] += start[node + 1]
    time, score = np.empty(forward.used, np.int32), np.empty(forward.used)
    for r in range(forward.used):
        next_node = unsigned(records.node[r] + 1)
        at = unsigned(start[next_node])
        time[at], score[at] = records.time[r], records.score[r]
        start[next_node] += 1
    return ExitsByNode(start, time, score)


@inner
def new_tree_trellis(space: SearchSpace, incoming: IncomingArcs, forward: ForwardPass) -> TreeTrellis:
    """Prepare to search backwards. `forward` must have kept all its records."""
    exits = _exits_by_node(forward, len(space.graph.model))
    return TreeTrellis(space, incoming, exits, new_scratch(space.topology, forward.frame_best))


@inline
def exits_between(exits: ExitsByNode, node: int, low: int, high: int) -> tuple[int, int]:
    """The range of `exits` that holds a node's exits at the times `low` to `high`."""
    return _first_from(exits, node, low), _first_from(exits, node, high + 1)


@inline
def _first_from(exits: ExitsByNode, node: int, t: int) -> int:
    """The index of the node's first exit at time t or later."""
    low, high = exits.start[node], exits.start[node + 1]
    if low < high:
        # There is at most one at each time, and usually one at every time, which leaves nothing to bisect.
        most_before, most_after = t - exits.time[low], exits.time[high - 1] + 1 - t
        low, high = min(max(low, high - most_after), high), max(min(high, low + most_before), low)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if exits.time[middle] < t else (low, middle)
    return int(low)


@inner
def new_suffixes() -> Suffixes:
    """Storage for suffixes, which grows as needed."""
    return Suffixes(np.empty(512, _SUFFIX), np.empty(4096, _CELL), np.empty(512, EXTENSION), np.zeros(1, _USED))


@inline
def n_suffixes(suffixes: Suffixes) -> int:
    """The number of suffixes, which is the index of the next one."""
    return signed(suffixes.used[0]["items"])


@inline
def cells_in_use(suffixes: Suffixes) -> int:
    """The memory in use, counted in cells."""
    return signed(suffixes.used[0]["cells"] + 4 * n_suffixes(suffixes))


class NewSuffix(NamedTuple):
    """A suffix that is yet to be added: fields as in _SUFFIX, with its scores in the scratch. Empty if low > high."""

    node: int
    parent: int
    arc: int
    equivalent: int
    low: int
    high: int


@inline
def _is_dominated(suffixes: Suffixes, other: int, t: int, score: float) -> bool:
    """Whether the suffix `other`, or one that is equivalent to it, scores at least `score` at time t."""
    while other >= 0:
        suffix = suffixes.items[other]
        if suffix["low"] <= t <= suffix["high"] and suffixes.cells[suffix["offset"] + t]["score"] >= score:
            return True
        other = suffix["equivalent"]
    return False


@inline
def extend(trellis: TreeTrellis, suffixes: Suffixes, parent: int, arc: int, equivalent: int, floor: float) -> NewSuffix:
    """Extend the suffix `parent` back over an incoming arc, for the times at which a whole path scores `floor`."""
    graph, exits, work = trellis.space.graph, trellis.exits, trellis.work
    node, after = trellis.incoming.source[arc], suffixes.items[parent]
    for t in range(after["low"], after["high"] + 1):
        work.leaving[unsigned(t)] = LOG_ZERO
    low, high = after["high"] + 1, signed(-1)
    first, end = exits_between(exits, node, after["low"], after["high"])
    for r in range(first, end):
        t = signed(exits.time[r])
        score = suffixes.cells[after["offset"] + t]["score"] + trellis.incoming.score[arc]
        if exits.score[r] + score >= floor and not _is_dominated(suffixes, equivalent, t, score + graph.score[node]):
            work.leaving[t] = score
            low, high = min(low, t), t
    if graph.model[node] < 0:
        for t in range(low, high + 1):
            work.entering[t], work.exit_time[t] = work.leaving[t] + graph.score[node], t
    elif low <= high:
        space = trellis.space
        low, high = backward_viterbi(space.topology, space.emissions, graph.model[node], work, low, high, floor)
    return NewSuffix(node, parent, arc, equivalent, low, high)


@inline
def has_room(incoming: IncomingArcs, suffixes: Suffixes, extension: NewSuffix) -> bool:
    """Whether `add_suffix` can take this extension."""
    used, n_arcs = suffixes.used[0], incoming.start[extension.node + 1] - incoming.start[extension.node]
    return bool(
        used["items"] < len(suffixes.items)
        and used["cells"] + extension.high - extension.low < len(suffixes.cells)
        and used["queue"] + n_arcs <= len(suffixes.queue)
    )


@inner
def _with_room(items: Any, used: int, more: int) -> Any:
    """`items` (room,) if it has room for `more` after the `used`, and otherwise a copy with twice as much."""
    if used + more <= len(items):
        return items
    larger = np.empty(2 * (used + more), items.dtype)
    for i in range(used):
        larger[i] = items[i]
    return larger


@inner
def enlarged(incoming: IncomingArcs, suffixes: Suffixes, extension: NewSuffix) -> Suffixes:
    """The same suffixes, with room for this extension."""
    used = suffixes.used[0]
    return Suffixes(
        items=_with_room(suffixes.items, used["items"], signed(1)),
        cells=_with_room(suffixes.cells, used["cells"], extension.high - extension.low + 1),
        queue=_with_room(
            suffixes.queue, used["queue"], incoming.start[extension.node + 1] - incoming.start[extension.node]
        ),
        used=suffixes.used,
    )


@inline
def _best_total(exits: ExitsByNode, source: int, extension: NewSuffix, entering: Floats) -> float:
    """The best total of the forward score of `source` and the backward score `entering` (times,), without the arc."""
    best = LOG_ZERO
    first, end = exits_between(exits, source, extension.low, extension.high)
    for r in range(first, end):
        whole = exits.score[unsigned(r)] + entering[unsigned(exits.time[unsigned(r)])]
        best = whole if whole > best else best
    return best


@inline
def add_suffix(trellis: TreeTrellis, suffixes: Suffixes, extension: NewSuffix, floor: float) -> None:
    """Keep the suffix just made by `extend`, and queue each arc into it by which a path reaches `floor`."""
    incoming, work, used = trellis.incoming, trellis.work, suffixes.used[0]
    index, offset = used["items"], used["cells"] - extension.low
    suffix = suffixes.items[index]
    suffix["node"] = extension.node
    suffix["parent"] = extension.parent
    suffix["arc"] = extension.arc
    suffix["equivalent"] = extension.equivalent
    suffix["low"], suffix["high"] = extension.low, extension.high
    suffix["offset"] = offset
    for t in range(extension.low, extension.high + 1):
        cell = suffixes.cells[unsigned(offset + t)]
        cell["score"], cell["until"] = work.entering[unsigned(t)], work.exit_time[unsigned(t)]
    used["items"] += 1
    used["cells"] += extension.high - extension.low + 1
    for arc in range(incoming.start[extension.node], incoming.start[extension.node + 1]):
        whole = _best_total(trellis.exits, incoming.source[arc], extension, work.entering) + incoming.score[arc]
        if whole >= floor:
            push(suffixes.queue, used["queue"], whole, index, arc)
            used["queue"] += 1


@inner
def start_from(trellis: TreeTrellis, suffixes: Suffixes, node: int, t: int, floor: float) -> Suffixes:
    """Clear `suffixes`, and plant the root: the non-emitting `node` alone, at time t, with a score of 0."""
    used = suffixes.used[0]
    used["items"] = used["cells"] = used["queue"] = 0
    trellis.work.entering[t], trellis.work.exit_time[t] = 0.0, t
    extension = NewSuffix(node=node, parent=signed(-1), arc=signed(-1), equivalent=signed(-1), low=t, high=t)
    suffixes = enlarged(trellis.incoming, suffixes, extension)
    add_suffix(trellis, suffixes, extension, floor)
    return suffixes


@inline
def pop_best(suffixes: Suffixes) -> tuple[int, int]:
    """Pop the best candidate, as a suffix and an incoming arc. The suffix is -1 if the queue is empty."""
    used = suffixes.used[0]
    if used["queue"] == 0:
        return signed(-1), signed(-1)
    used["queue"] -= 1
    return pop(suffixes.queue, used["queue"] + 1)


@inline
def cell_at(suffixes: Suffixes, suffix: int, t: int) -> tuple[float, int]:
    """A suffix's score if it starts at time t, and when that path leaves its first node."""
    cell = suffixes.cells[suffixes.items[suffix]["offset"] + t]
    return cell["score"], cell["until"]
