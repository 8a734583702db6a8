"""The cross-entropy of a network that tells states apart, and its gradient by back-propagation.

The layers are those of a `Bottleneck`, and then one more that scores the states. Neighbouring frames teach much
the same, so the first layer is worked out only at every STEP'th frame, and the others' spacings count in those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.model.bottleneck import Layer

STEP = 3
NO_STATE = -1  # the target of a frame that only pads a stretch


class Stretches(NamedTuple):
    """Stretches of speech of one length, each with the frames on either side that the layers reach."""

    bands: Floats  # (stretches, frames, channels)
    states: Ints  # (stretches, places) at every STEP'th frame


@dataclass
class Gradient:
    """Sums over frames."""

    arrays: list[Floats]  # for each layer's weights and biases in turn
    loss: float
    correct: int
    frames: int

    def add(self, other: Gradient) -> None:
        """Add the sums of further stretches."""
        for ours, theirs in zip(self.arrays, other.arrays, strict=True):
            ours += theirs
        self.loss += other.loss
        self.correct += other.correct
        self.frames += other.frames


class _Trace(NamedTuple):
    """What a layer's gradient needs from the way up."""

    spliced: Floats  # (stretches, places, taps * values in)
    active: Bools | None  # where the rectifier let its value through; None for a linear layer


def gradient(layers: Sequence[Layer], stretches: Stretches) -> Gradient:
    """The loss of these stretches, and its gradient."""
    scores, traces = _forward(layers, stretches.bands)
    result, errors = _softmax_loss(scores, stretches.states)
    for depth in reversed(range(len(layers))):
        layer, (spliced, active) = layers[depth], traces[depth]
        rows = (errors if active is None else errors * active).reshape(-1, layer.size_out)
        result.arrays[:0] = [spliced.reshape(len(rows), -1).T @ rows, rows.sum(axis=0)]
        if depth:
            by_tap = (rows @ layer.weights.T).reshape(spliced.shape)
            errors = _unspliced(layer, by_tap, passed=None if active is None else errors)
    return result


def _forward(layers: Sequence[Layer], frames: Floats) -> tuple[Floats, list[_Trace]]:
    traces = []
    for depth, layer in enumerate(layers):
        taps = layer.tapped(frames, 1 if depth else STEP)
        spliced = np.concatenate(taps, axis=-1)
        frames, active = layer.affine(spliced), None
        if depth < len(layers) - 2:
            active = frames > 0
            frames *= active
            if depth:
                frames += taps[layer.taps // 2]
        traces.append(_Trace(spliced, active))
    return frames, traces


def _softmax_loss(scores: Floats, states: Ints) -> tuple[Gradient, Floats]:
    """The loss, and its derivative by each score. That takes the place of `scores`."""
    rows, targets = scores.reshape(-1, scores.shape[-1]), states.ravel()
    real = np.flatnonzero(targets != NO_STATE)
    own = (real, targets[real])
    rows -= rows.max(axis=1, keepdims=True)
    behind = rows[own]  # how far the right state's score lies below the best
    np.exp(rows, out=rows)
    sums = rows.sum(axis=1)
    rows *= ((targets != NO_STATE) / sums)[:, None]
    rows[own] -= 1
    loss = float((np.log(sums[real]) - behind).sum(dtype=np.float64))
    return Gradient([], loss, correct=int((behind == 0).sum()), frames=len(real)), scores


def _unspliced(layer: Layer, by_tap: Floats, passed: Floats | None) -> Floats:
    """The derivative by the layer's input. `passed` is that by its output, if the input was added to that."""
    count, places, _ = by_tap.shape
    errors = np.zeros((count, places + 2 * layer.context, layer.size_in), by_tap.dtype)
    taps = layer.tapped(errors)
    for frames, part in zip(taps, np.split(by_tap, layer.taps, axis=-1), strict=True):
        frames += part
    if passed is not None:
        taps[layer.taps // 2] += passed
    return errors
