"""How the log likelihood would change if a frame moved: what every estimate of a bias needs."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import fast_kernel, unsigned
from hkutools.model.scorer import Mixtures, scale_and_shift


@fast_kernel
def frame_gradients(
    table: Mixtures, frames: Floats, frame: Ints, component: Ints, weight: Floats
) -> tuple[Floats, Floats]:
    """For each frame x, the sums over its entries of weight (mean - x) / variance and of weight / variance."""
    slopes, precisions = np.zeros_like(frames), np.zeros_like(frames)
    for i in range(len(frame)):
        t, c, twice = unsigned(frame[i]), component[i], np.float32(2) * weight[i]
        for d in range(frames.shape[1]):
            a, b = scale_and_shift(table, c, d)
            slopes[t, d] -= twice * a * (a * frames[t, d] + b)
            precisions[t, d] += twice * a * a
    return slopes, precisions
