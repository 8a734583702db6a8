"""Changing the sample rate of audio that comes in blocks, with a windowed sinc (Smith and Gossett, 1984).

scipy's `resample_poly` needs the whole recording, and takes longer to import than a short file to recognise.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats

_ZERO_CROSSINGS = 24  # of the sinc, on each side
_KAISER_BETA = 7.0  # about 70 dB down in the stop band
_LEAST_OUTPUTS = 32  # in a cycle, so that the work is one efficient matrix product
_MOST_PHASES = 1000


class Resampler:
    """Output sample n lies at the time of input sample n * rate / new_rate, so nothing is delayed."""

    def __init__(self, rate: float, new_rate: float) -> None:
        low, high = sorted((rate, new_rate))
        ratio = Fraction(low / high).limit_denominator(_MOST_PHASES)
        self._ratio = ratio if new_rate < rate else 1 / ratio
        # Each cycle of so many inputs gives so many outputs, by the same weights.
        repeats = math.ceil(_LEAST_OUTPUTS / self._ratio.numerator)
        outputs = repeats * self._ratio.numerator
        self._inputs = repeats * self._ratio.denominator
        cutoff = min(1.0, float(self._ratio))
        reach = math.ceil(_ZERO_CROSSINGS / cutoff)
        lags = np.arange(-reach, self._inputs + reach)[:, None] - np.arange(outputs) / float(self._ratio)
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lags / reach) ** 2, 0))) * (np.abs(lags) < reach)
        weights = np.sinc(cutoff * lags) * window
        self._weights = (weights / weights.sum(axis=0)).astype(np.float32)
        self._waiting = np.zeros(reach, np.float32)
        self._taken = 0
        self._given = 0

    def feed(self, samples: Floats) -> Floats:
        """The output that these further samples complete."""
        if self._ratio == 1:
            return samples
        self._taken += len(samples)
        return self._cycles(samples)

    def finish(self) -> Floats:
        """The rest of the output, as if silence followed."""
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
    """A whole signal at another sample rate, with the type that it had."""
    if rate == new_rate:
        return samples
    resampler = Resampler(rate, new_rate)
    return np.concatenate([resampler.feed(samples), resampler.finish()], dtype=samples.dtype)
