"""The affine projection from a pretrained encoder's wide frames to features that suit diagonal Gaussians."""

from dataclasses import dataclass

from hkutools.arrays import Floats


@dataclass(frozen=True, eq=False)
class Projection:
    """An affine function of one frame."""

    weights: Floats  # (encoder width, size) float32
    biases: Floats  # (size,) float32
    period: int  # the features' frame shift, in units of 100 ns
    encoder_source: str  # the name in the metadata of the encoder that it was learnt for

    def apply(self, frames: Floats) -> Floats:
        """Project an encoder's frames (frames, width) to (frames, size)."""
        return frames @ self.weights + self.biases
