"""Detecting audio whose bandwidth is narrower than the models', such as upsampled telephone speech."""

import numpy as np

from hkutools.arrays import Floats

_BIN_HERTZ = 62.5
_STOP_BAND_DB = 30.0  # no voice or microphone falls this far within _SLOPE_HERTZ; a resampler's filter does
_SLOPE_HERTZ = 1000.0
_LOWEST_CUTOFF = 2500.0  # in Hz; a steep fall below it belongs to a hum or a rumble
# A cutoff is sought below this share of the models' band, as every recording falls away near the top.
_HIGHEST_SHARE = 0.85
_EDGE_DB = 15.0


class LongTermSpectrum:
    """The mean power spectrum of all the audio so far."""

    def __init__(self, rate: float) -> None:
        self._size = round(rate / _BIN_HERTZ)
        self._hertz = np.fft.rfftfreq(self._size, 1 / rate)
        self._window = np.blackman(self._size)
        self._power = np.zeros(len(self._hertz))

    def add(self, samples: Floats) -> None:
        """Add a block of samples. Those after its last whole frame are ignored."""
        frames = samples[: len(samples) - len(samples) % self._size].reshape(-1, self._size)
        self._power += (np.abs(np.fft.rfft(frames * self._window)) ** 2).sum(axis=0)

    def cutoff(self, top: float) -> float | None:
        """The frequency in Hz above which there is almost no energy, or None unless that is well below `top`."""
        levels = 10 * np.log10(self._power[self._hertz <= top] + 1e-10)
        loudest_above = np.maximum.accumulate(levels[::-1])[::-1]
        slope = round(_SLOPE_HERTZ / _BIN_HERTZ)
        for foot in range(round(_LOWEST_CUTOFF / _BIN_HERTZ), round(_HIGHEST_SHARE * len(levels))):
            plateau = np.median(levels[foot - slope - slope // 2 : foot - slope])
            if plateau - loudest_above[foot] > _STOP_BAND_DB:
                edge = float(self._hertz[np.flatnonzero(levels > plateau - _EDGE_DB)[-1]])
                return edge if edge >= _LOWEST_CUTOFF else None
        return None
