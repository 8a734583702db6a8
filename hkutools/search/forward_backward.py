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
from hkutools.jit import hot, inner, kernel, signed
from hkutools.model.scorer import Emissions, Mixtures, component_posteriors, new_emissions, set_frames
from hkutools.model.simd import LANES
from hkutools.search.acoustics import Acoustics
from hkutools.search.backward import Trellis, backward, fill_segment, new_trellis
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
    least: float  # the smallest occupancy worth an entry


class Entries(NamedTuple):
    frame: Ints
    component: Ints
    weight: Floats

    def first(self, count: int) -> Entries:
        return Entries(self.frame[:count], self.component[:count], self.weight[:count])


@inner
def new_tally(topology: Topology, n_states: int, n_frames: int, least: float) -> Tally:
    return Tally(
        np.zeros(len(topology.matrices)),
        np.zeros(n_frames, np.int32),
        np.zeros(n_frames),
        np.zeros((n_states, LANES), np.float32),
        np.zeros(n_states + 1, np.int64),
        np.zeros(n_states, np.bool_),
        least,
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


@hot
def _share_out(
    matrices: Floats,
    cell: int,
    n: int,
    row: Floats,
    entry: int,
    mass: float,
    best_path: bool,
    out: Floats,
    counts: Floats,
) -> None:
    """Divide one state's probability among its arcs. Arc j leads to column entry + j."""
    best, winner = LOG_TINY, 0
    for j in range(1, n):
        if matrices[cell + j] > LOG_TINY and matrices[cell + j] + row[entry + j] > best:
            best, winner = matrices[cell + j] + row[entry + j], j
    if winner == 0:
        return
    total = 1.0
    others = False
    if not best_path:
        for j in range(1, n):
            if j != winner and matrices[cell + j] > LOG_TINY and matrices[cell + j] + row[entry + j] > best - 18:
                total += math.exp(matrices[cell + j] + row[entry + j] - best)
                others = True
    mass /= total
    out[entry + winner] += mass
    counts[cell + winner] += mass
    if others:
        for j in range(1, n):
            if j != winner and matrices[cell + j] > LOG_TINY and matrices[cell + j] + row[entry + j] > best - 18:
                share = mass * math.exp(matrices[cell + j] + row[entry + j] - best)
                out[entry + j] += share
                counts[cell + j] += share


@hot
def _step(
    topology: Topology, chain: Ints, trellis: Trellis, t: int, offset: int, best_path: bool,
    before: Floats, after: Floats, span: Ints, tally: Tally,
) -> None:  # fmt: skip
    """Move the occupancies `before` frame t on to frame t. `span` holds the models that have any."""
    row, column = trellis.rows[t % (len(trellis.rows) - 1)], trellis.column
    final = t == len(trellis.low) - 1
    q, last = span[0], span[1]
    span[0], span[1] = len(chain), -1
    likeliest, alive = 0.0, False
    while q < len(chain) and (q <= last or after[column[q]] > 0):
        model, entry = chain[q], column[q]
        n = column[q + 1] - entry + 1
        # As in HERest, a model is dropped once all its occupancies are small, unless a live tee leads to it.
        peak = after[entry]
        for i in range(1, n - 1):
            peak = max(peak, before[entry + i])
        alive = peak > tally.least or (alive and topology.tee[chain[q - 1]] > LOG_TINY)
        for i in range(n - 1):
            # The entry's probability arrives within this step, from the model before.
            source = after if i == 0 else before
            mass = source[entry + i]
            if mass > 0:
                source[entry + i] = 0.0
                if alive and mass > _NEGLIGIBLE and trellis.low[t] - 1 <= q <= trellis.high[t]:
                    cell = topology.cell[model] + i * n
                    _share_out(topology.matrices, cell, n, row, entry, mass, best_path, after, tally.transitions)
        for j in range(n - 2):
            mass = after[entry + 1 + j]
            if mass > 0 and not final:
                span[0], span[1] = min(span[0], q), q
                if mass > likeliest:
                    likeliest = mass
                    tally.position[offset + t], tally.remaining[offset + t] = entry + 1 + j, row[entry + 1 + j]
                if mass > tally.least:
                    state = topology.state[topology.first[model] + j]
                    tally.pending[state, t % LANES] += mass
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
        state = tally.touched[k]
        count = start[state + 1] - start[state]
        if count > 1:
            component_posteriors(emissions, state, block)
        for lane in range(LANES):
            mass = tally.pending[state, lane]
            if mass > 0:
                tally.pending[state, lane] = 0.0
                for m in range(count):
                    weight = mass * emissions.components[m, lane] if count > 1 else mass
                    entries.frame[used], entries.component[used] = offset + block * LANES + lane, start[state] + m
                    entries.weight[used] = weight
                    used += weight > tally.least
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
    span = np.zeros(2, np.int64)
    for block in range((len(trellis.low) + LANES - 1) // LANES):
        _steps(topology, emissions, chain, trellis, beam, best_path, block, offset, mass, span, tally)
        needed = used + tally.touched[0] * emissions.components.size + 1
        if needed > len(entries.frame):
            entries = _enlarged(entries, used, needed + needed // 2)
        used = _flush(emissions, tally, block, offset, entries, used)
    return entries, used


@kernel
def _run(
    topology: Topology, table: Mixtures, frames: Floats, starts: Ints, chains: Ints, chain_starts: Ints,
    beams: Floats, best_path: bool, least: float, storage: Floats, log_likelihood: Floats, entry_start: Ints,
) -> tuple[Entries, Tally]:  # fmt: skip
    longest = 0
    for u in range(len(starts) - 1):
        longest = max(longest, starts[u + 1] - starts[u])
    emissions = new_emissions(table, longest, signed(1))
    tally = new_tally(topology, len(table.start) - 1, len(frames), least)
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
    least: float = MIN_OCCUPANCY,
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
    cells = min(TRELLIS_CELLS, int(((np.diff(starts) + 2) * (np.diff(columns) + 1)).max(initial=0)))
    entries, tally = _run(
        acoustics.topology, acoustics.mixtures, frames, starts, joined, chain_starts,
        np.array(beam.widths()), best_path, least, np.empty(cells), log_likelihood, entry_start,
    )  # fmt: skip
    frame, component, weight = entries.first(entry_start[-1])
    return Occupancies(
        log_likelihood, entry_start, frame, component, weight, tally.transitions, tally.position, tally.remaining
    )
