"""The backward half of the tree-trellis search (Soong and Huang, 1991), which N-best lists and lattices share.

A tail is a sequence of nodes, scored for every time at which it might start. Viterbi's score for
getting to its first node at that time completes it exactly, so a queue gives whole paths best first.
"""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, inner, signed, unsigned
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.offers import OFFER, pop, push
from hkutools.search.graph.through_model import Scratch, new_scratch, through_model
from hkutools.search.graph.tokens import Space
from hkutools.search.graph.viterbi import Forward
from hkutools.search.topology import LOG_ZERO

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
_USED = np.dtype([("items", np.int64), ("cells", np.int64), ("queue", np.int64)])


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
    """The tails grown so far, and the ways of growing them further."""

    items: Any  # (room,) of _TAIL
    cells: Any  # (room,) of _CELL
    queue: Any  # (room,) of offers.OFFER
    used: Any  # (1,) of _USED: how much of each is in use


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
    return Tails(np.empty(512, _TAIL), np.empty(4096, _CELL), np.empty(512, OFFER), np.zeros(1, _USED))


@inline
def n_tails(tails: Tails) -> int:
    """How many there are, which is the index of the next."""
    return signed(tails.used[0]["items"])


@inline
def footprint(tails: Tails) -> int:
    """The memory in use, counted in cells."""
    return signed(tails.used[0]["cells"] + 4 * n_tails(tails))


class Head(NamedTuple):
    """A tail that is yet to be added: fields as in _TAIL, with its scores in the scratch. Empty if low > high."""

    node: int
    parent: int
    arc: int
    rival: int
    low: int
    high: int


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
def has_room(incoming: Incoming, tails: Tails, head: Head) -> bool:
    """Whether `add_tail` can take this head."""
    used, n_arcs = tails.used[0], incoming.start[head.node + 1] - incoming.start[head.node]
    return bool(
        used["items"] < len(tails.items)
        and used["cells"] + head.high - head.low < len(tails.cells)
        and used["queue"] + n_arcs <= len(tails.queue)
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
def enlarged(incoming: Incoming, tails: Tails, head: Head) -> Tails:
    """The same tails, with room for this head."""
    used = tails.used[0]
    return Tails(
        items=_with_room(tails.items, used["items"], signed(1)),
        cells=_with_room(tails.cells, used["cells"], head.high - head.low + 1),
        queue=_with_room(tails.queue, used["queue"], incoming.start[head.node + 1] - incoming.start[head.node]),
        used=tails.used,
    )


@inline
def _best_whole(left: Departures, source: int, head: Head, entering: Floats) -> float:
    """The best score of a path that leaves `source` and goes on as `entering` (times,) says, but for the arc."""
    best = LOG_ZERO
    first, end = departures_between(left, source, head.low, head.high)
    for r in range(first, end):
        whole = left.score[unsigned(r)] + entering[unsigned(left.time[unsigned(r)])]
        best = whole if whole > best else best
    return best


@inline
def add_tail(trellis: TreeTrellis, tails: Tails, head: Head, floor: float) -> None:
    """Keep the tail just made by `extend`, and queue each arc into it by which a path reaches `floor`."""
    incoming, work, used = trellis.incoming, trellis.work, tails.used[0]
    index, offset = used["items"], used["cells"] - head.low
    tail = tails.items[index]
    tail["node"] = head.node
    tail["parent"] = head.parent
    tail["arc"] = head.arc
    tail["rival"] = head.rival
    tail["low"], tail["high"] = head.low, head.high
    tail["offset"] = offset
    for t in range(head.low, head.high + 1):
        cell = tails.cells[unsigned(offset + t)]
        cell["score"], cell["until"] = work.entering[unsigned(t)], work.until[unsigned(t)]
    used["items"] += 1
    used["cells"] += head.high - head.low + 1
    for arc in range(incoming.start[head.node], incoming.start[head.node + 1]):
        whole = _best_whole(trellis.left, incoming.source[arc], head, work.entering) + incoming.score[arc]
        if whole >= floor:
            push(tails.queue, used["queue"], whole, index, arc)
            used["queue"] += 1


@inner
def planted(trellis: TreeTrellis, tails: Tails, node: int, t: int, floor: float) -> Tails:
    """Start again, in the storage of `tails`, from the tail that is just one empty node at time t and scores 0."""
    used = tails.used[0]
    used["items"] = used["cells"] = used["queue"] = 0
    trellis.work.entering[t], trellis.work.until[t] = 0.0, t
    head = Head(node=node, parent=signed(-1), arc=signed(-1), rival=signed(-1), low=t, high=t)
    tails = enlarged(trellis.incoming, tails, head)
    add_tail(trellis, tails, head, floor)
    return tails


@inline
def most_promising(tails: Tails) -> tuple[int, int]:
    """Take the best tail and incoming arc from the queue. The tail is -1 if it is empty."""
    used = tails.used[0]
    if used["queue"] == 0:
        return signed(-1), signed(-1)
    used["queue"] -= 1
    return pop(tails.queue, used["queue"] + 1)


@inline
def cell_at(tails: Tails, tail: int, t: int) -> tuple[float, int]:
    """A tail's score if it starts at time t, and when that path leaves its first node."""
    cell = tails.cells[tails.items[tail]["offset"] + t]
    return cell["score"], cell["until"]
