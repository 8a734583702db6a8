"""The settings of bottleneck training, apart from the code so that --help needs no numpy."""

from dataclasses import dataclass

BOTTLENECK_SIZE = 64  # the bottleneck layer's width in training; the features are an HLDA projection of its outputs


@dataclass(frozen=True)
class BottleneckSettings:
    """Settings for training a bottleneck network. The defaults were chosen on dev sets."""

    size: int = 40  # the dimension of the features
    width: int = 256  # the number of units in each hidden layer
    epochs: int | None = None  # by default, more for a smaller corpus
    snrs: tuple[float, float] = (0.0, 25.0)  # the range of SNRs at which noise is added, in dB
    seed: int = 0
