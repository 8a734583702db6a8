"""Amplifying very quiet audio, which would otherwise sink to the energy floors of the front end and the VAD."""

from collections.abc import Iterable, Iterator

import numpy as np

from hkutools.arrays import Floats

# RMS levels of the loudest stretch, in 16-bit units.
_VERY_QUIET = 150.0  # about -47 dB of full scale; louder audio is left as it is
_USUAL = 3000.0
_SILENT = 1e-3  # below the last bit of a 24-bit sample

_STRETCH_SECONDS = 0.2
_LONGEST_WAIT = 300.0  # seconds of quiet audio that are held back, in case louder audio follows


def gain_for(samples: Floats, rate: float) -> np.float32:
    """The factor that brings very quiet samples to a usual level; 1 for any others."""
    return _gain(_loudest(samples, rate))


def amplified_if_quiet(blocks: Iterable[Floats], rate: float) -> Iterator[Floats]:
    """Yield a recording's blocks, amplified if it is very quiet. The gain falls if louder audio comes after minutes."""
    held, loudest, seconds = [], 0.0, 0.0
    for block in blocks:
        held.append(block)
        seconds += len(block) / rate
        if loudest < _VERY_QUIET:
            loudest = max(loudest, _loudest(block, rate))
        if loudest >= _VERY_QUIET or seconds > _LONGEST_WAIT:
            yield from (own * _gain(loudest) for own in held)
            held = []
    yield from (own * _gain(loudest) for own in held)


def _loudest(samples: Floats, rate: float) -> float:
    size = min(round(_STRETCH_SECONDS * rate), len(samples))
    return float(samples[: len(samples) // size * size].reshape(-1, size).std(axis=1).max()) if size else 0.0


def _gain(loudest: float) -> np.float32:
    return np.float32(_USUAL / loudest if _SILENT < loudest < _VERY_QUIET else 1)
