"""The backward half of forward-backward over a chain of models, with HERest's beam.

Row t of the trellis holds, for each state, the log probability of frames t onwards given that
the state emits frame t, and for each model the same given that it is entered just before frame t.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.compiled.simd import (
    LANES,
    QUAD,
    above,
    add,
    bits,
    exp,
    highest,
    load,
    load_quad,
    log,
    maximum,
    minimum,
    narrow,
    quad,
    select,
    splat,
    splat_quad,
    store,
    subtract,
    widen,
)
from hkutools.model.scorer import Emissions, frame_at, quad_scores, request_live, score_requested
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology

_STEPS, _RANGE = 16, 20
SLACK = LANES + 1  # spare columns, since a vector may run past the last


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
    stay: Floats  # (width,) the score of each column's arc to itself
    advance: Floats  # (width,) and to the next column
    beta: Floats  # (width,) a row before its frame is emitted
    scored: Ints  # (width,) see `request_live`; it is cleared for each block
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
        storage[: (segment + 1) * width].reshape(segment + 1, width),
        np.empty((n_frames // segment + 1, width)),
        np.empty(n_frames + 1, np.int64),
        np.empty(n_frames + 1, np.int64),
        column,
        earliest,
        stay,
        advance,
        np.full(width, LOG_ZERO),
        np.empty(width, np.uint8),
        np.empty(len(chain)),
    )


@inline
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


@inline
def _step_back(
    topology: Topology, chain: Ints, trellis: Trellis, later: int, low: int, high: int, best_path: bool
) -> None:
    """Set `trellis.beta` of models `low` to `high` from the row `later`."""
    rows, column, beta = trellis.rows, trellis.column, trellis.beta
    origin = later * rows.shape[1]
    for c in range(column[low] + 1, column[high + 1], LANES):
        staying = add(load(rows, origin + c), load(trellis.stay, c))
        moving = add(load(rows, origin + c + 1), load(trellis.advance, c))
        total = maximum(staying, moving)
        if not best_path:
            ratio = exp(narrow(subtract(minimum(staying, moving), total)))
            total = add(total, widen(log(add(ratio, splat(1.0)))))
        store(beta, c, total)
    row = unsigned(later)
    for q in range(low, high + 1):
        model = chain[unsigned(q)]
        if topology.plain[unsigned(model)]:
            continue
        at, following = column[unsigned(q)] + 1, column[unsigned(q + 1)]
        for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
            i = at + topology.exit_from[a]
            if i < following - 1:
                beta[i] = _combine(beta[i], topology.exit_score[a] + rows[row, following], best_path)
        for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
            i = at + topology.jump_from[a]
            if i >= at:
                beta[i] = _combine(beta[i], topology.jump_score[a] + rows[row, at + topology.jump_to[a]], best_path)


@hot
def _score_live(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, block: int, low: int, high: int
) -> None:
    count, column = signed(0), trellis.column
    for q in range(low, high + 1):
        first, at, n = topology.first[chain[q]], column[q] + 1, column[q + 1] - column[q] - 1
        count = request_live(
            emissions, count, topology.state, first, trellis.beta, at, n, LOG_TINY, trellis.scored, block
        )
    score_requested(emissions, count, block)


@inline
def _emit(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, t: int, now: int, low: int, high: int
) -> bool:
    """Add frame t's scores to `trellis.beta`, into row `now`, and note each model's best `beta`.

    Returns whether a live state had no score, in which case the row is junk.
    """
    origin, frame = now * trellis.rows.shape[1], frame_at(emissions, t)
    missing = 0
    # A model's last quad may spill into the next one's columns, so they are taken in rising order.
    for q in range(low, high + 1):
        at, following = trellis.column[unsigned(q)] + 1, trellis.column[unsigned(q + 1)]
        first = topology.first[unsigned(chain[unsigned(q)])] - at
        peaks = dead = splat_quad(LOG_ZERO)
        left = splat_quad(float(following - at))
        for c in range(at, following, QUAD):
            beta = select(above(left, quad(0.0, 1.0, 2.0, 3.0)), load_quad(trellis.beta, c), dead)
            alive = above(beta, splat_quad(LOG_TINY))
            missing |= bits(alive) & ~trellis.scored[unsigned(c)]
            emitted = add(beta, widen(quad_scores(emissions, frame, topology.state, first + c)))
            store(trellis.rows, origin + c, select(alive, emitted, dead))
            peaks, left = maximum(beta, peaks), subtract(left, splat_quad(float(QUAD)))
        trellis.peak[unsigned(q)] = highest(peaks)
    return missing != 0


@hot
def fill_segment(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, part: int, beam: float, best_path: bool
) -> bool:
    """Compute segment `part` from the row that follows it. False if every path dies."""
    rows, column, peak = trellis.rows, trellis.column, trellis.peak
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
        low, high = trellis.low[t + 1], trellis.high[t + 1]
        if low > 0:
            low -= 1
            for j in range(column[low], column[low + 1]):
                rows[later, unsigned(j)] = LOG_ZERO
        _step_back(topology, chain, trellis, t - origin + 1, low, high, best_path)
        if t == top - 1 or t % LANES == LANES - 1:
            for c in range(column[high + 1]):
                trellis.scored[c] = 0
        while _emit(topology, emissions, chain, trellis, t, t - origin, low, high):
            _score_live(topology, emissions, chain, trellis, t // LANES, low, high)
        best = LOG_ZERO
        rows[now, column[high + 1]] = LOG_ZERO
        for q in range(high, low - 1, -1):
            model, at = unsigned(chain[unsigned(q)]), column[unsigned(q)] + 1
            best, entry = max(best, peak[unsigned(q)]), topology.enter[model] + rows[now, unsigned(at)]
            if topology.tee[model] > LOG_TINY:
                entry = _combine(entry, topology.tee[model] + rows[now, unsigned(column[unsigned(q + 1)])], best_path)
            if not topology.plain[model]:
                for a in range(topology.jump_start[model], topology.jump_start[model + unsigned(1)]):
                    if topology.jump_from[a] < 0:
                        entry = _combine(entry, topology.jump_score[a] + rows[now, at + topology.jump_to[a]], best_path)
            rows[now, unsigned(at - 1)] = max(entry, LOG_ZERO)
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
