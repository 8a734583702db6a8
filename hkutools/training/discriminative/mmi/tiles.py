"""The parts of the plane of states and frames that a lattice touches, and the Gaussians' work on them.

A *tile* is one state in one of the scorer's blocks of LANES frames. A state's tiles are numbered in order of time, so
in a flat array with LANES *cells* for each tile, a run of frames in one state is a run of cells.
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


class Tiles(NamedTuple):
    """The tiles of one lattice."""

    state: Ints  # (tiles,)
    block: Ints  # (tiles,)
    first_cell: Ints  # (runs,) of each of the lattice's runs

    @classmethod
    def of(cls, lattice: StateLattice) -> Tiles:
        """Find the tiles that the lattice's runs lie in."""
        elapsed = np.cumsum(lattice.length) - lattice.length
        arc_starts = lattice.times[lattice.source] - elapsed[lattice.first_run[:-1]]
        starts = elapsed + np.repeat(arc_starts, np.diff(lattice.first_run))
        n_blocks = -(-lattice.n_frames // LANES)
        cells = lattice.state.astype(np.int64) * n_blocks * LANES + starts  # if every tile were there
        touched = np.zeros((int(lattice.state.max()) + 1) * n_blocks, np.bool_)
        _mark(cells, lattice.length, touched)
        places = np.flatnonzero(touched)
        numbers = np.empty(len(touched), np.int64)
        numbers[places] = np.arange(len(places))
        state, block = np.divmod(places, n_blocks)
        return cls(state, block, numbers[cells // LANES] * LANES + cells % LANES)

    @property
    def frames(self) -> Ints:
        """(tiles, LANES) each cell's frame. Those of the last block may be past the end."""
        return self.block[:, None] * LANES + np.arange(LANES)

    def scores(self, mixtures: Mixtures, frames: Floats) -> Floats:
        """(tiles, LANES) each cell's log density, given `frames` (frames, size) in float32."""
        scores = np.empty((len(self.state), LANES))
        _score(mixtures, frames, self, np.argsort(self.block, kind="stable"), scores)
        return scores

    def shared_out(self, mixtures: Mixtures, frames: Floats, weights: Floats, smallest: float) -> Entries:
        """`weights` (tiles, LANES), of either sign, divided among the states' components.

        Shares of a size below `smallest` are left out.
        """
        counts = (np.abs(weights) >= smallest).sum(axis=1)
        room = int(counts @ np.diff(mixtures.start)[self.state])
        entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
        return entries.first(_share_out(mixtures, frames, self, np.flatnonzero(counts), weights, smallest, entries))


@kernel
def _mark(cells: Ints, lengths: Ints, touched: Bools) -> None:
    """Mark the tiles of the runs that start at `cells` (runs,) in `touched` (states * blocks,)."""
    for run in range(len(cells)):
        for tile in range(cells[run] // LANES, (cells[run] + lengths[run] - 1) // LANES + 1):
            touched[tile] = True


@kernel
def _score(mixtures: Mixtures, frames: Floats, tiles: Tiles, order: Ints, scores: Floats) -> None:
    """Fill `scores` (tiles, LANES), a block at a time. `order` (tiles,) sorts the tiles by block."""
    emissions = new_emissions(mixtures, len(frames), signed(1))
    set_frames(emissions, frames)
    end = 0
    while end < len(order):
        first = end
        block = tiles.block[order[first]]
        count = signed(0)
        while end < len(order) and tiles.block[order[end]] == block:
            count = request_state(emissions, count, frame_at(emissions, block * LANES), tiles.state[order[end]])
            end += 1
        score_requested(emissions, count, block)
        for tile in order[first:end]:
            for lane in range(LANES):
                scores[tile, lane] = state_score(
                    emissions, frame_at(emissions, block * LANES + lane), tiles.state[tile]
                )


@kernel
def _share_out(
    mixtures: Mixtures, frames: Floats, tiles: Tiles, chosen: Ints, weights: Floats, smallest: float, entries: Entries
) -> int:
    """Fill `entries` from the `chosen` rows of `weights` (tiles, LANES), and return their number."""
    emissions = new_emissions(mixtures, len(frames), signed(1))
    set_frames(emissions, frames)
    used = 0
    for tile in chosen:
        state, block = tiles.state[tile], tiles.block[tile]
        component_posteriors(emissions, state, block)
        for member in range(mixtures.start[state + 1] - mixtures.start[state]):
            for lane in range(LANES):
                share = weights[tile, lane] * min(component_posterior(emissions, member, lane), 1.0)
                if abs(share) >= smallest:
                    entries.frame[used] = block * LANES + lane
                    entries.component[used] = mixtures.start[state] + member
                    entries.weight[used] = share
                    used += 1
    return used
