"""Downmixing: from several channels of audio to one."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.runtime.files import PathLike

MAX_AMPLITUDE = 32768.0 * 32768.0  # in 16-bit units

# Channels cancel if their sum has less than this share of the power that unrelated channels would give.
_CANCELLING = 0.5
_LEAST_SAMPLES = 512  # fewer can cancel by chance


class Downmix:
    """Reduces the blocks of one recording to the given channel, or with None to the average of its channels.

    Channels of opposite polarity, as from a miswired cable, would average to silence. While the recording so far shows
    that, its loudest channel is taken instead, with a warning.
    """

    def __init__(self, channel: int | None, path: PathLike) -> None:
        self._channel = channel
        self._path = path
        self._samples = 0
        self._energy_apart = 0.0
        self._energy_of_sum = 0.0
        self._loudest: int | None = None

    def __call__(self, samples: Floats) -> Floats:
        """One channel from (samples, channels), both in 16-bit units."""
        channel = 0 if samples.shape[1] == 1 else self._channel
        if channel is None:
            total = samples @ np.ones(samples.shape[1], np.float32)
            channel = self._channel_if_cancelling(samples, total)
            if channel is None:
                mean: Floats = total / np.float32(samples.shape[1])
                # HTK averages 16-bit channels in whole numbers; finer samples keep their fractions.
                return np.trunc(mean) if np.array_equal(samples, np.trunc(samples)) else mean
        return np.ascontiguousarray(samples[:, min(channel, samples.shape[1] - 1)])

    def from_full_scale(self, samples: Floats) -> Floats:
        """One channel in 16-bit units, from (samples, channels) whose full scale is 1."""
        if not np.abs(samples).max(initial=0) <= MAX_AMPLITUDE / 32768:
            raise HkuError("the audio holds NaN, infinite or absurdly large samples", self._path)
        return self(samples.astype(np.float32, copy=False) * np.float32(32768))

    def _channel_if_cancelling(self, samples: Floats, total: Floats) -> int | None:
        if not len(samples):
            return None
        powers = np.array([column.var() for column in samples.T], np.float64)
        self._samples += len(samples)
        self._energy_apart += float(powers.sum()) * len(samples)
        self._energy_of_sum += float(total.var()) * len(samples)
        if self._samples < _LEAST_SAMPLES or self._energy_of_sum >= _CANCELLING * self._energy_apart:
            return None
        if self._loudest is None:
            self._loudest = int(np.argmax(powers > 0.9 * powers.max()))  # the first, of two that are alike
            problem = "its channels have opposite polarity, and would cancel if they were averaged"
            log.warning("%s", located(f"{problem}; channel {self._loudest + 1} alone is used", self._path))
        return self._loudest
