"""The compiled loop behind `Moments.accumulate`."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import fast_kernel


@fast_kernel
def add_weighted(
    frames: Floats, frame: Ints, row: Ints, weight: Floats, occupancy: Floats, first: Floats, second: Floats
) -> None:
    """Add each entry's frame to its row.

    `frames` is (frames, size); `frame`, `row` and `weight` are (entries,); `occupancy` is (rows,), and
    `first` and `second` are (rows, size).
    """
    for i in range(len(frame)):
        t, r, w = np.uint64(frame[i]), np.uint64(row[i]), np.float64(weight[i])
        occupancy[r] += w
        for d in range(frames.shape[1]):
            x = np.float64(frames[t, d])
            first[r, d] += w * x
            second[r, d] += w * x * x
