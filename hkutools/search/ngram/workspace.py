"""The working memory of one n-gram search: node instances, tokens, active queues and traceback records.

An instance is a network node paired with an LM state. It holds one token for each state of its model, and its arcs
once a token has left it. Instances, arcs and LM look-ahead tables form a cache, which is flushed when it fills up.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from hkutools.arrays import Floats
from hkutools.runtime.compiled.jit import inline, kernel, signed, unsigned
from hkutools.runtime.compiled.simd import LANES

float32 = cast(Callable[[Any], float], np.float32)  # keeps a kernel's scores from being widened
NEG_INF = float32(-np.inf)
NO_INDEX = -1
MERGE = -1  # a traceback record has this for its node where two tokens recombined


@functools.cache
def instance_type(width: int) -> np.dtype:
    """Return the dtype of an instance with up to `width` emitting states. With three, it fills one CPU cache line."""
    fields = [
        ("node", np.int32),
        ("lm_state", np.int32),
        ("model", np.int32),
        ("first_arc", np.int32),  # NO_INDEX until the arcs are made
        ("end_arc", np.int32),
        ("lookahead", np.float32),  # the LM look-ahead, which is part of its tokens' scores
        ("queued", np.int32),  # whether it is active
        ("entry_score", np.float32),  # the score of the token at the model's entry
        ("entry_record", np.int32),
        ("padding", np.int32),
        ("score", np.float32, (width,)),  # the score of the token in each emitting state
        ("record", np.int32, (width,)),  # each token's latest traceback record
    ]
    return np.dtype(fields)


INSTANCE_ARC = np.dtype(
    [
        ("score", np.float32),
        ("entry_states", np.int32),  # its target's entry states; see `EntryStates`
        ("instance", np.int32),  # NO_INDEX until a token has taken the arc
        ("node", np.int32),
        ("lm_state", np.int32),
        ("lookahead", np.float32),
    ]
)
LOOKAHEAD_VALUE = np.dtype([("log_prob", np.float32), ("lm_state", np.int32)])
SLOT = np.dtype([("key", np.int64), ("value", np.int64)])
QUEUE_ITEM = np.dtype([("instance", np.int32), ("best", np.float32), ("exit", np.float32), ("exit_record", np.int32)])
# A token's traceback is a chain of records: of its WORD and BOUNDARY nodes and, for lattices, of its recombinations.
RECORD = np.dtype(
    [
        ("score", np.float64),  # the path's total score; or in a MERGE record, by how much the loser lost
        ("previous", np.int32),
        ("loser", np.int32),
        ("node", np.int32),
        ("lm_state", np.int32),
        ("time", np.int64),
    ]
)
STATUS = np.dtype(
    [
        ("instances", np.int64),  # this and the next four count the items in use
        ("arcs", np.int64),
        ("lookahead_values", np.int64),
        ("keys", np.int64),
        ("records", np.int64),
        ("queued", np.int64, (4,)),
        ("overflowed", np.int64),
        ("time", np.int64),  # the number of frames done
        ("offset", np.float64),  # what to add to a token's score, which is kept near 0 for the sake of float32
        ("shift", np.float64),  # the latest rise of the offset, not yet subtracted from the tokens within models
        ("active_sum", np.int64),  # the number of active models, summed over frames
    ]
)


class AcousticScores(NamedTuple):
    """The state log likelihoods around the current frame, with their acoustic look-ahead."""

    scores: Floats  # (2 LANES, tied states) this block of frames and the next
    backward: Floats  # (LANES + 1, tied states) the look-ahead after each frame of this block
    offsets: Floats  # (LANES + 1,) each frame's best score of entering any model, which is subtracted from its scores
    state_scores: Floats  # (tied states,) the scores of the current frame
    pruning_scores: Floats  # `state_scores` plus the look-ahead, then each entry set's best; see `EntryStates`


class Workspace(NamedTuple):
    """All the mutable state of the compiled search."""

    status: np.ndarray  # (1,) of STATUS
    instances: np.ndarray
    arcs: np.ndarray  # of INSTANCE_ARC
    lookahead_values: np.ndarray  # of LOOKAHEAD_VALUE: each tree node's unigram value, then the cached tables
    slots: np.ndarray  # of SLOT: a hash table of the instances and those tables
    queues: np.ndarray  # (4, instances) of QUEUE_ITEM: active models, then BOUNDARY, WORD_START and WORD nodes
    records: np.ndarray  # of RECORD
    acoustic: AcousticScores
    scratch: np.ndarray  # (1,) a spare instance


def new_workspace(
    capacity: int, width: int, unigram_lookahead: np.ndarray, n_states: int, n_entry_sets: int
) -> Workspace:
    """Allocate a workspace for `capacity` instances, which must be a power of two."""
    kind = instance_type(width)
    raw = np.empty(capacity * kind.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    lookahead_values = np.empty(len(unigram_lookahead) + 8 * capacity, LOOKAHEAD_VALUE)
    lookahead_values[: len(unigram_lookahead)] = unigram_lookahead
    workspace = Workspace(
        status=np.zeros(1, STATUS),
        instances=raw[skip : skip + capacity * kind.itemsize].view(kind),
        arcs=np.empty(4 * capacity, INSTANCE_ARC),
        lookahead_values=lookahead_values,
        slots=np.empty(2 * capacity, SLOT),
        queues=np.empty((4, capacity), QUEUE_ITEM),
        records=np.empty(2 * capacity, RECORD),
        acoustic=AcousticScores(
            scores=np.zeros((2 * LANES, n_states), np.float32),
            backward=np.zeros((LANES + 1, n_states), np.float32),
            offsets=np.zeros(LANES + 1, np.float32),
            state_scores=np.zeros(n_states, np.float32),
            pruning_scores=np.zeros(n_entry_sets, np.float32),
        ),
        scratch=np.zeros(1, kind),
    )
    flush_cache(workspace, workspace)
    return workspace


@inline
def instance_key(node: int, lm_state: int) -> int:
    """Return an instance's key in the hash table."""
    return signed(lm_state) << 32 | signed(node)


@inline
def slot_of(slots: np.ndarray, key: int) -> int:
    """Find the slot that holds `key`, or the empty one where it belongs. `slots` has a power of two of them."""
    mask = unsigned(len(slots) - 1)
    index = unsigned(key) * unsigned(0x9E3779B97F4A7C15) >> unsigned(36) & mask
    while slots[index].key != key and slots[index].key != NO_INDEX:
        index = index + unsigned(1) & mask
    return index


@inline
def cache_exceeds(workspace: Workspace, quarters: int) -> bool:
    """Whether any part of the cache is more than so many quarters full."""
    status = workspace.status[0]
    capacity = len(workspace.instances)
    tables = status.lookahead_values - (len(workspace.lookahead_values) - 8 * capacity)
    return max(4 * status.instances, status.arcs, tables // 2, 3 * status.keys) > quarters * capacity


@kernel
def flush_cache(old: Workspace, new: Workspace) -> None:
    """Flush the cache, keeping only the active instances. `new` may be `old` itself, or a larger one."""
    count = old.status[0].queued[0]
    active = np.empty(count, old.instances.dtype)
    for i in range(count):
        active[i] = old.instances[old.queues[0, i].instance]
    for index in range(len(new.slots)):
        new.slots[index].key = NO_INDEX
    for i in range(count):
        new.instances[i] = active[i]
        new.instances[i].first_arc = NO_INDEX
        new.queues[0, i].instance = i
        key = instance_key(active[i].node, active[i].lm_state)
        slot = new.slots[slot_of(new.slots, key)]
        slot.key = key
        slot.value = i
    new.status[0] = old.status[0]
    status = new.status[0]
    status.instances = count
    status.keys = count
    status.arcs = 0
    status.lookahead_values = len(new.lookahead_values) - 8 * len(new.instances)
