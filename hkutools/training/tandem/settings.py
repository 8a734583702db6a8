"""The settings of bottleneck training, apart from the code so that --help needs no numpy."""

from dataclasses import dataclass

INNER_SIZE = 64  # of the bottleneck while it is trained. The features are a projection of that.


@dataclass(frozen=True)
class Settings:
    """The defaults were chosen on the dev sets of the digits and of noisy LibriSpeech."""

    size: int = 40  # of the features
    width: int = 256  # of the hidden layers
    epochs: int | None = None  # by default, more for a smaller corpus
    snrs: tuple[float, float] = (0.0, 25.0)  # of the added noise, in dB
    seed: int = 0
