"""A bottleneck network, which turns log filter-bank outputs into features for GMM-HMMs.

It is a TDNN (Peddinti, Povey and Khudanpur, 2015): each layer sees a few frames of the one below.
"""

from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats

# This share of a band's mean is added to it. That hides how quiet the room was, which says nothing of the words.
_FLOOR = 1e-4
_CHUNK_FRAMES = 2000  # taken through the layers at once, so that memory is bounded


@dataclass(frozen=True, eq=False)
class Layer:
    """A TDNN layer: an affine function of `taps` spliced frames that lie `spacing` apart."""

    weights: Floats  # (taps * values in, values out) float32
    biases: Floats  # (values out,) float32
    taps: int = 1  # an odd number, so that one is in the middle
    spacing: int = 1

    @property
    def size_in(self) -> int:
        """The dimension of an input frame."""
        return len(self.weights) // self.taps

    @property
    def size_out(self) -> int:
        """The dimension of an output frame."""
        return len(self.biases)

    @property
    def context(self) -> int:
        """Its right context in frames, which equals its left context."""
        return self.taps // 2 * self.spacing

    def tapped(self, frames: Floats, step: int = 1) -> list[Floats]:
        """For each tap, a view of the frames (..., time, values) that it sees at every `step`th place."""
        places = frames.shape[-2] - 2 * self.context
        return [frames[..., first : first + places : step, :] for first in range(0, 2 * self.context + 1, self.spacing)]

    def affine(self, spliced: Floats) -> Floats:
        """Apply the weights and biases to spliced frames (..., taps * values in)."""
        values = spliced.reshape(-1, spliced.shape[-1]) @ self.weights
        values += self.biases
        return values.reshape(*spliced.shape[:-1], self.size_out)


@dataclass(frozen=True, eq=False)
class Bottleneck:
    """A TDNN whose last layer is linear. The others have ReLUs, and all but the first a residual connection."""

    layers: tuple[Layer, ...]
    period: int  # the frame shift that it was trained on, in units of 100 ns
    path: str = "the bottleneck network"  # what a message calls it

    @property
    def channels(self) -> int:
        """The number of filter-bank channels that it takes."""
        return self.layers[0].size_in

    @property
    def context(self) -> int:
        """Its right context in frames, which equals its left context."""
        return sum(layer.context for layer in self.layers)

    def apply(self, bands: Floats) -> Floats:
        """The features (frames, size) of one utterance's log filter-bank outputs (frames, channels)."""
        padded = np.pad(normalised(bands), ((self.context, self.context), (0, 0)), "edge")
        runs = (
            padded[first : first + _CHUNK_FRAMES + 2 * self.context] for first in range(0, len(bands), _CHUNK_FRAMES)
        )
        return np.concatenate([self._forward(run) for run in runs])

    def _forward(self, frames: Floats) -> Floats:
        """The outputs for all but the `context` frames at each end."""
        for depth, layer in enumerate(self.layers):
            taps = layer.tapped(frames)
            frames = layer.affine(np.concatenate(taps, axis=-1))
            if depth < len(self.layers) - 1:
                np.maximum(frames, 0, out=frames)
                if depth:
                    frames += taps[layer.taps // 2]
        return frames


def normalised(bands: Floats) -> Floats:
    """Floor an utterance's log filter-bank outputs and remove their mean, which cancels any gain or fixed filter."""
    linear = np.exp(bands - bands.max(axis=0), dtype=np.float32)
    logs = np.log(linear + _FLOOR * linear.mean(axis=0))
    centred: Floats = logs - logs.mean(axis=0)
    return centred
