"""The trellis of backward log probabilities for forward-backward over a chain of models.

Row t holds, for each state, the log probability of frames t onwards given that the state emits
frame t, and for each model the same given that it is entered just before frame t.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions
from hkutools.runtime.compiled.jit import inner
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.topology import LOG_ZERO, Topology

SLACK = LANES + 1  # spare columns, since a vector may run past the last


class Recursion(NamedTuple):
    """The models, state scores and mode that the recursions share from one utterance to the next."""

    topology: Topology
    emissions: Emissions
    best_path: bool  # whether to take the best of the paths in place of their sum
    progress: Ints  # (1,) rises by one for each frame of each direction, for another thread to show


class Trellis(NamedTuple):
    """One utterance's backward log probabilities, with checkpoints so that a long one fits in memory.

    One segment of rows is kept, and the first row of every segment, from which the one before can be recomputed.

    There is a column for each model's entry and for each of its states. The width is their number plus SLACK.
    """

    chain: Ints  # (models,)
    rows: Floats  # (segment + 1, width); row t of the utterance is rows[t % segment]
    saved: Floats  # (segments, width)
    low: Ints  # (frames + 1,) the first model inside the beam
    high: Ints  # (frames + 1,) the last model inside the beam
    column: Ints  # (models + 1,) the column of each model's entry; its states follow
    earliest: Ints  # (models + 1,) the first frame that each model can emit
    stay: Floats  # (width,) the score of each column's arc to itself
    advance: Floats  # (width,) the score of each column's arc to the next column
    beta: Floats  # (width,) a row before its frame is emitted
    scored: Ints  # (width,) see `request_live`; it is cleared for each block
    peak: Floats  # (models,) each model's best `beta`


@inner
def new_trellis(topology: Topology, chain: Ints, n_frames: int, storage: Floats) -> Trellis:
    """Lay a trellis for `chain` (models,) out in `storage` (cells,), whose size sets the length of a segment."""
    column = np.empty(len(chain) + 1, np.int64)
    earliest = np.empty(len(chain) + 1, np.int64)
    column[0] = earliest[0] = 0
    for q in range(len(chain)):
        column[q + 1] = column[q] + 1 + topology.first[chain[q] + 1] - topology.first[chain[q]]
        earliest[q + 1] = earliest[q] + topology.shortest[chain[q]]
    width = column[-1] + SLACK
    stay, advance = np.full(width, LOG_ZERO), np.full(width, LOG_ZERO)
    for q in range(len(chain)):
        first, at = topology.first[chain[q]], column[q] + 1
        for j in range(column[q + 1] - at):
            stay[at + j], advance[at + j] = topology.stay[first + j], topology.advance[first + j]
        for a in range(topology.exit_start[chain[q]], topology.exit_start[chain[q] + 1]):
            if at + topology.exit_from[a] == column[q + 1] - 1:
                advance[column[q + 1] - 1] = topology.exit_score[a]
    segment = min(n_frames + 1, max(len(storage) // width - 1, int(np.sqrt(n_frames)) + 1))
    if len(storage) < (segment + 1) * width:
        storage = np.empty((segment + 1) * width)
    return Trellis(
        chain=chain,
        rows=storage[: (segment + 1) * width].reshape(segment + 1, width),
        saved=np.empty((n_frames // segment + 1, width)),
        low=np.empty(n_frames + 1, np.int64),
        high=np.empty(n_frames + 1, np.int64),
        column=column,
        earliest=earliest,
        stay=stay,
        advance=advance,
        beta=np.full(width, LOG_ZERO),
        scored=np.empty(width, np.uint8),
        peak=np.empty(len(chain)),
    )
