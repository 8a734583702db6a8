"""An utterance-level VAD, from harmonicity, changes of level, and the decoder's log-likelihood ratio (LLR).

A recogniser cannot tell alone: after cepstral mean normalisation, steady noise lies among its speech models.
"""

import math
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats

_STEP, _WINDOW, _STRETCH = 0.02, 0.05, 4.0  # in seconds; each stretch has its own background
_BIN_HERTZ = 15.625
_HERTZ = _BIN_HERTZ * np.arange(5, 100)  # where a voice's harmonics are strongest
_PITCHES = np.geomspace(70, 300, 80)  # a higher voice fits the comb of half its pitch
_GLIDE = 2  # pitches from one frame to the next
_FRAMES = 5  # of a short vowel
_FIRST_FORMANT = ((125, 400), (400, 800))  # two bands, in Hz
_OCTAVES = (100, 400, 800, 1600, 3200)  # the lower edges of bands, in Hz

# From dev utterances at 0 dB and recordings of rain, wind, water, traffic and a café.
_SURE_HARMONICS = 3.0
_SOME_HARMONICS = 1.0
_SOME_RISE = 4.8
_CLEAR_RISE = 7.0
_SOME_SWING = 9.0
_SOME_LLR = 0.2
_NEAR_LLR = 1.3
_NEAR_SECONDS = 10.0


class VadDecision(Enum):
    """The VAD's decision on one utterance."""

    NOISE = auto()
    UNSURE = auto()
    SPEECH = auto()


class Voicing(NamedTuple):
    """Three measures of how voice-like an utterance is, each taken at its best tenth of a second."""

    harmonics: float  # how well a comb fits its spectrum: under 1 in noise, and over 3 in most speech
    rise: float  # in dB above the usual level, where a vowel is loudest
    swing: float  # in dB above the lowest level, in any band

    @property
    def is_steady(self) -> bool:
        """Whether the audio is stationary noise or silence, which need not be decoded."""
        return self.harmonics < _SURE_HARMONICS and self.rise < _SOME_RISE and self.swing < _SOME_SWING

    def decision(self, llr: float, noise_llr: float) -> VadDecision:
        """Decide, given the words' LLR per frame against silence, and the highest LLR that noise reaches."""
        if self.harmonics >= _SURE_HARMONICS or llr >= noise_llr:
            return VadDecision.SPEECH
        is_voiced = self.harmonics >= _SOME_HARMONICS
        if is_voiced and self.rise >= _CLEAR_RISE and llr >= noise_llr - _NEAR_LLR:
            return VadDecision.SPEECH
        signs = is_voiced + (self.rise >= _SOME_RISE) + (llr >= _SOME_LLR)
        return VadDecision.UNSURE if signs >= 2 else VadDecision.NOISE


class Hangover:
    """Accepts a doubtful utterance only soon after clear speech, since speech in babble is much like the babble."""

    def __init__(self, expects_speech: bool = False) -> None:
        self._speech_end = math.inf if expects_speech else -math.inf

    def accepts(self, decision: VadDecision, start: float, end: float) -> bool:
        """Whether the utterance between these times, in seconds, is taken for speech."""
        if decision is VadDecision.SPEECH:
            self._speech_end = max(self._speech_end, end)
        return decision is not VadDecision.NOISE and start - self._speech_end <= _NEAR_SECONDS


def voicing(samples: Floats, rate: float) -> Voicing:
    """Measure an utterance's voicing. The work stops early once a voice is beyond doubt."""
    window = np.hanning(round(_WINDOW * rate)).astype(np.float32)
    step, size, length = round(_STEP * rate), round(rate / _BIN_HERTZ), round(_STRETCH / _STEP)
    found = Voicing(0.0, 0.0, 0.0)
    if len(samples) < len(window) + _FRAMES * step:
        return found
    frames = sliding_window_view(samples, len(window))[::step]
    edges = [edge for edge in np.rint(np.array(_OCTAVES) / _BIN_HERTZ).astype(int) if edge < size // 2]
    for first in range(0, max(len(frames) - length // 4, 1), length * 3 // 4):
        stretch = frames[: first + length][-length:]
        powers = np.abs(np.fft.rfft(stretch * window, size)) ** 2 + len(window) / 10  # about that of the last bit
        levels = _smoothed_levels(np.add.reduceat(powers, edges, axis=1))
        ratios = _above_background(powers, stretch)
        own = _harmonics(ratios), _rise(ratios), float(np.ptp(levels, axis=0).max())
        found = Voicing(*map(max, found, own))
        if found.harmonics >= _SURE_HARMONICS:
            break
    return found


def _above_background(powers: Floats, frames: Floats) -> Floats:
    """Divide each power (frames, bins) by its bin's median, which also takes out a hum."""
    powers = powers[:, np.minimum(np.rint(_HERTZ / _BIN_HERTZ).astype(int), powers.shape[1] - 1)]
    # Digital silence is no background: beside it, any noise would stand out.
    sounding = powers[frames.min(axis=1) < frames.max(axis=1)]
    usual = np.sort(sounding, axis=0)[len(sounding) // 2] if len(sounding) else powers[0]
    ratios: Floats = powers * (math.log(2) / usual)  # noise's median power is log 2 of its mean
    return ratios


def _harmonics(ratios: Floats) -> float:
    """The best fit of a comb whose pitch may glide. Without its envelope, a burst of noise fits no better than hiss."""
    envelope = 1.5 * np.exp(np.log(ratios + 0.05) @ _smoother(200.0))
    fits = np.log1p(ratios / np.maximum(envelope, 1) / 4) @ _combs()
    tracks = fits
    for frame in range(1, _FRAMES):
        padded = np.pad(tracks[:-1], ((0, 0), (_GLIDE, _GLIDE)), constant_values=-np.inf)
        reachable = [padded[:, shift : shift + len(_PITCHES)] for shift in range(2 * _GLIDE + 1)]
        tracks = np.maximum.reduce(reachable) + fits[frame:]
    return float(tracks.max()) / _FRAMES


def _rise(ratios: Floats) -> float:
    bands = [ratios[:, (low <= _HERTZ) & (high > _HERTZ)].mean(axis=1) for low, high in _FIRST_FORMANT]
    return float(_smoothed_levels(np.column_stack(bands)).mean(axis=1).max())


def _smoothed_levels(powers: Floats) -> Floats:
    """The mean power in dB over each run of _FRAMES rows."""
    levels: Floats = 10 * np.log10(sliding_window_view(powers, _FRAMES, axis=0).mean(axis=2))
    return levels


@cache
def _smoother(hertz: float) -> Floats:
    """The matrix (bins, bins) of a Gaussian moving average over frequency."""
    weights = np.exp(-0.5 * ((_HERTZ[:, None] - _HERTZ) / hertz) ** 2)
    smoother: Floats = (weights / weights.sum(axis=0)).astype(np.float32)
    return smoother


@cache
def _combs() -> Floats:
    """Comb filters (bins, pitches) of unit norm, with a tooth on each harmonic and no response to a smooth spectrum."""
    hertz = _HERTZ[:, None]
    combs = np.cos(2 * np.pi * hertz / _PITCHES) * (hertz > 0.75 * _PITCHES) / np.sqrt(1 + hertz / 400)
    combs -= _smoother(120.0) @ combs
    normalised: Floats = (combs / np.linalg.norm(combs, axis=0)).astype(np.float32)
    return normalised
