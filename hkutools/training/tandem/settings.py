"""The settings of bottleneck training, apart from the code so that --help needs no numpy."""

from dataclasses import dataclass

BOTTLENECK_SIZE = 64  # its width in training; the features are an HLDA projection of its outputs


@dataclass(frozen=True)
class Settings:
    """Settings for training a bottleneck network. The defaults were chosen on dev sets."""

    size: int = 40  # the dimension of the features
    width: int = 256  # of the hidden layers
    epochs: int | None = None  # by default, more for a smaller corpus
    snrs: tuple[float, float] = (0.0, 25.0)  # of the added noise, in dB
    seed: int = 0
