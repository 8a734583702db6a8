"""The cross-entropy of a TDNN that classifies frames into HMM states, and its gradient by back-propagation.

The layers are those of a `Bottleneck`, followed by a softmax output layer. Training uses frame subsampling: the first
layer is evaluated only at every SUBSAMPLING'th frame, and the later layers' spacings count in those frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.model.bottleneck import Layer

SUBSAMPLING = 3
NO_STATE = -1  # the target of a frame that only pads a chunk


class Chunks(NamedTuple):
    """Equal-length chunks of training speech, each with the left and right context that the network needs."""

    bands: Floats  # (chunks, frames, channels)
    states: Ints  # (chunks, outputs) the target state at every SUBSAMPLING'th frame


@dataclass
class Gradient:
    """The gradient, the loss and the frame accuracy, each summed over frames."""

    arrays: list[Floats]  # the gradients of each layer's weights and biases, in turn
    loss: float
    correct: int
    frames: int

    def add(self, other: Gradient) -> None:
        """Add the sums of further chunks."""
        for ours, theirs in zip(self.arrays, other.arrays, strict=True):
            ours += theirs
        self.loss += other.loss
        self.correct += other.correct
        self.frames += other.frames


class _Activations(NamedTuple):
    """What the forward pass keeps of a layer for the backward pass."""

    spliced: Floats  # (chunks, outputs, taps * values in)
    active: Bools | None  # where the ReLU is positive; None for a linear layer


def gradient(layers: Sequence[Layer], chunks: Chunks) -> Gradient:
    """Compute the cross-entropy of these chunks and its gradient."""
    scores, activations = _forward(layers, chunks.bands)
    result, errors = _softmax_loss(scores, chunks.states)
    for depth in reversed(range(len(layers))):
        layer, (spliced, active) = layers[depth], activations[depth]
        rows = (errors if active is None else errors * active).reshape(-1, layer.size_out)
        result.arrays[:0] = [spliced.reshape(len(rows), -1).T @ rows, rows.sum(axis=0)]
        if depth:
            by_tap = (rows @ layer.weights.T).reshape(spliced.shape)
            errors = _input_gradient(layer, by_tap, residual=None if active is None else errors)
    return result


def _forward(layers: Sequence[Layer], frames: Floats) -> tuple[Floats, list[_Activations]]:
    activations = []
    for depth, layer in enumerate(layers):
        taps = layer.tapped(frames, 1 if depth else SUBSAMPLING)
        spliced = np.concatenate(taps, axis=-1)
        frames, active = layer.affine(spliced), None
        if depth < len(layers) - 2:
            active = frames > 0
            frames *= active
            if depth:
                frames += taps[layer.taps // 2]
        activations.append(_Activations(spliced, active))
    return frames, activations


def _softmax_loss(scores: Floats, states: Ints) -> tuple[Gradient, Floats]:
    """The cross-entropy, and its derivative with respect to each logit, which overwrites `scores`."""
    rows, targets = scores.reshape(-1, scores.shape[-1]), states.ravel()
    real = np.flatnonzero(targets != NO_STATE)
    own = (real, targets[real])
    rows -= rows.max(axis=1, keepdims=True)
    below_best = rows[own]  # the target state's logit minus the largest
    np.exp(rows, out=rows)
    sums = rows.sum(axis=1)
    rows *= ((targets != NO_STATE) / sums)[:, None]
    rows[own] -= 1
    loss = float((np.log(sums[real]) - below_best).sum(dtype=np.float64))
    return Gradient([], loss, correct=int((below_best == 0).sum()), frames=len(real)), scores


def _input_gradient(layer: Layer, by_tap: Floats, residual: Floats | None) -> Floats:
    """The derivative with respect to a layer's input. `residual` is what comes through its residual connection."""
    count, outputs, _ = by_tap.shape
    errors = np.zeros((count, outputs + 2 * layer.context, layer.size_in), by_tap.dtype)
    taps = layer.tapped(errors)
    for frames, part in zip(taps, np.split(by_tap, layer.taps, axis=-1), strict=True):
        frames += part
    if residual is not None:
        taps[layer.taps // 2] += residual
    return errors
