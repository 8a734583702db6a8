"""Forward-backward pruning of a lattice (Sixtus and Ortmanns, 1999)."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.slf.lattice import Lattice
from hkutools.search.lattice.paths import best_scores

_STEPS = 1000  # a beam is narrowed to a whole number of thousandths of itself, as in HLRescore
_ROUNDING = 1e-12  # relative to the best score; without it a beam of 0 could cut the best path


def prune(lattice: Lattice, beam: float, arcs_per_second: float = 0, nodes_only: bool = False) -> Lattice:
    """Keep what lies on a path within `beam` of the best, by the weights in the lattice's header.

    `arcs_per_second` narrows the beam until no more are left. `nodes_only` keeps all arcs between nodes that are kept.
    """
    through_node, through_arc = best_scores(lattice)
    best = through_node[lattice.start]
    if arcs_per_second and beam:
        beam = _narrowed(beam, best - through_arc, int(arcs_per_second * lattice.times[lattice.end]))
    limit = best - beam - _ROUNDING * abs(best)
    if not nodes_only:
        lattice = lattice.with_arcs(np.flatnonzero(through_arc >= limit))
    return lattice.with_nodes(np.flatnonzero(through_node >= limit))


def _narrowed(beam: float, losses: Floats, most_arcs: int) -> float:
    if most_arcs >= len(losses):
        return beam
    step = float(np.float32(beam / _STEPS))
    first_left_out = np.partition(losses, max(most_arcs, 0))[max(most_arcs, 0)]
    return min(beam, step * int(min(first_left_out, 2 * beam) / step))
