"""The priority queue of the backward A* search: a binary heap in an array.

Unlike `heapq`, it allocates no memory.
"""

from typing import Any

import numpy as np

from hkutools.runtime.compiled.jit import hot, inline, unsigned

# A candidate extension of a suffix by an incoming arc, with the score of the best whole path through both.
EXTENSION = np.dtype([("score", np.float64), ("suffix", np.int64), ("arc", np.int64)])


@inline
def _rank(heap: Any, index: int) -> tuple[float, int, int]:
    """The sort key, highest first. A tie goes to the newest suffix, so one path is finished before the next begins."""
    extension = heap[unsigned(index)]
    return extension["score"], extension["suffix"], -extension["arc"]


@inline
def _put(heap: Any, index: int, rank: tuple[float, int, int]) -> None:
    """Write the extension that has this rank."""
    extension = heap[unsigned(index)]
    extension["score"], extension["suffix"], extension["arc"] = rank[0], rank[1], -rank[2]


@hot
def push(heap: Any, size: int, score: float, suffix: int, arc: int) -> None:
    """Add an extension to the `size` in `heap` (room,)."""
    rank, hole = (score, suffix, -arc), size
    while hole > 0 and rank > _rank(heap, (hole - 1) >> 1):
        _put(heap, hole, _rank(heap, (hole - 1) >> 1))
        hole = (hole - 1) >> 1
    _put(heap, hole, rank)


@hot
def pop(heap: Any, size: int) -> tuple[int, int]:
    """Remove the best of the `size` extensions in `heap` (room,), and return its suffix and its arc."""
    suffix, arc = heap[0]["suffix"], heap[0]["arc"]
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
    return suffix, arc
