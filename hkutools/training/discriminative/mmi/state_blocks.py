"""A block-sparse matrix of states by frames, holding only the parts that a lattice visits.

The scorer takes frames in time blocks of LANES. A state block is one tied state over one time block, and is stored as
one row of LANES cells, a cell for each frame. Rows are sorted by state and then by time. So a run, which is a stretch
of frames that a lattice arc spends in one state, is contiguous in the flattened rows.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.native.state_lattice import StateLattice
from hkutools.model.scorer import (
    Mixtures,
    component_posterior,
    component_posteriors,
    frame_at,
    new_emissions,
    request_state,
    score_requested,
    set_frames,
    state_score,
)
from hkutools.runtime.compiled.jit import kernel, signed
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.trellis.forward import Entries


class StateBlocks(NamedTuple):
    """The state blocks that one lattice visits, in which its log likelihoods and occupancies are stored."""

    state: Ints  # (state blocks,) each row's tied state
    block: Ints  # (state blocks,) each row's time block, which starts at frame block * LANES
    first_cell: Ints  # (runs,) where each run of the lattice starts in the flattened rows

    @classmethod
    def of(cls, lattice: StateLattice) -> StateBlocks:
        """Find the state blocks that the lattice's runs lie in."""
        # Lay all the runs end to end. Then shift each arc's runs, so that the first starts at the arc's start time.
        frames_before = np.cumsum(lattice.length) - lattice.length
        arc_shifts = lattice.times[lattice.source] - frames_before[lattice.first_run[:-1]]
        run_starts = frames_before + np.repeat(arc_shifts, np.diff(lattice.first_run))
        n_blocks = -(-lattice.n_frames // LANES)
        # The runs' first cells in a dense matrix.
        cells = lattice.state.astype(np.int64) * n_blocks * LANES + run_starts
        touched = np.zeros((int(lattice.state.max()) + 1) * n_blocks, np.bool_)
        _mark(cells, lattice.length, touched)
        indices = np.flatnonzero(touched)
        row_of = np.empty(len(touched), np.int64)
        row_of[indices] = np.arange(len(indices))
        state, block = np.divmod(indices, n_blocks)
        return cls(state, block, row_of[cells // LANES] * LANES + cells % LANES)

    @property
    def frames(self) -> Ints:
        """The frame of each cell, as (state blocks, LANES). The last time block may pass the utterance's end."""
        return self.block[:, None] * LANES + np.arange(LANES)

    def scores(self, mixtures: Mixtures, frames: Floats) -> Floats:
        """Compute each cell's log likelihood, as (state blocks, LANES), from `frames` (frames, size) in float32."""
        scores = np.empty((len(self.state), LANES))
        _score(mixtures, frames, self, np.argsort(self.block, kind="stable"), scores)
        return scores

    def component_posteriors(self, mixtures: Mixtures, frames: Floats, weights: Floats, min_weight: float) -> Entries:
        """Divide state occupancies, `weights` (state blocks, LANES) of either sign, among the states' Gaussians.

        Returns (frame, Gaussian, weight) triples, without those whose absolute weight is below `min_weight`.
        """
        counts = (np.abs(weights) >= min_weight).sum(axis=1)
        room = int(counts @ np.diff(mixtures.start)[self.state])
        entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
        return entries.first(
            _split_among_components(mixtures, frames, self, np.flatnonzero(counts), weights, min_weight, entries)
        )


@kernel
def _mark(cells: Ints, lengths: Ints, touched: Bools) -> None:
    """Mark the state blocks of the runs that start at `cells` (runs,) in `touched` (states * blocks,)."""
    for run in range(len(cells)):
        for dense_row in range(cells[run] // LANES, (cells[run] + lengths[run] - 1) // LANES + 1):
            touched[dense_row] = True


@kernel
def _score(mixtures: Mixtures, frames: Floats, visited: StateBlocks, order: Ints, scores: Floats) -> None:
    """Fill `scores` (state blocks, LANES), one time block after another. `order` sorts the rows by time."""
    emissions = new_emissions(mixtures, len(frames), signed(1))
    set_frames(emissions, frames)
    end = 0
    while end < len(order):
        first = end
        block = visited.block[order[first]]
        count = signed(0)
        while end < len(order) and visited.block[order[end]] == block:
            count = request_state(emissions, count, frame_at(emissions, block * LANES), visited.state[order[end]])
            end += 1
        score_requested(emissions, count, block)
        for row in order[first:end]:
            for lane in range(LANES):
                scores[row, lane] = state_score(
                    emissions, frame_at(emissions, block * LANES + lane), visited.state[row]
                )


@kernel
def _split_among_components(
    mixtures: Mixtures,
    frames: Floats,
    visited: StateBlocks,
    chosen: Ints,
    weights: Floats,
    min_weight: float,
    entries: Entries,
) -> int:
    """Fill `entries` from the `chosen` rows of `weights` (state blocks, LANES), and return their number."""
    emissions = new_emissions(mixtures, len(frames), signed(1))
    set_frames(emissions, frames)
    used = 0
    for row in chosen:
        state, block = visited.state[row], visited.block[row]
        component_posteriors(emissions, state, block)
        for member in range(mixtures.start[state + 1] - mixtures.start[state]):
            for lane in range(LANES):
                share = weights[row, lane] * min(component_posterior(emissions, member, lane), 1.0)
                if abs(share) >= min_weight:
                    entries.frame[used] = block * LANES + lane
                    entries.component[used] = mixtures.start[state] + member
                    entries.weight[used] = share
                    used += 1
    return used
