"""The settings of remixing, apart from the code so that --help needs no numpy."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class RemixSettings:
    """How many new recordings to make, and how they differ from their clean twins. Each draws a length and a warp."""

    copies: int = 1  # the average number of new recordings per training utterance
    snrs: tuple[float, float] = (-2.0, 12.0)  # the range, in dB
    lengths: Sequence[float] = (0.9, 1.0, 1.1)  # durations, as multiples of the clean twin's
    warps: Sequence[float] = (1.0,)
    even_speakers: bool = False  # a speaker's share follows the root of their number of utterances
