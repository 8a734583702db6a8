"""The queue of the backward search, as a binary heap in an array. Unlike `heapq`, it needs no allocation."""

from typing import Any

import numpy as np

from hkutools.runtime.compiled.jit import hot, inline, unsigned

# The best score of a whole path that comes by an incoming arc into a tail.
OFFER = np.dtype([("score", np.float64), ("tail", np.int64), ("arc", np.int64)])


@inline
def _rank(heap: Any, index: int) -> tuple[float, int, int]:
    """Higher goes first. Among equals that is the newest tail, which finishes one path before starting the next."""
    offer = heap[unsigned(index)]
    return offer["score"], offer["tail"], -offer["arc"]


@inline
def _put(heap: Any, index: int, rank: tuple[float, int, int]) -> None:
    """Write the offer that has this rank."""
    offer = heap[unsigned(index)]
    offer["score"], offer["tail"], offer["arc"] = rank[0], rank[1], -rank[2]


@hot
def push(heap: Any, size: int, score: float, tail: int, arc: int) -> None:
    """Add an offer to the `size` in `heap` (room,)."""
    rank, hole = (score, tail, -arc), size
    while hole > 0 and rank > _rank(heap, (hole - 1) >> 1):
        _put(heap, hole, _rank(heap, (hole - 1) >> 1))
        hole = (hole - 1) >> 1
    _put(heap, hole, rank)


@hot
def pop(heap: Any, size: int) -> tuple[int, int]:
    """Remove the best of the `size` offers in `heap` (room,), and return its tail and its arc."""
    tail, arc = heap[0]["tail"], heap[0]["arc"]
    last, hole = _rank(heap, size - 1), 0
    while 2 * hole + 1 < size - 1:
        child = 2 * hole + 1
        if child + 1 < size - 1 and _rank(heap, child + 1) > _rank(heap, child):
            child += 1
        if last > _rank(heap, child):
            break
        _put(heap, hole, _rank(heap, child))
        hole = child
    _put(heap, hole, last)
    return tail, arc
