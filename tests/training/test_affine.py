"""The affine map's sums against their definition, and its rows against a general optimiser and planted maps."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from hkutools.training.estimators.affine import (
    CmllrStatistics,
    Gaussians,
    coefficients,
    estimate_cmllr,
    free_coefficients,
    matrix_of,
)

SIZE = 4


def aligned_frames(rng, count, classes=1):
    """Frames from eight Gaussians, each shared between its own and one other."""
    gaussians = Gaussians(rng.normal(0, 2, (8, SIZE)), rng.uniform(0.5, 2, (8, SIZE)), np.arange(8) % classes)
    component = rng.integers(0, 8, (count, 2))
    frames = rng.normal(gaussians.means[component[:, 0]], gaussians.precisions[component[:, 0]] ** -0.5)
    weight = np.tile([0.9, 0.1], count).astype(np.float32)
    found = SimpleNamespace(frame=np.repeat(np.arange(count), 2), component=component.ravel(), weight=weight)
    return frames, found, gaussians


def log_likelihood(packed, blocks, frames, found, gaussians, index=0):
    matrix, own = matrix_of(packed, blocks), gaussians.classes[found.component] == index
    component = found.component[own]
    gaps = frames[found.frame[own]] @ matrix.T + packed[:, 0] - gaussians.means[component]
    scores = np.linalg.slogdet(matrix)[1] - 0.5 * (gaps**2 * gaussians.precisions[component]).sum(axis=1)
    return found.weight[own] @ scores


@pytest.mark.parametrize(
    ("blocks", "finer", "offset"),
    [((4,), (4,), True), ((4,), (4,), False), ((1, 3), (1, 3), True), ((4,), (2, 2), True), ((4,), (), True)],
)
def test_the_rows_reach_the_maximum_and_never_fall(blocks, finer, offset):
    rng = np.random.default_rng(0)
    frames, found, gaussians = aligned_frames(rng, 300, classes=2)
    frames = frames @ (np.eye(SIZE) + rng.normal(0, 0.2, (SIZE, SIZE))) + 1
    sums = CmllrStatistics.zeros(2, blocks)
    sums.add_aligned(frames, found, gaussians)
    start = coefficients(np.eye(SIZE) + rng.normal(0, 0.1, (SIZE, SIZE)), 0.3, blocks)
    free = free_coefficients(blocks, finer, offset)

    def score(values):
        packed = start.copy()
        packed[free] = values
        return log_likelihood(packed, blocks, frames, found, gaussians, index=1)

    steps = [estimate_cmllr(sums, 1, start, free, sweeps) for sweeps in (0, 1, 2, 3, 2000)]
    assert all(score(later[free]) > score(earlier[free]) - 1e-9 for earlier, later in pairwise(steps))
    assert (steps[-1][~free] == start[~free]).all()
    np.testing.assert_allclose(steps[-1][free], minimize(lambda values: -score(values), start[free]).x, atol=1e-4)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_planted_map_is_undone(mirror):
    rng = np.random.default_rng(1)
    frames, found, gaussians = aligned_frames(rng, 20000)
    found.weight = np.round(found.weight)
    matrix = (np.eye(SIZE) + rng.normal(0, 0.2, (SIZE, SIZE))) * [mirror, 1, 1, 1]
    sums = CmllrStatistics.zeros(1, (SIZE,))
    sums.add_aligned((frames - 2) @ np.linalg.inv(matrix).T, found, gaussians)
    packed = estimate_cmllr(sums, 0, coefficients(np.eye(SIZE), 0, (SIZE,)), np.ones((SIZE, SIZE + 1), bool), 100)
    np.testing.assert_allclose(packed, coefficients(matrix, 2, (SIZE,)), atol=0.04)


@pytest.mark.parametrize("count", [0, SIZE])
def test_too_few_frames_give_no_map(count):
    sums = CmllrStatistics.zeros(1, (SIZE,))
    sums.add_aligned(*aligned_frames(np.random.default_rng(2), count))
    assert estimate_cmllr(sums, 0, coefficients(np.eye(SIZE), 0, (SIZE,)), np.ones((SIZE, SIZE + 1), bool)) is None
