"""A counting sort for kernels, which groups a graph's arcs by their source or target node."""

import numpy as np

from hkutools.arrays import Ints
from hkutools.runtime.compiled.jit import inner


@inner
def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """A counting sort of `keys` (n,), all below `size`: where each key's group starts (size + 1,), and the order."""
    starts = np.zeros(size + 2, np.int32)
    for key in keys:
        starts[key + 2] += 1
    for key in range(size):
        starts[key + 2] += starts[key + 1]
    order = np.empty(len(keys), np.int32)
    for place, key in enumerate(keys):
        order[starts[key + 1]] = place
        starts[key + 1] += 1
    return starts[:-1], order
