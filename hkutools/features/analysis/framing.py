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

# numpy transforms this many points in about the time that the kernel takes to load, so a short command does without it.
POINTS_BEFORE_KERNEL = 1 << 22
_KEPT_NOISE = 1 << 20  # samples
_points_so_far = 0


@dataclass(frozen=True)
class Framing:
    """Frames begin every `step` samples. Each is as long as `window`, and is padded to `size`."""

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
        """(frames, length) before emphasis and windowing."""
        raw = self._view(samples)
        return raw - raw.mean(axis=1, keepdims=True) if self.zero_mean else raw

    def frames(self, samples: Floats) -> Floats:
        """(frames, size) emphasised, windowed and padded."""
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
        """`spectra_of` the frames. numpy and the kernel give the same bits, so whichever is quicker does the work."""
        global _points_so_far
        raw = self._view(samples)
        _points_so_far += len(raw) * self.size
        if _points_so_far > POINTS_BEFORE_KERNEL and len(raw) >= LANES and self.plan:
            return self._by_kernel(self.plan, samples, raw, power)
        return spectra_of(self.frames(samples), power)

    @functools.cached_property
    def plan(self) -> Plan | None:
        """The kernel's tables. None if it cannot take these frames, or if this numpy rounds otherwise than it does."""
        from hkutools.features.analysis import fourier

        if not fourier.suits(len(self.window), self.size):
            return None
        plan = fourier.plan_for(self.window, self.size)
        trial = Framing(self.window, 1, self.size, self.emphasis, self.zero_mean)
        chirp = (1000 * np.sin(np.arange(len(self.window) + LANES) ** 2.0)).astype(np.float32)
        found = trial._by_kernel(plan, chirp, trial._view(chirp), power=False)
        return plan if np.array_equal(found, spectra_of(trial.frames(chirp), power=False)) else None

    def _by_kernel(self, plan: Plan, samples: Floats, raw: Floats, power: bool) -> Floats:
        from hkutools.features.analysis.fourier import spectra

        offsets = self._offsets(raw) if self.zero_mean else np.zeros(len(raw), np.float32)
        out = np.empty((len(raw), self.size // 2 + 1), np.float32)
        spectra(plan, samples, self.step, self.emphasis, offsets, power, out)
        return out

    def _view(self, samples: Floats) -> Floats:
        return frames_of(samples, len(self.window), self.step)

    def _offsets(self, raw: Floats) -> Floats:
        """(frames,) what is left of each frame's mean after emphasis."""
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
