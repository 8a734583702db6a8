"""A block-sparse matrix of states by frames, holding only the parts that a lattice visits.

A state block is one tied state over one of the scorer's blocks of LANES frames. A state's blocks are numbered in order
of time. So in a flat array with LANES cells for each, a run of frames in one state is a contiguous run of cells.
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

    state: Ints  # (state blocks,)
    block: Ints  # (state blocks,)
    first_cell: Ints  # (runs,) of each of the lattice's runs

    @classmethod
    def of(cls, lattice: StateLattice) -> StateBlocks:
        """Find the state blocks that the lattice's runs lie in."""
        elapsed = np.cumsum(lattice.length) - lattice.length
        arc_starts = lattice.times[lattice.source] - elapsed[lattice.first_run[:-1]]
        starts = elapsed + np.repeat(arc_starts, np.diff(lattice.first_run))
        n_blocks = -(-lattice.n_frames // LANES)
        cells = lattice.state.astype(np.int64) * n_blocks * LANES + starts  # if the matrix were dense
        touched = np.zeros((int(lattice.state.max()) + 1) * n_blocks, np.bool_)
        _mark(cells, lattice.length, touched)
        indices = np.flatnonzero(touched)
        numbers = np.empty(len(touched), np.int64)
        numbers[indices] = np.arange(len(indices))
        state, block = np.divmod(indices, n_blocks)
        return cls(state, block, numbers[cells // LANES] * LANES + cells % LANES)

    @property
    def frames(self) -> Ints:
        """The frame of each cell, as (state blocks, LANES). Those of the last block may be past the end."""
        return self.block[:, None] * LANES + np.arange(LANES)

    def scores(self, mixtures: Mixtures, frames: Floats) -> Floats:
        """Compute each cell's log likelihood, as (state blocks, LANES), from `frames` (frames, size) in float32."""
        scores = np.empty((len(self.state), LANES))
        _score(mixtures, frames, self, np.argsort(self.block, kind="stable"), scores)
        return scores

    def component_posteriors(self, mixtures: Mixtures, frames: Floats, weights: Floats, smallest: float) -> Entries:
        """Divide state occupancies, `weights` (state blocks, LANES) of either sign, among the states' Gaussians.

        Shares of a size below `smallest` are left out.
        """
        counts = (np.abs(weights) >= smallest).sum(axis=1)
        room = int(counts @ np.diff(mixtures.start)[self.state])
        entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
        return entries.first(
            _split_among_components(mixtures, frames, self, np.flatnonzero(counts), weights, smallest, entries)
        )


@kernel
def _mark(cells: Ints, lengths: Ints, touched: Bools) -> None:
    """Mark the state blocks of the runs that start at `cells` (runs,) in `touched` (states * blocks,)."""
    for run in range(len(cells)):
        for row in range(cells[run] // LANES, (cells[run] + lengths[run] - 1) // LANES + 1):
            touched[row] = True


@kernel
def _score(mixtures: Mixtures, frames: Floats, visited: StateBlocks, order: Ints, scores: Floats) -> None:
    """Fill `scores` (state blocks, LANES), a block at a time. `order` (state blocks,) sorts them by time."""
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
    smallest: float,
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
                if abs(share) >= smallest:
                    entries.frame[used] = block * LANES + lane
                    entries.component[used] = mixtures.start[state] + member
                    entries.weight[used] = share
                    used += 1
    return used
