"""Forward-backward: which Gaussian emitted which frame, given each utterance's chain of models.

The backward pass (see backward.py) makes the posterior a Markov chain of its own. The forward
pass pushes probability along that chain, and so visits only the few states that matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.compiled.jit import hot, inline, inner, kernel, signed, unsigned
from hkutools.compiled.simd import LANES
from hkutools.model.scorer import (
    Emissions,
    Mixtures,
    component_posterior,
    component_posteriors,
    longest,
    new_emissions,
    set_frames,
)
from hkutools.search.acoustics import Acoustics
from hkutools.search.backward import SLACK, Trellis, backward, fill_segment, new_trellis
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology

MIN_OCCUPANCY = math.exp(-10)  # as in HERest
TRELLIS_CELLS = 2**23  # 64 MB; longer utterances are done in segments
_NEGLIGIBLE = 1e-7


@dataclass
class Occupancies:
    """Entry i says that `component[i]` emitted row `frame[i]` with probability `weight[i]`."""

    log_likelihood: Floats  # (utterances,) -inf where there is no path
    entry_start: Ints  # (utterances + 1,) each utterance's entries are contiguous
    frame: Ints
    component: Ints
    weight: Floats
    transitions: Floats  # expected counts over all utterances, laid out as Topology.matrices
    position: Ints  # (frames,) the likeliest state, counted along the chain with each entry as a state too
    remaining: Floats  # (frames,) the log probability of this frame and the rest, from that state

    @property
    def aligned(self) -> Bools:
        """(utterances,) whether each had a path."""
        found: Bools = np.isfinite(self.log_likelihood)
        return found


class Tally(NamedTuple):
    """Where the forward pass leaves its results."""

    transitions: Floats
    position: Ints
    remaining: Floats
    pending: Floats  # (states, LANES) the current block's state occupancies
    touched: Ints  # (states + 1,) how many rows of `pending` are in use, then which
    listed: Bools  # (states,)
    min_occupancy: float  # the smallest occupancy worth an entry


class Entries(NamedTuple):
    frame: Ints
    component: Ints
    weight: Floats

    def first(self, count: int) -> Entries:
        return Entries(self.frame[:count], self.component[:count], self.weight[:count])


@inner
def new_tally(topology: Topology, n_states: int, n_frames: int, min_occupancy: float) -> Tally:
    return Tally(
        np.zeros(len(topology.matrices)),
        np.zeros(n_frames, np.int32),
        np.zeros(n_frames),
        np.zeros((n_states, LANES), np.float32),
        np.zeros(n_states + 1, np.int64),
        np.zeros(n_states, np.bool_),
        min_occupancy,
    )


@inner
def new_entries(room: int) -> Entries:
    return Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))


@inner
def _enlarged(entries: Entries, used: int, room: int) -> Entries:
    larger = new_entries(room)
    for i in range(used):
        larger.frame[i], larger.component[i] = entries.frame[i], entries.component[i]
        larger.weight[i] = entries.weight[i]
    return larger


@inline
def _share_out(
    matrices: Floats, cell: int, first: int, end: int, row: Floats, entry: int, mass: float, best_path: bool,
    out: Floats, counts: Floats,
) -> None:  # fmt: skip
    """Divide one state's probability among its arcs `first` to `end`. Arc j leads to column entry + j."""
    best, winner = LOG_TINY, -1
    for j in range(first, end):
        onward = matrices[unsigned(cell + j)] + row[unsigned(entry + j)]
        if onward > best and matrices[unsigned(cell + j)] > LOG_TINY:
            best, winner = onward, j
    if winner < 0:
        return
    total, last_ratio, last = 1.0, 0.0, -1
    for j in range(first, first if best_path else end):
        gap = matrices[unsigned(cell + j)] + row[unsigned(entry + j)] - best
        if j != winner and gap > -18 and matrices[unsigned(cell + j)] > LOG_TINY:
            last_ratio, last = math.exp(gap), j
            total += last_ratio
    mass /= total
    out[unsigned(entry + winner)] += mass
    counts[unsigned(cell + winner)] += mass
    for j in range(first, last + 1):
        gap = matrices[unsigned(cell + j)] + row[unsigned(entry + j)] - best
        if j != winner and gap > -18 and matrices[unsigned(cell + j)] > LOG_TINY:
            share = mass * (last_ratio if j == last else math.exp(gap))
            out[unsigned(entry + j)] += share
            counts[unsigned(cell + j)] += share


@inline
def _step(
    topology: Topology, chain: Ints, trellis: Trellis, t: int, offset: int, best_path: bool,
    before: Floats, after: Floats, span: Ints, tally: Tally,
) -> None:  # fmt: skip
    """Move the occupancies `before` frame t on to frame t.

    `span` holds the first model that has any, and the first and the last such column.
    """
    row, column = trellis.rows[t % (len(trellis.rows) - 1)], trellis.column
    final = t == len(trellis.low) - 1
    q, lowest, last = span[0], span[1], span[2]
    span[0], span[1], span[2] = len(chain), len(after), -1
    likeliest, alive = 0.0, False
    while q < len(chain) and (column[q] <= last or after[column[q]] > 0):
        model, entry, following = chain[q], column[q], column[q + 1]
        begin, end = max(entry + 1, lowest), min(following, last + 1)
        # The entry's probability arrives within this step, from the model before.
        peak = before[entry] = after[entry]
        after[entry] = 0.0
        for c in range(begin, end):
            peak = max(peak, before[unsigned(c)])
        # As in HERest, a model is dropped once all its occupancies are small, unless a live tee leads to it.
        alive = peak > tally.min_occupancy or (alive and topology.tee[chain[q - 1]] > LOG_TINY)
        inside = alive and trellis.low[t] - 1 <= q <= trellis.high[t]
        rows, n = topology.first[model] + model, following - entry + 1
        reached, beyond = n, 0
        for c in range(begin - 1, max(begin, end)):
            i = 0 if c < begin else c - entry
            mass, before[unsigned(entry + i)] = before[unsigned(entry + i)], 0.0
            if inside and mass > _NEGLIGIBLE:
                first, stop = topology.reach[unsigned(rows + i), 0], topology.reach[unsigned(rows + i), 1]
                cell, reached, beyond = topology.cell[model] + i * n, min(reached, first), max(beyond, stop)
                _share_out(topology.matrices, cell, first, stop, row, entry, mass, best_path, after, tally.transitions)
        for c in range(entry + reached, entry if final else min(entry + beyond, following)):
            mass = after[unsigned(c)]
            if mass > 0:
                span[0], span[1], span[2] = min(span[0], q), min(span[1], c), c
                if mass > likeliest:
                    likeliest = mass
                    tally.position[unsigned(offset + t)], tally.remaining[unsigned(offset + t)] = c, row[unsigned(c)]
                if mass > tally.min_occupancy:
                    state = topology.state[unsigned(topology.first[model] + c - entry - 1)]
                    tally.pending[state, unsigned(t % LANES)] += mass
                    if not tally.listed[state]:
                        tally.listed[state] = True
                        tally.touched[0] += 1
                        tally.touched[tally.touched[0]] = state
        q += 1


@hot
def _flush(emissions: Emissions, tally: Tally, block: int, offset: int, entries: Entries, used: int) -> int:
    """Split a block's state occupancies among the components, and list them."""
    start = emissions.mixtures.start
    for k in range(1, tally.touched[0] + 1):
        state = unsigned(tally.touched[k])
        first, count = start[state], start[state + unsigned(1)] - start[state]
        if count > 1:
            component_posteriors(emissions, signed(state), block)
        for lane in range(LANES):
            mass = tally.pending[state, lane]
            if mass > 0:
                tally.pending[state, lane] = 0.0
                for m in range(count):
                    weight, at = mass * component_posterior(emissions, m, lane) if count > 1 else mass, unsigned(used)
                    entries.frame[at], entries.component[at] = offset + block * LANES + lane, first + m
                    entries.weight[at] = weight
                    used += weight > tally.min_occupancy
        tally.listed[state] = False
    tally.touched[0] = 0
    return used


@hot
def _steps(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, beam: float, best_path: bool,
    block: int, offset: int, mass: Floats, span: Ints, tally: Tally,
) -> None:  # fmt: skip
    segment = len(trellis.rows) - 1
    for t in range(block * LANES, min((block + 1) * LANES, len(trellis.low))):
        if t > 0 and t % segment == 0:
            fill_segment(topology, emissions, chain, trellis, t // segment, beam, best_path)
            # That pass ends before it clears the model just outside its first row's beam.
            low = trellis.low[t]
            for j in range(trellis.column[max(low - 1, 0)], trellis.column[low]):
                trellis.rows[0, j] = LOG_ZERO
        _step(topology, chain, trellis, t, offset, best_path, mass[1 - t % 2], mass[t % 2], span, tally)


@inner
def forward(
    topology: Topology, emissions: Emissions, chain: Ints, trellis: Trellis, beam: float, best_path: bool,
    offset: int, tally: Tally, entries: Entries, used: int,
) -> tuple[Entries, int]:  # fmt: skip
    """After a successful `backward`, append the utterance's entries; its frames start at `offset`."""
    mass = np.zeros((2, trellis.rows.shape[1]))
    mass[0, 0] = 1.0
    span = np.zeros(3, np.int64)
    for block in range((len(trellis.low) + LANES - 1) // LANES):
        _steps(topology, emissions, chain, trellis, beam, best_path, block, offset, mass, span, tally)
        needed, start = used + 1, emissions.mixtures.start
        for k in range(1, tally.touched[0] + 1):
            needed += (start[tally.touched[k] + 1] - start[tally.touched[k]]) * LANES
        if needed > len(entries.frame):
            entries = _enlarged(entries, used, needed + needed // 2)
        used = _flush(emissions, tally, block, offset, entries, used)
    return entries, used


@kernel
def _run(
    topology: Topology, table: Mixtures, frames: Floats, starts: Ints, chains: Ints, chain_starts: Ints,
    beams: Floats, best_path: bool, min_occupancy: float, storage: Floats, log_likelihood: Floats, entry_start: Ints,
) -> tuple[Entries, Tally]:  # fmt: skip
    emissions = new_emissions(table, longest(starts), signed(1))
    tally = new_tally(topology, len(table.start) - 1, len(frames), min_occupancy)
    entries, used = new_entries(12 * len(frames)), signed(0)
    for u in range(len(starts) - 1):
        chain = chains[chain_starts[u] : chain_starts[u + 1]]
        set_frames(emissions, frames[starts[u] : starts[u + 1]])
        trellis = new_trellis(topology, chain, starts[u + 1] - starts[u], storage)
        for beam in beams:
            total = backward(topology, emissions, chain, trellis, beam, best_path)
            if total > LOG_TINY:
                log_likelihood[u] = total
                entries, used = forward(
                    topology, emissions, chain, trellis, beam, best_path, starts[u], tally, entries, used
                )
                break
        entry_start[u + 1] = used
    return entries, tally


def forward_backward(
    acoustics: Acoustics,
    frames: Floats,
    starts: Ints,
    chains: Sequence[Ints],
    beam: Beam = NO_BEAM,
    best_path: bool = False,
    min_occupancy: float = MIN_OCCUPANCY,
) -> Occupancies:
    """Align each utterance, rows starts[u]:starts[u + 1] of `frames`, with its chain of models.

    With `best_path` all the probability goes to the best state sequence.
    """
    frames, starts = acoustics.checked(frames, starts)
    joined = np.concatenate([np.empty(0, np.int64), *chains]).astype(np.int64)
    if len(chains) != len(starts) - 1 or not np.all((joined >= 0) & (joined < len(acoustics.topology.tee))):
        raise ValueError(f"expected {len(starts) - 1} chains of indices of the set's models")
    chain_starts = np.cumsum([0, *map(len, chains)], dtype=np.int64)
    log_likelihood = np.full(len(chains), -np.inf)
    entry_start = np.zeros(len(chains) + 1, np.int64)
    first = acoustics.topology.first
    columns = np.concatenate([[0], np.cumsum(first[joined + 1] - first[joined] + 1)])[chain_starts]
    cells = min(TRELLIS_CELLS, int(((np.diff(starts) + 2) * (np.diff(columns) + SLACK)).max(initial=0)))
    entries, tally = _run(
        acoustics.topology, acoustics.mixtures, frames, starts, joined, chain_starts,
        np.array(beam.widths()), best_path, min_occupancy, np.empty(cells), log_likelihood, entry_start,
    )  # fmt: skip
    frame, component, weight = entries.first(entry_start[-1])
    return Occupancies(
        log_likelihood, entry_start, frame, component, weight, tally.transitions, tally.position, tally.remaining
    )
