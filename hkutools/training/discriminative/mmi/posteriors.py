"""Forward-backward on a state lattice: the criterion, and each state's occupancy in each frame."""

import math
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.native.state_lattice import StateLattice
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.jit import hot, kernel, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.training.discriminative.mmi.settings import Criterion
from hkutools.training.discriminative.mmi.tiles import Tiles

_NEGLIGIBLE = 1e-9  # the posterior of an arc that is passed over


class Posteriors(NamedTuple):
    """One utterance under the criterion. The occupancies are (tiles, LANES)."""

    log_posterior: float  # of the reference
    tiles: Tiles
    numerator: Floats  # the occupancies on the reference alone, so 0 or 1
    denominator: Floats  # and on all the paths
    reference_posterior: Floats  # (frames,) the denominator's occupancy of the reference's state


def posteriors(
    lattice: StateLattice, mixtures: Mixtures, frames: Floats, phones: Ints, criterion: Criterion
) -> Posteriors:
    """Weigh the paths of the lattice of `frames` (frames, size). `phones` (states,) has the phone of each state."""
    tiles = Tiles.of(lattice)
    on_reference = np.zeros(len(lattice.source))
    on_reference[lattice.reference] = 1.0
    numerator = _occupancies(lattice, tiles, on_reference)
    spoken_tile, spoken_lane = np.nonzero(numerator)
    spoken_cell = np.empty(len(frames), np.int64)
    spoken_cell[tiles.block[spoken_tile] * LANES + spoken_lane] = spoken_tile * LANES + spoken_lane

    spoken_phone = phones[tiles.state[spoken_cell // LANES]]
    is_error = phones[tiles.state, None] != spoken_phone.take(tiles.frames, mode="clip")
    cell_scores = criterion.acoustic_scale * tiles.scores(mixtures, frames) + criterion.boost * is_error
    graph_scores = criterion.language_scale * lattice.language.astype(np.float64) + lattice.transitions
    arc_scores = criterion.acoustic_scale * (graph_scores + criterion.penalty)
    _add_cells(lattice, tiles.first_cell, cell_scores.ravel(), arc_scores)

    arc_posteriors = np.empty(len(arc_scores))
    total = _forward_backward(lattice, arc_scores, arc_posteriors)
    denominator = _occupancies(lattice, tiles, arc_posteriors)
    log_posterior = float(arc_scores[lattice.reference].sum()) - total
    return Posteriors(log_posterior, tiles, numerator, denominator, denominator.ravel()[spoken_cell])


def _occupancies(lattice: StateLattice, tiles: Tiles, arc_posteriors: Floats) -> Floats:
    occupancies = np.zeros((len(tiles.state), LANES))
    _add_arcs(lattice, tiles.first_cell, arc_posteriors, occupancies.ravel())
    return occupancies


@kernel
def _add_cells(lattice: StateLattice, first_cell: Ints, cell_scores: Floats, arc_scores: Floats) -> None:
    """Add to each of `arc_scores` (arcs,) the `cell_scores` (cells,) along the arc."""
    for arc in range(len(arc_scores)):
        total = 0.0
        for run in range(lattice.first_run[arc], lattice.first_run[arc + 1]):
            for cell in range(first_cell[run], first_cell[run] + lattice.length[run]):
                total += cell_scores[unsigned(cell)]
        arc_scores[arc] += total


@kernel
def _add_arcs(lattice: StateLattice, first_cell: Ints, arc_posteriors: Floats, occupancies: Floats) -> None:
    """Add each of `arc_posteriors` (arcs,) to the `occupancies` (cells,) along the arc."""
    for arc in range(len(arc_posteriors)):
        posterior = arc_posteriors[arc]
        if posterior > _NEGLIGIBLE:
            for run in range(lattice.first_run[arc], lattice.first_run[arc + 1]):
                for cell in range(first_cell[run], first_cell[run] + lattice.length[run]):
                    occupancies[unsigned(cell)] += posterior


@hot
def _log_add(one: float, other: float) -> float:
    """log(exp(one) + exp(other)), where either may be -inf."""
    high, low = max(one, other), min(one, other)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@kernel
def _forward_backward(lattice: StateLattice, arc_scores: Floats, arc_posteriors: Floats) -> float:
    """Fill `arc_posteriors` from `arc_scores`, both (arcs,), and return the log of the summed weight of all paths."""
    source, target = lattice.source, lattice.target
    alpha = np.full(len(lattice.times), -np.inf)
    alpha[0] = 0.0
    for arc in range(len(source)):
        alpha[target[arc]] = _log_add(alpha[target[arc]], alpha[source[arc]] + arc_scores[arc])
    # Going back, each node's posterior is divided among the arcs into it.
    node_posteriors = np.zeros(len(alpha))
    node_posteriors[-1] = 1.0
    for arc in range(len(source) - 1, -1, -1):
        arc_posteriors[arc] = 0.0
        if node_posteriors[target[arc]] > 0:
            share = math.exp(alpha[source[arc]] + arc_scores[arc] - alpha[target[arc]])
            arc_posteriors[arc] = share * node_posteriors[target[arc]]
            node_posteriors[source[arc]] += arc_posteriors[arc]
    return float(alpha[-1])
