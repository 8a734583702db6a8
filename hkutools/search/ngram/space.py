"""The memory of one search.

A *cell* is a node of the network paired with an LM state. It holds the tokens of its model, and its arcs once a
token has left it. Cells, their arcs and the look-ahead tables are a cache, which is emptied when it fills up.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from hkutools.arrays import Floats
from hkutools.runtime.compiled.jit import inline, kernel, signed, unsigned
from hkutools.runtime.compiled.simd import LANES

single = cast(Callable[[Any], float], np.float32)  # keeps a kernel's scores from being widened
DEAD = single(-np.inf)
NOTHING = -1
MERGE = -1  # in place of a record's node


@functools.cache
def cell_type(width: int) -> np.dtype:
    """For models of up to `width` emitting states. With three, a cell is one line of the processor's cache."""
    fields = [
        ("node", np.int32),
        ("state", np.int32),
        ("model", np.int32),
        ("first_arc", np.int32),  # NOTHING until the arcs are wanted
        ("end_arc", np.int32),
        ("outlook", np.float32),  # the look-ahead, which is part of its tokens' scores
        ("queued", np.int32),
        ("entry", np.float32),  # the score of the token that waits to enter
        ("entry_record", np.int32),
        ("padding", np.int32),
        ("score", np.float32, (width,)),
        ("record", np.int32, (width,)),
    ]
    return np.dtype(fields)


CELL_ARC = np.dtype(
    [
        ("score", np.float32),
        ("onset", np.int32),  # its target's place in `Sounds.hoped`
        ("cell", np.int32),  # NOTHING until a token has taken the arc
        ("node", np.int32),
        ("state", np.int32),
        ("outlook", np.float32),
    ]
)
OUTLOOK = np.dtype([("log_prob", np.float32), ("state", np.int32)])
SLOT = np.dtype([("key", np.int64), ("value", np.int64)])
QUEUED = np.dtype([("cell", np.int32), ("best", np.float32), ("exit", np.float32), ("exit_record", np.int32)])
# A token's past is a chain of records: of its WORDs, its boundaries and, for lattices, the tokens that it has beaten.
RECORD = np.dtype(
    [
        ("score", np.float64),  # at a boundary, of the whole path; at a merge, by how much the loser lost
        ("previous", np.int32),
        ("loser", np.int32),
        ("node", np.int32),
        ("state", np.int32),
        ("time", np.int64),
    ]
)
STATUS = np.dtype(
    [
        ("cells", np.int64),  # this and the next four count the places in use
        ("arcs", np.int64),
        ("outlooks", np.int64),
        ("keys", np.int64),
        ("records", np.int64),
        ("queued", np.int64, (4,)),
        ("overflowed", np.int64),
        ("time", np.int64),  # the number of frames done
        ("offset", np.float64),  # what to add to a token's score, which is kept near 0 for the sake of float32
        ("shift", np.float64),  # the latest rise of the offset, which the scores within models have yet to lose
        ("work", np.int64),  # the sum over frames of the models alive
    ]
)


class Sounds(NamedTuple):
    """The acoustic scores around the present frame; see sounds.py."""

    scores: Floats  # (2 LANES, tied states) this block of frames and the next
    futures: Floats  # (LANES + 1, tied states) for each frame of this block, the best that can follow it
    gains: Floats  # (LANES + 1,) the best that a token between models can make of each frame and the rest
    emitted: Floats  # (tied states,) the scores of the coming frame
    hoped: Floats  # (onsets,) those with their futures, and the best of each set of states; see onsets.py


class Space(NamedTuple):
    """Everything that the kernels change."""

    status: np.ndarray  # (1,) of STATUS
    cells: np.ndarray
    arcs: np.ndarray  # of CELL_ARC
    outlooks: np.ndarray  # of OUTLOOK: the unigrams' for each node of the tree, then the tables made on demand
    slots: np.ndarray  # of SLOT: a hash table of the cells and those tables
    queues: np.ndarray  # (4, cells) of QUEUED: the live models, then this frame's boundaries, gates and WORDs
    records: np.ndarray  # of RECORD
    sounds: Sounds
    scratch: np.ndarray  # (1,) a spare cell


def new_space(capacity: int, width: int, unigram_outlooks: np.ndarray, n_states: int, n_onsets: int) -> Space:
    """Room for `capacity` cells, a power of two, and for what goes with so many."""
    kind = cell_type(width)
    raw = np.empty(capacity * kind.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    outlooks = np.empty(len(unigram_outlooks) + 8 * capacity, OUTLOOK)
    outlooks[: len(unigram_outlooks)] = unigram_outlooks
    space = Space(
        status=np.zeros(1, STATUS),
        cells=raw[skip : skip + capacity * kind.itemsize].view(kind),
        arcs=np.empty(4 * capacity, CELL_ARC),
        outlooks=outlooks,
        slots=np.empty(2 * capacity, SLOT),
        queues=np.empty((4, capacity), QUEUED),
        records=np.empty(2 * capacity, RECORD),
        sounds=Sounds(
            scores=np.zeros((2 * LANES, n_states), np.float32),
            futures=np.zeros((LANES + 1, n_states), np.float32),
            gains=np.zeros(LANES + 1, np.float32),
            emitted=np.zeros(n_states, np.float32),
            hoped=np.zeros(n_onsets, np.float32),
        ),
        scratch=np.zeros(1, kind),
    )
    keep_only_live(space, space)
    return space


@inline
def cell_key(node: int, state: int) -> int:
    """What a cell is filed under in the hash table."""
    return signed(state) << 32 | signed(node)


@inline
def slot_of(slots: np.ndarray, key: int) -> int:
    """The place in `slots` (a power of two,) that holds this key, or else the empty one where it belongs."""
    mask = unsigned(len(slots) - 1)
    place = unsigned(key) * unsigned(0x9E3779B97F4A7C15) >> unsigned(36) & mask
    while slots[place].key != key and slots[place].key != NOTHING:
        place = place + unsigned(1) & mask
    return place


@inline
def cache_is_past(space: Space, quarters: int) -> bool:
    """Whether any part of the cache is more than so many quarters full."""
    status = space.status[0]
    capacity = len(space.cells)
    tables = status.outlooks - (len(space.outlooks) - 8 * capacity)
    return max(4 * status.cells, status.arcs, tables // 2, 3 * status.keys) > quarters * capacity


@kernel
def keep_only_live(old: Space, new: Space) -> None:
    """Empty the cache of all but the live models. `new` may be `old` itself, or a larger space."""
    count = old.status[0].queued[0]
    live = np.empty(count, old.cells.dtype)
    for i in range(count):
        live[i] = old.cells[old.queues[0, i].cell]
    for place in range(len(new.slots)):
        new.slots[place].key = NOTHING
    for i in range(count):
        new.cells[i] = live[i]
        new.cells[i].first_arc = NOTHING
        new.queues[0, i].cell = i
        key = cell_key(live[i].node, live[i].state)
        slot = new.slots[slot_of(new.slots, key)]
        slot.key = key
        slot.value = i
    new.status[0] = old.status[0]
    status = new.status[0]
    status.cells = count
    status.keys = count
    status.arcs = 0
    status.outlooks = len(new.outlooks) - 8 * len(new.cells)
