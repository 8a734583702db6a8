"""The backward half of the tree-trellis search (Soong and Huang, 1991), which N-best lists and lattices share.

A tail is a sequence of nodes, scored for every time at which it might start. Viterbi's score for
getting to its first node at that time completes it exactly, so a queue gives whole paths best first.
"""

from __future__ import annotations

import heapq
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import inline, inner, signed, unsigned
from hkutools.search.graph import Graph
from hkutools.search.through_model import Scratch, new_scratch, through_model
from hkutools.search.tokens import Space
from hkutools.search.topology import LOG_ZERO
from hkutools.search.viterbi import Forward

_TAIL = np.dtype(
    [
        ("node", np.int64),  # its first
        ("parent", np.int64),  # the tail after that node, or -1
        ("arc", np.int64),  # the incoming arc between them
        ("rival", np.int64),  # the last tail that differs from it in nothing that matters to the caller, or -1
        ("low", np.int64),  # the earliest time at which it can start
        ("high", np.int64),  # the latest
        ("offset", np.int64),  # time t has the cell offset + t
    ]
)
# The score from one starting time to the tail's end, and when that path leaves the first node.
_CELL = np.dtype([("score", np.float64), ("until", np.int64)])

# Minus the best whole score, minus the tail, and an incoming arc of its first node.
Queue = list[tuple[float, int, int]]


class Incoming(NamedTuple):
    """A graph's arcs by their targets."""

    start: Ints  # (nodes + 1,) offsets into the other three
    source: Ints
    score: Floats
    language: Floats  # the score before scaling


def incoming_arcs(graph: Graph) -> Incoming:
    """Sort the graph's arcs by their targets."""
    order = np.argsort(graph.arc_to, kind="stable")
    sources = np.repeat(np.arange(len(graph.model), dtype=np.int64), np.diff(graph.arc_start))
    start = np.searchsorted(graph.arc_to[order], np.arange(len(graph.model) + 1))
    return Incoming(start.astype(np.int64), sources[order], graph.arc_score[order], graph.arc_language[order])


class Departures(NamedTuple):
    """Viterbi's records by node, each node's in order of time."""

    start: Ints  # (nodes + 2,) offsets into the other two; the last is spare
    time: Ints
    score: Floats


class TreeTrellis(NamedTuple):
    """All that tails are grown from."""

    space: Space
    incoming: Incoming
    left: Departures
    work: Scratch


class Tails(NamedTuple):
    """The tails grown so far."""

    items: Any  # (room,) of _TAIL
    cells: Any  # (room,) of _CELL
    n_items: int
    n_cells: int


@inner
def _departures(forward: Forward, n_nodes: int) -> Departures:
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
    return Departures(start, time, score)


@inner
def new_tree_trellis(space: Space, incoming: Incoming, forward: Forward) -> TreeTrellis:
    """Prepare to search backwards. `forward` must have kept all its records."""
    left = _departures(forward, len(space.graph.model))
    return TreeTrellis(space, incoming, left, new_scratch(space.topology, forward.frame_best))


@inline
def departures_between(left: Departures, node: int, low: int, high: int) -> tuple[int, int]:
    """The range of `left` that holds a node's departures at the times `low` to `high`."""
    return _first_from(left, node, low), _first_from(left, node, high + 1)


@inline
def _first_from(left: Departures, node: int, t: int) -> int:
    """The node's first departure at time t or later."""
    low, high = left.start[node], left.start[node + 1]
    if low < high:
        # There is at most one at each time, and usually one at every time, which leaves nothing to bisect.
        most_before, most_after = t - left.time[low], left.time[high - 1] + 1 - t
        low, high = min(max(low, high - most_after), high), max(min(high, low + most_before), low)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if left.time[middle] < t else (low, middle)
    return int(low)


@inner
def new_tails() -> Tails:
    """Storage for tails, which grows as needed."""
    return Tails(np.empty(512, _TAIL), np.empty(4096, _CELL), signed(0), signed(0))


@inner
def _with_room(items: Any, used: int, more: int) -> Any:
    """The first `used` of `items` (room,), in an array with room for `more` and then as many again."""
    larger = np.empty(2 * (used + more), items.dtype)
    for i in range(used):
        larger[i] = items[i]
    return larger


class Head(NamedTuple):
    """A tail that is yet to be added: fields as in _TAIL, with its scores in the scratch. Empty if low > high."""

    node: int
    parent: int
    arc: int
    rival: int
    low: int
    high: int


@inline
def root(work: Scratch, node: int, t: int) -> Head:
    """The tail that is just one empty node at time t, with a score of 0."""
    work.entering[t], work.until[t] = 0.0, t
    return Head(node=node, parent=signed(-1), arc=signed(-1), rival=signed(-1), low=t, high=t)


@inline
def _beaten(tails: Tails, other: int, t: int, score: float) -> bool:
    """Whether the tail `other`, or one of its rivals, is as good at time t."""
    while other >= 0:
        tail = tails.items[other]
        if tail["low"] <= t <= tail["high"] and tails.cells[tail["offset"] + t]["score"] >= score:
            return True
        other = tail["rival"]
    return False


@inline
def extend(trellis: TreeTrellis, tails: Tails, parent: int, arc: int, rival: int, floor: float) -> Head:
    """Put the source of an incoming arc before the tail `parent`, for the times when a whole path reaches `floor`."""
    graph, left, work = trellis.space.graph, trellis.left, trellis.work
    node, after = trellis.incoming.source[arc], tails.items[parent]
    for t in range(after["low"], after["high"] + 1):
        work.leaving[unsigned(t)] = LOG_ZERO
    low, high = after["high"] + 1, signed(-1)
    first, end = departures_between(left, node, after["low"], after["high"])
    for r in range(first, end):
        t = signed(left.time[r])
        score = tails.cells[after["offset"] + t]["score"] + trellis.incoming.score[arc]
        if left.score[r] + score >= floor and not _beaten(tails, rival, t, score + graph.score[node]):
            work.leaving[t] = score
            low, high = min(low, t), t
    if graph.model[node] < 0:
        for t in range(low, high + 1):
            work.entering[t], work.until[t] = work.leaving[t] + graph.score[node], t
    elif low <= high:
        space = trellis.space
        low, high = through_model(space.topology, space.emissions, graph.model[node], work, low, high, floor)
    return Head(node, parent, arc, rival, low, high)


@inline
def _store(items: Any, index: int, cells: Any, first_cell: int, head: Head, work: Scratch) -> None:
    """Write a tail into `items` (room,), and its scores into `cells` (room,)."""
    tail = items[index]
    tail["node"] = head.node
    tail["parent"] = head.parent
    tail["arc"] = head.arc
    tail["rival"] = head.rival
    tail["low"], tail["high"] = head.low, head.high
    tail["offset"] = first_cell - head.low
    for t in range(head.low, head.high + 1):
        cell = cells[unsigned(first_cell + t - head.low)]
        cell["score"], cell["until"] = work.entering[unsigned(t)], work.until[unsigned(t)]


@inline
def _best_whole(left: Departures, source: int, head: Head, entering: Floats) -> float:
    """The best score of a path that leaves `source` and goes on as `entering` (times,) says, but for the arc."""
    best = LOG_ZERO
    first, end = departures_between(left, source, head.low, head.high)
    for r in range(first, end):
        whole = left.score[unsigned(r)] + entering[unsigned(left.time[unsigned(r)])]
        best = whole if whole > best else best
    return best


@inner
def add_tail(
    incoming: Incoming, left: Departures, work: Scratch, tails: Tails, head: Head, floor: float, queue: Queue
) -> Tails:
    """Keep the tail just made by `root` or `extend`, and queue each arc into it by which a path reaches `floor`."""
    items, cells, n_times = tails.items, tails.cells, head.high - head.low + 1
    if tails.n_items == len(items):
        items = _with_room(items, tails.n_items, signed(1))
    if tails.n_cells + n_times > len(cells):
        cells = _with_room(cells, tails.n_cells, n_times)
    _store(items, tails.n_items, cells, tails.n_cells, head, work)
    for arc in range(incoming.start[head.node], incoming.start[head.node + 1]):
        whole = _best_whole(left, incoming.source[arc], head, work.entering) + incoming.score[arc]
        if whole >= floor:
            # Among equals the newest goes first, which finishes one path before starting the next.
            heapq.heappush(queue, (-whole, -tails.n_items, arc))
    return Tails(items, cells, tails.n_items + 1, tails.n_cells + n_times)


@inner
def new_queue() -> Queue:
    """An empty queue. numba learns a list's type from what is put in it."""
    return [(0.0, signed(0), signed(0)) for _ in range(0)]


@inner
def next_in(queue: Queue) -> tuple[int, int]:
    """Take the most promising tail and incoming arc from the queue."""
    _, tail, arc = heapq.heappop(queue)
    return -tail, arc


@inline
def cell_at(tails: Tails, tail: int, t: int) -> tuple[float, int]:
    """A tail's score if it starts at time t, and when that path leaves its first node."""
    cell = tails.cells[tails.items[tail]["offset"] + t]
    return cell["score"], cell["until"]
