"""The boosted MMI criterion of one utterance, with its numerator and denominator state occupancies."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.native.state_lattice import StateLattice
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.jit import kernel, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.lattice.posteriors import arc_posteriors
from hkutools.training.discriminative.mmi.settings import Criterion
from hkutools.training.discriminative.mmi.state_blocks import StateBlocks

_NEGLIGIBLE = 1e-9  # an arc with a lower posterior is skipped


class Posteriors(NamedTuple):
    """One utterance's value of the criterion, and its state occupancies, which are (state blocks, LANES)."""

    log_posterior: float  # the log posterior of the reference, which is the MMI criterion
    blocks: StateBlocks
    numerator: Floats  # the occupancies on the reference alone, so 0 or 1
    denominator: Floats  # the occupancies over all the lattice's paths
    reference_posterior: Floats  # (frames,) the denominator's occupancy of the reference's state


def posteriors(
    lattice: StateLattice, mixtures: Mixtures, frames: Floats, phones: Ints, criterion: Criterion
) -> Posteriors:
    """Rescore the lattice of `frames` (frames, size), and run forward-backward. `phones` has each state's phone."""
    blocks = StateBlocks.of(lattice)
    on_reference = np.zeros(len(lattice.source))
    on_reference[lattice.reference] = 1.0
    numerator = _occupancies(lattice, blocks, on_reference)
    spoken_row, spoken_lane = np.nonzero(numerator)
    spoken_cell = np.empty(len(frames), np.int64)
    spoken_cell[blocks.block[spoken_row] * LANES + spoken_lane] = spoken_row * LANES + spoken_lane

    spoken_phone = phones[blocks.state[spoken_cell // LANES]]
    is_error = phones[blocks.state, None] != spoken_phone.take(blocks.frames, mode="clip")
    cell_scores = criterion.acoustic_scale * blocks.scores(mixtures, frames) + criterion.boost * is_error
    graph_scores = criterion.language_scale * lattice.language.astype(np.float64) + lattice.transitions
    arc_scores = criterion.acoustic_scale * (graph_scores + criterion.penalty)
    _add_cells(lattice, blocks.first_cell, cell_scores.ravel(), arc_scores)

    arc_weights, total = arc_posteriors(lattice.source, lattice.target, arc_scores, 0, len(lattice.times) - 1)
    denominator = _occupancies(lattice, blocks, arc_weights)
    log_posterior = float(arc_scores[lattice.reference].sum()) - total
    return Posteriors(log_posterior, blocks, numerator, denominator, denominator.ravel()[spoken_cell])


def _occupancies(lattice: StateLattice, blocks: StateBlocks, arc_weights: Floats) -> Floats:
    occupancies = np.zeros((len(blocks.state), LANES))
    _add_arcs(lattice, blocks.first_cell, arc_weights, occupancies.ravel())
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
def _add_arcs(lattice: StateLattice, first_cell: Ints, arc_weights: Floats, occupancies: Floats) -> None:
    """Add each of `arc_weights` (arcs,) to the `occupancies` (cells,) along the arc."""
    for arc in range(len(arc_weights)):
        posterior = arc_weights[arc]
        if posterior > _NEGLIGIBLE:
            for run in range(lattice.first_run[arc], lattice.first_run[arc + 1]):
                for cell in range(first_cell[run], first_cell[run] + lattice.length[run]):
                    occupancies[unsigned(cell)] += posterior
