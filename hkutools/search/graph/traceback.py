"""The traceback (back-pointer table) of the Viterbi search, and its garbage collection."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import hot, inline, inner, unsigned
from hkutools.search.topology import LOG_TINY


class Traceback(NamedTuple):
    """A record for each time that a token left a node. Each array is (room,); the caller counts those in use."""

    node: Ints
    time: Ints  # the frames before it left
    previous: Ints  # the token's record before this one, or -1
    score: Floats


@inner
def new_traceback(room: int) -> Traceback:
    """An uninitialised traceback with space for `room` records."""
    return Traceback(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


@inline
def set_record(records: Traceback, index: int, node: int, time: int, previous: int, score: float) -> None:
    """Write one record."""
    at = unsigned(index)
    records.node[at] = node
    records.time[at] = time
    records.previous[at] = previous
    records.score[at] = score


@inner
def enlarged(records: Traceback, used: int, room: int) -> Traceback:
    """The first `used` records, in arrays of (room,)."""
    larger = new_traceback(room)
    for r in range(used):
        set_record(larger, r, records.node[r], records.time[r], records.previous[r], records.score[r])
    return larger


@hot
def mark(scores: Floats, links: Ints, place: Ints) -> None:
    """Set `place` (records,) to 1 for the last record of each active token; `scores` and `links` are (tokens,)."""
    for i in range(len(scores)):
        if scores[i] > LOG_TINY and links[i] >= 0:
            place[links[i]] = 1


@hot
def compact(records: Traceback, place: Ints) -> int:
    """Keep just the records marked in `place` (records,) and those before them, and return their number.

    `place` then holds each kept record's new index.
    """
    for r in range(len(place) - 1, -1, -1):
        if place[r] and records.previous[r] >= 0:
            place[records.previous[r]] = 1
    kept = 0
    for r in range(len(place)):
        if place[r]:
            place[r] = kept
            previous = place[records.previous[r]] if records.previous[r] >= 0 else -1
            set_record(records, kept, records.node[r], records.time[r], previous, records.score[r])
            kept += 1
    return kept


@hot
def renumber(scores: Floats, links: Ints, place: Ints) -> None:
    """After `compact`, point each active token at its record's new index; shapes are as for `mark`."""
    for i in range(len(scores)):
        if scores[i] > LOG_TINY and links[i] >= 0:
            links[i] = place[links[i]]
