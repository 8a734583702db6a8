"""Fitting the speech detector's weights: weighted cross-entropy, backpropagation and Adam."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from hkutools.arrays import Floats
from hkutools.features.vad.network import DILATIONS, N_INPUTS, STRETCH_STEPS, Weights, layer_outputs, with_context
from hkutools.training.vad.examples import Mixer

_FIRST_WIDTH, _WIDTH = 128, 64
_BATCH_STEPS = 1200  # outputs in a batch
_PEAK_RATE = 3e-3
_WARM_UP = 100  # updates
_WEIGHT_DECAY = 0.02
_WORST_STEP_WEIGHT = 4.0  # one false alarm gives words, so each example's worst non-speech step counts this much more


def initial_weights(random: Generator) -> Weights:
    """Random weights, with the residual layers near the identity."""
    shapes = {"input": (N_INPUTS, _FIRST_WIDTH, 1.0), "hidden": (_FIRST_WIDTH, _WIDTH, 1.0), "output": (_WIDTH, 1, 0.1)}
    shapes |= {f"context{dilation}": (3 * _WIDTH, _WIDTH, 0.4) for dilation in DILATIONS}
    weights: Weights = {}
    for name, (inputs, outputs, scale) in shapes.items():
        weights[name] = random.normal(0, scale * np.sqrt(2 / inputs), (inputs, outputs)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(outputs, np.float32)
    return weights


def loss_and_gradients(weights: Weights, inputs: Floats, labels: Floats, counts: Floats) -> tuple[float, Weights]:
    """The mean cross-entropy of a batch, in which each step has the weight `counts`, and its gradients."""
    first, *hidden, last = layer_outputs(weights, inputs)
    log_odds = last[..., 0]
    gradients: Weights = {}
    counts, rows, worst = counts.copy(), np.arange(len(labels)), np.where(labels < counts, log_odds, -np.inf).argmax(1)
    counts[rows, worst] *= 1 + _WORST_STEP_WEIGHT * (1 - labels[rows, worst])
    counts /= labels.size

    def back_through(layer: str, values: Floats, slopes: Floats) -> Floats:
        flat = slopes.reshape(-1, slopes.shape[2])
        gradients[layer], gradients[f"{layer}_bias"] = values.reshape(len(flat), -1).T @ flat, flat.sum(axis=0)
        return values if layer == "input" else (flat @ weights[layer].T).reshape(values.shape)

    slopes = back_through("output", hidden[-1], (counts * (0.5 + 0.5 * np.tanh(log_odds / 2) - labels))[..., None])
    for dilation, before, after in reversed(list(zip(DILATIONS, hidden, hidden[1:], strict=False))):
        spliced = back_through(f"context{dilation}", with_context(before, dilation), slopes * (after > before))
        earlier, same, later = np.split(spliced, 3, axis=2)
        slopes = slopes + same
        slopes[:, :-dilation] += earlier[:, dilation:]
        slopes[:, dilation:] += later[:, :-dilation]
    slopes = back_through("hidden", first, slopes * (hidden[0] > 0))
    back_through("input", inputs, slopes * (first > 0))
    return float((counts * (np.logaddexp(0, log_odds) - labels * log_odds)).sum()), gradients


def train(weights: Weights, mixer: Mixer, random: Generator, updates: int) -> Iterator[float]:
    """Update `weights` in place with AdamW, at a rate that falls linearly. Yield each batch's loss."""
    means = {name: np.zeros_like(values) for name, values in weights.items()}
    squares = {name: np.zeros_like(values) for name, values in weights.items()}
    for update in range(1, updates + 1):
        steps = int(random.choice([10, 25, 40, 50, 60, 75, STRETCH_STEPS, STRETCH_STEPS]))
        loss, gradients = loss_and_gradients(weights, *mixer.batch(min(_BATCH_STEPS // steps, 48), steps))
        rate = _PEAK_RATE * min(update / _WARM_UP, 1 - (update - 1) / updates)
        for name, gradient in gradients.items():
            means[name] += 0.1 * (gradient - means[name])
            squares[name] += 0.01 * (gradient * gradient + 1e-20 - squares[name])
            weights[name] *= 1 - rate * _WEIGHT_DECAY
            weights[name] -= rate * means[name] / (np.sqrt(squares[name] / (1 - 0.99**update)) + 1e-8)
        yield loss
