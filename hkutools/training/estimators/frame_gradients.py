"""The gradient and curvature of the log likelihood with respect to each frame, from which biases are estimated."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, scale_and_shift
from hkutools.runtime.compiled.jit import fast_kernel, unsigned


def frame_gradients(
    table: Mixtures, frames: Floats, frame: Ints, component: Ints, weight: Floats
) -> tuple[Floats, Floats]:
    """For each frame x, the sums over its entries of weight (mean - x) / variance and of weight / variance.

    `frames` and both results are (frames, size); the other arrays are (entries,).
    """
    if table.n_views > 1:
        raise ValueError("expected Gaussians that all see the same frames")
    return _sum_entries(table, frames, frame, component, weight)


@fast_kernel
def _sum_entries(
    table: Mixtures, frames: Floats, frame: Ints, component: Ints, weight: Floats
) -> tuple[Floats, Floats]:
    """The work of `frame_gradients`, with the same shapes."""
    slopes, precisions = np.zeros_like(frames), np.zeros_like(frames)
    for i in range(len(frame)):
        t, twice = unsigned(frame[i]), np.float32(2) * weight[i]
        for d in range(frames.shape[1]):
            scale, shift = scale_and_shift(table, component[i], d)
            slopes[t, d] -= twice * scale * (scale * frames[t, d] + shift)
            precisions[t, d] += twice * scale * scale
    return slopes, precisions
