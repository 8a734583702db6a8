"""The backward half of forward-backward over a chain of models, with HERest's beam.

Row t of the trellis holds, for each state, the log probability of frames t onwards given that
the state emits frame t, and for each model the same given that it is entered just before frame t.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.jit import hot, inner, signed, unsigned
from hkutools.model.scorer import Emissions, first_row, score_block
from hkutools.model.simd import LANES
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology

_STEPS, _RANGE = 16, 20


def _log_add_table() -> Floats:
    """Quadratic pieces of log(1 + exp(-x)), good to 2e-7; zero from _RANGE on."""
    left = np.arange(_STEPS * _RANGE)
    a, b, c = (np.log1p(np.exp(-(left + part) / _STEPS)) for part in (0, 0.5, 1))
    return np.vstack([np.stack([a, 4 * b - 3 * a - c, 2 * (a + c) - 4 * b], axis=1), np.zeros(3)])


_TABLE = _log_add_table()


@hot
def _combine(a: float, b: float, best_path: bool) -> float:
    larger = a if a > b else b
    if best_path:
        return larger
    x = abs(a - b) * _STEPS
    x = x if x < _STEPS * _RANGE else float(_STEPS * _RANGE)
    piece = np.uint32(np.int32(x))
    x -= piece
    return larger + _TABLE[piece, 0] + x * (_TABLE[piece, 1] + x * _TABLE[piece, 2])


class Trellis(NamedTuple):
    """A long utterance keeps one segment of rows, and each segment's last row to redo it from."""

    rows: Floats  # (segment + 1, width); row t of the utterance is rows[t % segment]
    saved: Floats  # (segments, width)
    low: Ints  # (frames + 1,) the first model inside the beam
    high: Ints  # (frames + 1,) the last
    column: Ints  # (models + 1,) the column of each model's entry; its states follow
    earliest: Ints  # (models + 1,) the first frame that each model can emit
    peak: Floats  # (models,) scratch


@inner
def new_trellis(topology: Topology, chain: Ints, n_frames: int, storage: Floats) -> Trellis:
    """Lay a trellis out in `storage`, whose size sets the length of a segment."""
    column = np.empty(len(chain) + 1, np.int64)
    earliest = np.empty(len(chain) + 1, np.int64)
    column[0] = earliest[0] = 0
    for q in range(len(chain)):
        column[q + 1] = column[q] + 1 + topology.first[chain[q] + 1] - topology.first[chain[q]]
        earliest[q + 1] = earliest[q] + topology.shortest[chain[q]]
    width = column[-1] + 1
    segment = min(n_frames + 1, max(len(storage) // width - 1, int(np.sqrt(n_frames)) + 1))
    if len(storage) < (segment + 1) * width:
        storage = np.empty((segment + 1) * width)
    return Trellis(
        storage[: (segment + 1) * width].reshape(segment + 1, width),
        np.empty((n_frames // segment + 1, width)),
        np.empty(n_frames + 1, np.int64),
        np.empty(n_frames + 1, np.int64),
        column,
        earliest,
        np.empty(len(chain)),
    )


@hot
def _pass_over_tees(topology: Topology, chain: Ints, trellis: Trellis, row: int, low: int, filled: int) -> int:
    """Widen the beam to the tee models before `low`, which can be passed without a frame."""
    while low > 0 and topology.tee[chain[low - 1]] > LOG_TINY:
        low -= 1
        if low < filled:
            entry, following = trellis.column[low], trellis.column[low + 1]
            for j in range(entry, following):
                trellis.rows[row, j] = LOG_ZERO
            trellis.rows[row, entry] = topology.tee[chain[low]] + trellis.rows[row, following]
    return low


@hot
def fill_segment(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, part: int, beam: float, best_path: bool
) -> bool:
    """Compute segment `part` from the row that follows it. False if every path dies."""
    rows, column, peak = trellis.rows, trellis.column, trellis.peak
    stay, advance, states = topology.stay, topology.advance, topology.state
    scores, held = emissions.scores, emissions.held
    segment, n_frames = len(rows) - 1, len(trellis.low) - 1
    origin = part * segment
    if origin + segment > n_frames:
        top = n_frames
        rows[top - origin, column[-1]] = 0.0
        trellis.high[top] = len(chain) - 1
        trellis.low[top] = _pass_over_tees(topology, chain, trellis, top - origin, len(chain), len(chain))
    else:
        top = origin + segment
        for j in range(rows.shape[1]):
            rows[segment, j] = trellis.saved[part + 1, j]

    for t in range(top - 1, origin - 1, -1):
        now, later = unsigned(t - origin), unsigned(t - origin + 1)
        block, lane = t // LANES, unsigned(t % LANES)
        base = unsigned(first_row(emissions, block))
        low, high = trellis.low[t + 1], trellis.high[t + 1]
        if low > 0:
            low -= 1
            for j in range(column[low], column[low + 1]):
                rows[later, j] = LOG_ZERO
        rows[now, column[high + 1]] = LOG_ZERO
        best = LOG_ZERO
        for q in range(high, low - 1, -1):
            model, at, following = chain[q], column[q] + 1, column[q + 1]
            first = topology.first[model]
            for j in range(following - at):
                here, arc = unsigned(at + j), unsigned(first + j)
                rows[now, here] = _combine(
                    rows[later, here] + stay[arc], rows[later, here + unsigned(1)] + advance[arc], best_path
                )
            for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
                i = at + topology.exit_from[a]
                rows[now, i] = _combine(rows[now, i], topology.exit_score[a] + rows[later, following], best_path)
            for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
                i = at + topology.jump_from[a]
                if i >= at:
                    onward = topology.jump_score[a] + rows[later, at + topology.jump_to[a]]
                    rows[now, i] = _combine(rows[now, i], onward, best_path)
            highest = LOG_ZERO
            for j in range(following - at):
                here = unsigned(at + j)
                beta = rows[now, here]
                if beta > LOG_TINY:
                    highest = beta if beta > highest else highest
                    state = states[unsigned(first + j)]
                    if held[base + state] != block:
                        score_block(emissions, signed(state), block)
                    rows[now, here] = beta + scores[base + state, lane]
                else:
                    rows[now, here] = LOG_ZERO
            peak[q] = highest
            best = max(best, highest)
            entry = topology.enter[model] + rows[now, at]
            if topology.tee[model] > LOG_TINY:
                entry = _combine(entry, topology.tee[model] + rows[now, following], best_path)
            for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
                if topology.jump_from[a] < 0:
                    entry = _combine(entry, topology.jump_score[a] + rows[now, at + topology.jump_to[a]], best_path)
            rows[now, at - 1] = max(entry, LOG_ZERO)
        if best < LOG_TINY:
            return False
        filled, floor = low, max(best - beam, LOG_TINY)
        while high >= low and (peak[high] < floor or trellis.earliest[high] > t):
            high -= 1
        while low <= high and peak[low] < floor:
            low += 1
        if high < low:
            return False
        rows[now, column[high + 1]] = LOG_ZERO
        trellis.high[t] = high
        # HERest's beam takes in one more model a frame, tee or not. In fast speech that shows in the results.
        if beam == np.inf or t == 0:
            low = _pass_over_tees(topology, chain, trellis, t - origin, low, filled)
        trellis.low[t] = low

    for j in range(rows.shape[1]):
        trellis.saved[part, j] = rows[0, j]
    return True


@hot
def backward(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, beam: float, best_path: bool
) -> float:
    """The log likelihood of the utterance, or LOG_ZERO. Leaves the first segment in `trellis.rows`."""
    if len(chain) == 0 or trellis.earliest[-1] >= len(trellis.low):
        return LOG_ZERO
    for part in range(len(trellis.saved) - 1, -1, -1):
        if not fill_segment(topology, emissions, chain, trellis, part, beam, best_path):
            return LOG_ZERO
    return trellis.rows[0, 0] if trellis.low[0] == 0 and trellis.rows[0, 0] > LOG_TINY else LOG_ZERO
