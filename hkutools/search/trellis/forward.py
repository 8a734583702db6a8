"""The forward pass of forward-backward, which gives the state and component occupancies.

Given the backward probabilities, the posterior over state sequences is itself a Markov chain. This pass propagates
occupancy along that chain, in place of alphas, and so visits only the few states that matter.
"""

import math
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.model.scorer import Emissions, component_posterior, component_posteriors
from hkutools.runtime.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology
from hkutools.search.trellis.backward import fill_segment
from hkutools.search.trellis.storage import Recursion, Trellis

MIN_OCCUPANCY = math.exp(-10)  # as in HERest
_NEGLIGIBLE = 1e-7  # a probability that is not passed on
_NEGLIGIBLE_GAP = -18.0  # an arc current far below a state's best gets no share


class OccupancyAccumulator(NamedTuple):
    """The statistics that the forward pass accumulates. The first three are as in `Occupancies`."""

    transitions: Floats  # (cells of all matrices,)
    position: Ints  # (frames,)
    remaining: Floats  # (frames,)
    pending: Floats  # (states, LANES) the state occupancies of the block of frames in hand
    is_pending: Bools  # (states,) whether the state has pending occupancies
    pending_states: Ints  # (states,) a list of the states that have pending occupancies
    n_pending: Ints  # (1,) the length of that list
    min_occupancy: float  # the smallest occupancy worth an entry


class Entries(NamedTuple):
    """Sparse Gaussian posteriors: entry i says that `component[i]` emitted `frame[i]` with probability `weight[i]`."""

    frame: Ints
    component: Ints
    weight: Floats

    def first(self, count: int) -> Entries:
        """Return the first `count` entries, without the spare room."""
        return Entries(self.frame[:count], self.component[:count], self.weight[:count])


class _Span(NamedTuple):
    """The range of trellis columns in which a frame's occupancies are not zero."""

    first_model: int
    first_column: int
    last_column: int


class _Step(NamedTuple):
    """The vectors that one step of the forward recursion reads and writes."""

    t: int
    row: Floats  # (width,) the frame's backward scores
    before: Floats  # (width,) the occupancies of the frame before, which are used up
    after: Floats  # (width,) the occupancies of the current frame


class _Arcs(NamedTuple):
    """The arcs out of one state. Arc j has the cell `cell` + j, and leads to the column `entry` + j."""

    first: int
    end: int
    cell: int
    entry: int


@inner
def new_accumulator(topology: Topology, n_states: int, n_frames: int, min_occupancy: float) -> OccupancyAccumulator:
    """Allocate an empty accumulator for a batch of `n_frames` in all."""
    return OccupancyAccumulator(
        transitions=np.zeros(len(topology.matrices)),
        position=np.zeros(n_frames, np.int32),
        remaining=np.zeros(n_frames),
        pending=np.zeros((n_states, LANES), np.float32),
        is_pending=np.zeros(n_states, np.bool_),
        pending_states=np.zeros(n_states, np.int64),
        n_pending=np.zeros(1, np.int64),
        min_occupancy=min_occupancy,
    )


@inner
def new_entries(room: int) -> Entries:
    """Allocate `room` uninitialised entries."""
    return Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))


@inner
def _enlarged(entries: Entries, used: int, room: int) -> Entries:
    """Copy the first `used` entries into new arrays of (room,)."""
    larger = new_entries(room)
    for i in range(used):
        larger.frame[i] = entries.frame[i]
        larger.component[i] = entries.component[i]
        larger.weight[i] = entries.weight[i]
    return larger


@inline
def _distribute(recursion: Recursion, step: _Step, arcs: _Arcs, mass: float, counts: Floats) -> None:
    """Divide one state's probability among its arcs, into `step.after` (width,) and `counts` (cells,)."""
    matrices, row, out = recursion.topology.matrices, step.row, step.after
    cell, entry = arcs.cell, arcs.entry
    best, winner = LOG_TINY, -1
    for j in range(arcs.first, arcs.end):
        onward = matrices[unsigned(cell + j)] + row[unsigned(entry + j)]
        if onward > best and matrices[unsigned(cell + j)] > LOG_TINY:
            best, winner = onward, j
    if winner < 0:
        return
    # There is seldom more than one other arc worth a share, so the last one's exp is kept.
    total, last_ratio, last = 1.0, 0.0, -1
    if not recursion.best_path:
        for j in range(arcs.first, arcs.end):
            gap = matrices[unsigned(cell + j)] + row[unsigned(entry + j)] - best
            if j != winner and gap > _NEGLIGIBLE_GAP and matrices[unsigned(cell + j)] > LOG_TINY:
                last_ratio, last = math.exp(gap), j
                total += last_ratio
    mass /= total
    out[unsigned(entry + winner)] += mass
    counts[unsigned(cell + winner)] += mass
    for j in range(arcs.first, last + 1):
        gap = matrices[unsigned(cell + j)] + row[unsigned(entry + j)] - best
        if j != winner and gap > _NEGLIGIBLE_GAP and matrices[unsigned(cell + j)] > LOG_TINY:
            share = mass * (last_ratio if j == last else math.exp(gap))
            out[unsigned(entry + j)] += share
            counts[unsigned(cell + j)] += share


@inline
def _add_occupancy(sums: OccupancyAccumulator, state: int, t: int, mass: float) -> None:
    """Note a state's occupancy in frame t, until its block is split among the components."""
    sums.pending[state, unsigned(t % LANES)] += mass
    if not sums.is_pending[state]:
        sums.is_pending[state] = True
        sums.pending_states[sums.n_pending[0]] = state
        sums.n_pending[0] += 1


@inline
def _propagate(
    recursion: Recursion, step: _Step, model: int, entry: int, begin: int, end: int, counts: Floats
) -> tuple[int, int]:
    """Share out the probability of a model's entry and of its columns `begin` to `end`. Returns the columns reached."""
    topology = recursion.topology
    first_row, matrix_size = topology.first[model] + model, topology.first[model + 1] - topology.first[model] + 2
    reached, beyond = matrix_size, 0
    for c in range(begin - 1, max(begin, end)):
        i = 0 if c < begin else c - entry
        mass = step.before[unsigned(entry + i)]
        step.before[unsigned(entry + i)] = 0.0
        if mass > _NEGLIGIBLE:
            arcs = _Arcs(
                first=topology.reach[unsigned(first_row + i), 0],
                end=topology.reach[unsigned(first_row + i), 1],
                cell=topology.cell[model] + i * matrix_size,
                entry=entry,
            )
            _distribute(recursion, step, arcs, mass, counts)
            reached, beyond = min(reached, arcs.first), max(beyond, arcs.end)
    return entry + reached, entry + min(beyond, matrix_size - 1)


@inline
def _clear(values: Floats, begin: int, end: int) -> None:
    """Set a range of `values` (width,) to zero."""
    for c in range(begin, end):
        values[unsigned(c)] = 0.0


@inline
def _step(
    recursion: Recursion, trellis: Trellis, step: _Step, span: _Span, sums: OccupancyAccumulator, offset: int
) -> _Span:
    """Move the occupancies in `span` on to frame t, which is frame `offset` + t of the batch. Returns the new span."""
    topology, chain, column = recursion.topology, trellis.chain, trellis.column
    t, row, before, after = step
    final = t == len(trellis.low) - 1
    # Under a narrow -c, what is dropped is large enough for HERest's exact rules to show in the models.
    strict, last_live = sums.min_occupancy > MIN_OCCUPANCY, -1
    if strict:
        for c in range(span.first_column, span.last_column + 1):
            last_live = c if before[unsigned(c)] > sums.min_occupancy else last_live
    first_model, first_column, last_column = len(chain), len(after), -1
    likeliest, alive = 0.0, False
    q = span.first_model
    while q < len(chain) and (column[q] <= span.last_column or after[column[q]] > 0):
        model, entry = chain[q], column[q]
        begin, end = max(entry + 1, span.first_column), min(column[q + 1], span.last_column + 1)
        # The entry's probability arrives within current step, from the model before.
        peak = before[entry] = after[entry]
        after[entry] = 0.0
        for c in range(begin, end):
            peak = max(peak, before[unsigned(c)])
        # As in HERest, a model is dropped once all its occupancies are small, unless a live tee leads to it.
        is_kept = alive and (entry < last_live or topology.tee[chain[q - 1]] > LOG_TINY)
        alive = peak > sums.min_occupancy or is_kept
        if not alive:
            before[entry] = 0.0
        if (alive or strict) and trellis.low[t] - 1 <= q <= trellis.high[t]:
            begin, end = _propagate(recursion, step, model, entry, begin, end, sums.transitions)
            if not alive:  # it keeps nothing, but the probability that has just left it goes on
                _clear(after, begin, end)
        else:
            before[entry] = 0.0
            _clear(before, begin, end)
            end = begin
        for c in range(begin, begin if final else end):
            mass = after[unsigned(c)]
            if mass > 0:
                first_model, first_column, last_column = min(first_model, q), min(first_column, c), c
                if mass > likeliest:
                    likeliest = mass
                    sums.position[unsigned(offset + t)] = c
                    sums.remaining[unsigned(offset + t)] = row[unsigned(c)]
                if mass > sums.min_occupancy:
                    _add_occupancy(sums, topology.state[unsigned(topology.first[model] + c - entry - 1)], t, mass)
        q += 1
    return _Span(first_model, first_column, last_column)


@hot
def _flush(
    emissions: Emissions, sums: OccupancyAccumulator, block: int, offset: int, entries: Entries, used: int
) -> int:
    """Split a block's state occupancies among the components, and list them. Returns the new number of entries."""
    start = emissions.mixtures.start
    for k in range(sums.n_pending[0]):
        state = unsigned(sums.pending_states[k])
        first, count = start[state], start[state + unsigned(1)] - start[state]
        if count > 1:
            component_posteriors(emissions, signed(state), block)
        for lane in range(LANES):
            mass = sums.pending[state, lane]
            if mass > 0:
                sums.pending[state, lane] = 0.0
                for m in range(count):
                    weight = mass * component_posterior(emissions, m, lane) if count > 1 else mass
                    entries.frame[unsigned(used)] = offset + block * LANES + lane
                    entries.component[unsigned(used)] = first + m
                    entries.weight[unsigned(used)] = weight
                    used += weight > sums.min_occupancy
        sums.is_pending[state] = False
    sums.n_pending[0] = 0
    return used


class _ForwardPass(NamedTuple):
    """The settings and the working vectors of one utterance's forward pass."""

    beam: float  # the beam width that the backward pass used
    offset: int  # the utterance's first frame in the batch
    mass: Floats  # (2, width) the occupancies of the even and of the odd frames


@hot
def _step_block(
    recursion: Recursion, trellis: Trellis, current: _ForwardPass, block: int, span: _Span, sums: OccupancyAccumulator
) -> _Span:
    """Step through one block of frames, computing each segment of backward scores again as it is reached."""
    segment = len(trellis.rows) - 1
    for t in range(block * LANES, min((block + 1) * LANES, len(trellis.low))):
        if t > 0 and t % segment == 0:
            fill_segment(recursion, trellis, t // segment, current.beam)
            # That pass ends before it clears the model just outside its first row's beam.
            low = trellis.low[t]
            for j in range(trellis.column[max(low - 1, 0)], trellis.column[low]):
                trellis.rows[0, j] = LOG_ZERO
        step = _Step(t=t, row=trellis.rows[t % segment], before=current.mass[1 - t % 2], after=current.mass[t % 2])
        span = _step(recursion, trellis, step, span, sums, current.offset)
    return span


@inner
def forward(
    recursion: Recursion,
    trellis: Trellis,
    beam: float,
    offset: int,
    sums: OccupancyAccumulator,
    entries: Entries,
    used: int,
) -> tuple[Entries, int]:
    """After a successful `backward` with current beam, append the utterance's entries; its frames start at `offset`.

    Returns the entries, which are new arrays if they had to grow, and how many are in use.
    """
    current = _ForwardPass(beam, offset, np.zeros((2, trellis.rows.shape[1])))
    current.mass[0, 0] = 1.0
    span, start = _Span(signed(0), signed(0), signed(0)), recursion.emissions.mixtures.start
    for block in range((len(trellis.low) + LANES - 1) // LANES):
        span = _step_block(recursion, trellis, current, block, span, sums)
        needed = used + 1
        for k in range(sums.n_pending[0]):
            state = sums.pending_states[k]
            needed += (start[state + 1] - start[state]) * LANES
        if needed > len(entries.frame):
            entries = _enlarged(entries, used, needed + needed // 2)
        used = _flush(recursion.emissions, sums, block, offset, entries, used)
        recursion.progress[0] += LANES
    return entries, used
