"""Lattice statistics: duration, density and the number of paths."""

import math
from typing import NamedTuple

import numpy as np

from hkutools.formats.slf.lattice import Lattice
from hkutools.runtime.compiled.jit import kernel
from hkutools.search.lattice.paths import SortedArcs, try_sorting


class Statistics(NamedTuple):
    """The figures that HLRescore's -c gives for one lattice."""

    seconds: float
    nodes: int
    arcs: int
    most_arcs_in: int
    most_arcs_out: int
    words: int  # distinct ones, !NULL among them
    paths: float  # infinite if there is a loop

    def text(self) -> str:
        """Format the figures as HLRescore prints them."""
        rows = {
            "length[s]": f"{self.seconds:.2f}",
            "ArcsPerSec": f"{self.arcs / self.seconds if self.seconds else math.inf:.2f}",
            "nodes": self.nodes,
            "arcs:": self.arcs,
            "max_inDegree": self.most_arcs_in,
            "max_outDegree": self.most_arcs_out,
            "nWords": self.words,
            "nPaths": f"{self.paths:e}.0" if math.isfinite(self.paths) else "inf",
        }
        return "".join(f"{name:<15}{value}\n" for name, value in rows.items())


def statistics(lattice: Lattice) -> Statistics:
    """Measure a lattice, which may have loops."""
    arcs = try_sorting(lattice)
    return Statistics(
        seconds=float(lattice.times[lattice.end]),
        nodes=len(lattice.times),
        arcs=len(lattice.source),
        most_arcs_in=int(np.bincount(lattice.target).max(initial=0)),
        most_arcs_out=int(np.bincount(lattice.source).max(initial=0)),
        words=len(np.unique(np.append(lattice.word, lattice.first_word))),
        paths=math.inf if arcs is None else _count_paths(arcs),
    )


@kernel
def _count_paths(arcs: SortedArcs) -> float:
    """Count the paths from the start to the end."""
    paths = np.zeros(arcs.nodes)
    paths[arcs.start] = 1.0
    for arc, target in enumerate(arcs.target):
        paths[target] += paths[arcs.source[arc]]
    return paths[arcs.end]
