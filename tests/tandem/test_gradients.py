"""The network, its gradient and its optimiser, against plain loops and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from hkutools.model import bottleneck
from hkutools.model.bottleneck import Bottleneck, Layer, normalised
from hkutools.training.tandem.gradients import NO_STATE, SUBSAMPLING, Chunks, gradient
from hkutools.training.tandem.optimiser import Adam, orthogonalised

# Values in, values out, taps, spacing.
SHAPES = [(3, 5, 5, 1), (5, 5, 3, 1), (5, 5, 3, 2), (5, 2, 1, 1), (2, 4, 1, 1)]
REACH = 2 + SUBSAMPLING * 3


def random_layers(rng):
    return [Layer(rng.normal(0, 0.4, (t * i, o)), rng.normal(0, 0.3, o), t, s) for i, o, t, s in SHAPES]


def as_network(layers):
    return Bottleneck((layers[0], *(replace(one, spacing=SUBSAMPLING * one.spacing) for one in layers[1:-1])), 100000)


def by_definition(layers, frames, time):
    """The last layer's output at one time, by recursion."""
    if not layers:
        return frames[np.clip(time, 0, len(frames) - 1)]
    layer, half = layers[-1], layers[-1].taps // 2
    seen = [by_definition(layers[:-1], frames, time + tap * layer.spacing) for tap in range(-half, half + 1)]
    values = np.concatenate(seen) @ layer.weights + layer.biases
    if len(layers) == 4:
        return values
    return np.maximum(values, 0) + (seen[half] if len(layers) > 1 else 0)


@pytest.mark.parametrize("length", [1, 4, 30])
def test_the_network_follows_its_definition_in_runs_of_any_length(length, monkeypatch):
    monkeypatch.setattr(bottleneck, "_CHUNK_FRAMES", 7)
    rng = np.random.default_rng(length)
    network, bands = as_network(random_layers(rng)), rng.normal(10, 2, (length, 3))
    expected = [by_definition(network.layers, normalised(bands), time) for time in range(length)]
    np.testing.assert_allclose(network.apply(bands), expected, atol=1e-9)


def test_a_gain_or_a_filter_changes_nothing():
    rng = np.random.default_rng(0)
    bands = rng.normal(10, 5, (50, 3))
    np.testing.assert_allclose(normalised(bands + np.array([3, -8, 200])), normalised(bands), atol=1e-4)


def test_training_scores_the_same_function_that_is_applied():
    rng = np.random.default_rng(1)
    layers, bands, states = random_layers(rng), rng.normal(10, 2, (13, 3)), rng.integers(4, size=5)
    padded = np.pad(normalised(bands), ((REACH, REACH), (0, 0)), "edge")
    scores = layers[-1].affine(as_network(layers).apply(bands)[::SUBSAMPLING])
    expected = np.log(np.exp(scores).sum(axis=1)) - scores[np.arange(5), states]
    found = gradient(layers, Chunks(padded[None], states[None]))
    assert found.loss == pytest.approx(expected.sum()) and found.correct == (scores.argmax(axis=1) == states).sum()


def test_the_gradient_is_that_of_finite_differences():
    rng = np.random.default_rng(2)
    layers, states = random_layers(rng), rng.integers(4, size=(2, 4))
    states[1, 2] = NO_STATE
    chunks = Chunks(rng.normal(size=(2, 3 * SUBSAMPLING + 1 + 2 * REACH, 3)), states)
    found = gradient(layers, chunks)
    assert found.frames == 7
    arrays = [array for layer in layers for array in (layer.weights, layer.biases)]
    for array, derivatives in zip(arrays, found.arrays, strict=True):
        for index in np.ndindex(array.shape):
            array[index] += 1e-6
            raised = gradient(layers, chunks).loss
            array[index] -= 1e-6
            assert (raised - found.loss) / 1e-6 == pytest.approx(derivatives[index], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("shape", [(6, 20), (20, 6)])
def test_orthogonalising_keeps_the_directions_and_evens_their_sizes(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    inner = left.T @ orthogonalised(left * np.geomspace(500, 5, 6) @ right) @ right.T
    assert np.abs(inner - np.diag(np.diag(inner))).max() < 1e-9
    assert (np.abs(np.diag(inner) - 1) < 0.35).all()


def test_adam_finds_the_bottom_of_a_narrow_valley():
    values, bottom, steepness = np.zeros(2), np.array([1.0, -2.0]), np.array([1e3, 1e-3])
    adam = Adam(values)
    for rate in np.linspace(0.05, 0, 400):
        adam.step(steepness * (values - bottom), rate)
    np.testing.assert_allclose(values, bottom, atol=0.01)
