import numpy as np
import pytest
from brute_force import component_scores, state_scores
from sampled import word_set

from hkutools.model.scorer import mixtures, score_frames, state_mixtures


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 20])
def test_scores_and_posteriors_equal_scipys(count):
    rng = np.random.default_rng(count)
    hmms = word_set(rng, ["a"], states=2, size=39, components=[count])
    frames = rng.normal(hmms.means[-1], 1.2, (37, 39)).astype(np.float32)
    scores, posteriors = score_frames(state_mixtures(hmms), 1, frames)
    expected = state_scores(hmms, frames)[:, 1]
    np.testing.assert_allclose(scores, expected, rtol=2e-6)
    np.testing.assert_allclose(
        posteriors, np.exp(component_scores(hmms, frames)[:, count:] - expected[:, None]), atol=1e-4
    )


def test_a_large_offset_does_not_cancel():
    table = mixtures(np.array([0, 1]), np.ones(1), np.full((1, 1), 5000.0), np.ones((1, 1)))
    score, _ = score_frames(table, 0, np.array([[5001.0]]))
    assert score[0] == pytest.approx(-0.5 - 0.5 * np.log(2 * np.pi), abs=1e-3)


def test_overflow_and_defunct_components_give_finite_scores():
    table = mixtures(np.array([0, 2]), np.array([1.0, 0.0]), np.array([[0.0], [9.0]]), np.ones((2, 1)))
    scores, posteriors = score_frames(table, 0, np.array([[9.0], [3e38]]))
    assert scores[0] == pytest.approx(-40.5 - 0.5 * np.log(2 * np.pi))
    assert posteriors[0, 1] < 1e-15
    assert np.isfinite(scores).all() and np.isfinite(posteriors).all()


def test_each_gaussian_can_see_its_own_view_of_the_frames():
    rng = np.random.default_rng(0)
    weights, means, variances = np.full(5, 0.2), rng.normal(size=(5, 4)), rng.uniform(0.5, 2, (5, 4))
    view, log_jacobians = np.array([2, 0, 1, 1, 2]), rng.normal(size=3)
    frames = rng.normal(size=(20, 3, 4)).astype(np.float32)
    table = mixtures(np.array([0, 5]), weights, means, variances).in_views(view, log_jacobians)
    scores, _ = score_frames(table, 0, frames.reshape(20, 12))
    densities = np.exp(-0.5 * (frames[:, view] - means) ** 2 / variances) / np.sqrt(2 * np.pi * variances)
    expected = np.log(densities.prod(axis=2) @ (weights * np.exp(log_jacobians[view])))
    assert scores == pytest.approx(expected, abs=1e-4)
