"""The backward pass of forward-backward over a chain of models, with HERest's beam. See storage.py for the trellis."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.model.scorer import frame_at, quad_scores, request_live, score_requested
from hkutools.runtime.compiled.jit import hot, inline, signed, unsigned
from hkutools.runtime.compiled.simd import (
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
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology
from hkutools.search.trellis.storage import Recursion, Trellis

_STEPS, _RANGE = 16, 20


def _log_add_table() -> Floats:
    """Tabulate quadratic pieces of log(1 + exp(-x)), good to 2e-7; zero from _RANGE on."""
    left = np.arange(_STEPS * _RANGE)
    a, b, c = (np.log1p(np.exp(-(left + part) / _STEPS)) for part in (0, 0.5, 1))
    return np.vstack([np.stack([a, 4 * b - 3 * a - c, 2 * (a + c) - 4 * b], axis=1), np.zeros(3)])


_TABLE = _log_add_table()


@hot
def _combine(a: float, b: float, best_path: bool) -> float:
    """Combine two log probabilities: their maximum if `best_path` (Viterbi), and otherwise their log-add."""
    larger = a if a > b else b
    if best_path:
        return larger
    x = abs(a - b) * _STEPS
    x = x if x < _STEPS * _RANGE else float(_STEPS * _RANGE)
    piece = np.uint32(np.int32(x))
    x -= piece
    return larger + _TABLE[piece, 0] + x * (_TABLE[piece, 1] + x * _TABLE[piece, 2])


@inline
def _pass_over_tees(topology: Topology, trellis: Trellis, row: int, low: int, filled: int) -> int:
    """Widen the beam to the tee models before `low`, which can be passed without a frame. Returns the new `low`.

    The row already has values for the models from `filled` on.
    """
    chain = trellis.chain
    while low > 0 and topology.tee[chain[low - 1]] > LOG_TINY:
        low -= 1
        if low < filled:
            entry, following = trellis.column[low], trellis.column[low + 1]
            for j in range(entry, following):
                trellis.rows[row, j] = LOG_ZERO
            trellis.rows[row, entry] = topology.tee[chain[low]] + trellis.rows[row, following]
    return low


@inline
def _step_back(recursion: Recursion, trellis: Trellis, later: int, low: int, high: int) -> None:
    """Set `trellis.beta` (width,) of models `low` to `high` from the row `later`."""
    topology, best_path = recursion.topology, recursion.best_path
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
        model = trellis.chain[unsigned(q)]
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
def _score_live(recursion: Recursion, trellis: Trellis, t: int, low: int, high: int) -> None:
    """Score, for the block of frame t, the states of models `low` to `high` that are active in `trellis.beta`."""
    topology, emissions = recursion.topology, recursion.emissions
    frame, count = frame_at(emissions, t), signed(0)
    for q in range(low, high + 1):
        model, at = trellis.chain[q], trellis.column[q] + 1
        states = topology.state[topology.first[model] : topology.first[model + 1]]
        count = request_live(emissions, count, frame, states, trellis.beta, trellis.scored, at, LOG_TINY)
    score_requested(emissions, count, frame.block)


@inline
def _emit(recursion: Recursion, trellis: Trellis, t: int, now: int, low: int, high: int) -> bool:
    """Add frame t's scores to `trellis.beta` (width,), into row `now`, and note each model's best `beta`.

    Returns whether an active state had no score, in which case the row must be computed again.
    """
    topology, emissions = recursion.topology, recursion.emissions
    origin, frame = now * trellis.rows.shape[1], frame_at(emissions, t)
    missing = 0
    # A model's last quad may spill into the next one's columns, so they are taken in rising order.
    for q in range(low, high + 1):
        at, following = trellis.column[unsigned(q)] + 1, trellis.column[unsigned(q + 1)]
        first = topology.first[unsigned(trellis.chain[unsigned(q)])] - at
        peaks = dead = splat_quad(LOG_ZERO)
        left = splat_quad(float(following - at))
        for c in range(at, following, QUAD):
            beta = select(above(left, quad(0.0, 1.0, 2.0, 3.0)), load_quad(trellis.beta, c), dead)
            alive = above(beta, splat_quad(LOG_TINY))
            missing |= bits(alive) & ~trellis.scored[unsigned(c)]
            emitted = add(beta, widen(quad_scores(emissions, frame, topology.state, first + c)))
            store(trellis.rows, origin + c, select(alive, emitted, dead))
            peaks = maximum(beta, peaks)
            left = subtract(left, splat_quad(float(QUAD)))
        trellis.peak[unsigned(q)] = highest(peaks)
    return missing != 0


@inline
def _enter(recursion: Recursion, trellis: Trellis, now: int, low: int, high: int) -> float:
    """Fill in the entry states of models `low` to `high` in row `now`, and return the best of their peaks."""
    topology, best_path = recursion.topology, recursion.best_path
    rows, column, row = trellis.rows, trellis.column, unsigned(now)
    best = LOG_ZERO
    rows[row, column[high + 1]] = LOG_ZERO
    for q in range(high, low - 1, -1):
        model, at = unsigned(trellis.chain[unsigned(q)]), column[unsigned(q)] + 1
        best = max(best, trellis.peak[unsigned(q)])
        entry = topology.enter[model] + rows[row, unsigned(at)]
        if topology.tee[model] > LOG_TINY:
            entry = _combine(entry, topology.tee[model] + rows[row, unsigned(column[unsigned(q + 1)])], best_path)
        if not topology.plain[model]:
            for a in range(topology.jump_start[model], topology.jump_start[model + unsigned(1)]):
                if topology.jump_from[a] < 0:
                    entry = _combine(entry, topology.jump_score[a] + rows[row, at + topology.jump_to[a]], best_path)
        rows[row, unsigned(at - 1)] = max(entry, LOG_ZERO)
    return best


@inline
def _start_segment(topology: Topology, trellis: Trellis, part: int) -> int:
    """Set the row that follows segment `part`, and return its time."""
    rows, n_models = trellis.rows, len(trellis.chain)
    segment, n_frames = len(rows) - 1, len(trellis.low) - 1
    if (part + 1) * segment <= n_frames:
        for j in range(rows.shape[1]):
            rows[segment, j] = trellis.saved[part + 1, j]
        return (part + 1) * segment
    last_row = n_frames - part * segment
    rows[last_row, trellis.column[-1]] = 0.0
    trellis.high[n_frames] = n_models - 1
    trellis.low[n_frames] = _pass_over_tees(topology, trellis, last_row, n_models, n_models)
    return n_frames


@hot
def fill_segment(recursion: Recursion, trellis: Trellis, part: int, beam: float) -> bool:
    """Compute the rows (segment, width) of segment `part` from the row that follows it. False if every path dies."""
    rows, column, peak = trellis.rows, trellis.column, trellis.peak
    origin, top = part * (len(rows) - 1), _start_segment(recursion.topology, trellis, part)
    for t in range(top - 1, origin - 1, -1):
        now = t - origin
        low, high = trellis.low[t + 1], trellis.high[t + 1]
        if low > 0:
            low -= 1
            for j in range(column[low], column[low + 1]):
                rows[unsigned(now + 1), unsigned(j)] = LOG_ZERO
        _step_back(recursion, trellis, now + 1, low, high)
        if t == top - 1 or t % LANES == LANES - 1:
            for c in range(column[high + 1]):
                trellis.scored[c] = 0
        while _emit(recursion, trellis, t, now, low, high):
            _score_live(recursion, trellis, t, low, high)
        best = _enter(recursion, trellis, now, low, high)
        if best < LOG_TINY:
            return False
        filled, floor = low, max(best - beam, LOG_TINY)
        while high >= low and (peak[high] < floor or trellis.earliest[high] > t):
            high -= 1
        while low <= high and peak[low] < floor:
            low += 1
        if high < low:
            return False
        rows[unsigned(now), column[high + 1]] = LOG_ZERO
        # HERest's beam takes in one more model a frame, tee or not. In fast speech that shows in the results.
        if beam == np.inf or t == 0:
            low = _pass_over_tees(recursion.topology, trellis, now, low, filled)
        trellis.low[t], trellis.high[t] = low, high
    for j in range(rows.shape[1]):
        trellis.saved[part, j] = rows[0, j]
    return True


@hot
def backward(recursion: Recursion, trellis: Trellis, beam: float) -> float:
    """Run the backward pass, and return the log likelihood or LOG_ZERO. The first segment stays in `trellis.rows`."""
    if len(trellis.chain) == 0 or trellis.earliest[-1] >= len(trellis.low):
        return LOG_ZERO
    segment, n_frames = len(trellis.rows) - 1, len(trellis.low) - 1
    for part in range(len(trellis.saved) - 1, -1, -1):
        if not fill_segment(recursion, trellis, part, beam):
            return LOG_ZERO
        recursion.progress[0] += min(segment, n_frames - part * segment)
    return trellis.rows[0, 0] if trellis.low[0] == 0 and trellis.rows[0, 0] > LOG_TINY else LOG_ZERO
