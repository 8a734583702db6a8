"""Sample rate conversion by a polyphase windowed-sinc filter (Smith and Gossett, 1984), whole or block by block.

scipy's `resample_poly` needs the whole recording, and takes longer to import than a short file takes to recognise.
"""

import functools
import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats
from hkutools.errors import HkuError

_ZERO_CROSSINGS = 24  # the sinc filter has this many zero crossings on each side
_KAISER_BETA = 7.0  # about 70 dB down in the stop band
_LEAST_OUTPUTS = 32  # in a cycle, so that the work is one efficient matrix product
_MOST_PHASES = 1000
_BLOCK = 1 << 18  # samples of a whole signal that are converted at once, to bound the memory


class Resampler:
    """A streaming resampler. It adds no delay: output sample n lies at the time of input sample n * rate / new_rate."""

    def __init__(self, rate: float, new_rate: float) -> None:
        low, high = sorted((rate, new_rate))
        ratio = Fraction(low / high).limit_denominator(_MOST_PHASES)
        if not ratio:
            raise HkuError(f"cannot resample from {rate:g} to {new_rate:g} Hz; check the sample rate")
        self._ratio = ratio if new_rate < rate else 1 / ratio
        self._weights, self._inputs = _polyphase_filter(self._ratio)
        self._waiting = np.zeros((len(self._weights) - self._inputs) // 2, np.float32)
        self._taken = 0
        self._given = 0

    def feed(self, samples: Floats) -> Floats:
        """Take the next block, and return the output samples that it completes."""
        if self._ratio == 1:
            return samples
        self._taken += len(samples)
        return self._cycles(samples)

    def finish(self) -> Floats:
        """Return the rest of the output, as if silence followed."""
        missing = math.ceil(self._taken * self._ratio) - self._given
        return self._cycles(np.zeros(len(self._weights), np.float32))[:missing]

    def _cycles(self, samples: Floats) -> Floats:
        self._waiting = np.concatenate([self._waiting, samples], dtype=np.float32)
        if len(self._waiting) < len(self._weights):
            return np.zeros(0, np.float32)
        windows = sliding_window_view(self._waiting, len(self._weights))[:: self._inputs]
        output: Floats = (np.ascontiguousarray(windows) @ self._weights).ravel()
        self._waiting = self._waiting[len(windows) * self._inputs :]
        self._given += len(output)
        return output


def resample(samples: Floats, rate: float, new_rate: float) -> Floats:
    """Convert a whole signal to another sample rate. The result is float32 if the signal is, and otherwise float64."""
    if rate == new_rate:
        return samples
    resampler = Resampler(rate, new_rate)
    blocks = [resampler.feed(samples[first : first + _BLOCK]) for first in range(0, len(samples), _BLOCK)]
    return np.concatenate([*blocks, resampler.finish()], dtype=np.float32 if samples.dtype == np.float32 else float)


@functools.lru_cache(maxsize=8)
def _polyphase_filter(ratio: Fraction) -> tuple[Floats, int]:
    """The weights (taps, outputs) that give one cycle of outputs, and the number of inputs that a cycle consumes."""
    repeats = math.ceil(_LEAST_OUTPUTS / ratio.numerator)
    outputs, inputs = repeats * ratio.numerator, repeats * ratio.denominator
    cutoff = min(1.0, float(ratio))
    reach = math.ceil(_ZERO_CROSSINGS / cutoff)
    lags = np.arange(-reach, inputs + reach)[:, None] - np.arange(outputs) / float(ratio)
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lags / reach) ** 2, 0))) * (np.abs(lags) < reach)
    weights = np.sinc(cutoff * lags) * window
    return (weights / weights.sum(axis=0)).astype(np.float32), inputs
