"""From samples to windowed frames and their spectra, as HTK prepares them (Young et al., 2009, section 5.2)."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hkutools.arrays import Floats
from hkutools.features.analysis.spectrum import CHUNK, frames_of, spectra_of, windowed
from hkutools.runtime.compiled.simd import LANES

if TYPE_CHECKING:
    from hkutools.features.analysis.fourier import Plan

_KEPT_NOISE = 1 << 20  # samples


@dataclass(frozen=True)
class Framing:
    """How a signal is cut into frames. They begin every `step` samples. Each is windowed, and padded to `size`."""

    window: Floats
    step: int
    size: int
    emphasis: float
    zero_mean: bool

    def chunks(self, samples: Floats) -> Iterator[Floats]:
        """Overlapping parts of the signal, each with the samples of up to CHUNK frames."""
        length = len(self.window)
        for start in range(0, len(samples) - length + 1, CHUNK * self.step):
            yield samples[start : start + (CHUNK - 1) * self.step + length]

    def raw_frames(self, samples: Floats) -> Floats:
        """The frames (frames, length) before pre-emphasis and windowing."""
        raw = self._view(samples)
        return raw - raw.mean(axis=1, keepdims=True) if self.zero_mean else raw

    def frames(self, samples: Floats) -> Floats:
        """The frames (frames, size), pre-emphasised, windowed and padded."""
        # Emphasis is applied once to the signal; only the first sample of each frame is then special.
        emphasised = np.empty_like(samples)
        emphasised[0] = samples[0]
        np.multiply(samples[:-1], self.emphasis, out=emphasised[1:])
        np.subtract(samples[1:], emphasised[1:], out=emphasised[1:])
        frames = windowed(self._view(emphasised), self.window, self.size)
        raw = self._view(samples)
        frames[:, 0] = (1 - self.emphasis) * self.window[0] * raw[:, 0]
        if self.zero_mean:
            frames[:, : len(self.window)] -= self._offsets(raw)[:, None] * self.window
        return frames

    def spectra(self, samples: Floats, power: bool) -> Floats:
        """The frames' magnitude spectra (frames, size / 2 + 1) over `size`, or with `power` the squares of those."""
        from hkutools.features.analysis import fourier  # late, as commands that read stored features do without it

        if not fourier.suits(len(self.window), self.size):
            return spectra_of(self.frames(samples), power)  # an FFTSIZE that is no power of two, or a tiny window
        count = len(self._view(samples))
        if count < LANES:
            samples = np.pad(samples, (0, (LANES - count) * self.step))
        samples = np.require(samples, np.float32, ["C", "W"])
        raw = self._view(samples)
        offsets = self._offsets(raw) if self.zero_mean else np.zeros(len(raw), np.float32)
        out = np.empty((len(raw), self.size // 2 + 1), np.float32)
        fourier.spectra(self._plan, samples, self.step, self.emphasis, offsets, power, out)
        return out[:count]

    @functools.cached_property
    def _plan(self) -> Plan:
        from hkutools.features.analysis.fourier import plan_for

        return plan_for(self.window, self.size)

    def _view(self, samples: Floats) -> Floats:
        return frames_of(samples, len(self.window), self.step)

    def _offsets(self, raw: Floats) -> Floats:
        """What is left of each frame's mean after pre-emphasis."""
        return (1 - self.emphasis) * raw.mean(axis=1)


def dithered(samples: Floats, amount: float) -> Floats:
    """The samples plus uniform noise of up to `amount` either way. Every signal gets the same noise."""
    count = len(samples)
    if count > _KEPT_NOISE:
        return samples + _noise(amount, count)
    return samples + _kept_noise(amount, 1 << count.bit_length())[:count]


def _noise(amount: float, count: int) -> Floats:
    return np.random.default_rng(0).uniform(-amount, amount, count).astype(np.float32)


_kept_noise = functools.lru_cache(maxsize=16)(_noise)
