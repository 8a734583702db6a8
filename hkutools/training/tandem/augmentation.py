"""Data augmentation in the log filter-bank domain: speed perturbation, VTLP and additive noise.

The noise is babble of other utterances, or another utterance's pauses with a new spectrum and with modulation and
bursts. So no stereo data or noise files are needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints

_SPEEDS = (0.85, 1.25)
_MAX_WARP = 0.04  # the largest VTLP shift, as a share of the filter bank's width; like a vocal tract a tenth shorter
_CLEAN_SHARE = 0.2  # this share of the copies gets no added noise
_BABBLE_SHARE = 0.3  # this share of the added noises is babble
_TALKERS = (3, 9)
_MIN_PAUSE_FRAMES = 20
_LOG_POWER_PER_DB = np.log(10) / 10


class Utterance(NamedTuple):
    """Log filter-bank outputs, and the state that each frame is aligned with."""

    bands: Floats  # (frames, channels) float32
    states: Ints  # (frames,)


@dataclass(frozen=True)
class Augmenter:
    """Makes randomly augmented copies of `utterances`. Threads may share one."""

    utterances: Sequence[Utterance]
    is_pause: Bools  # (states,)
    snrs: tuple[float, float]  # the range, in dB
    exponent: int = 2  # 1 if the filter bank took the magnitude spectrum, and 2 if it took the power

    def augmented(self, index: int, random: np.random.Generator) -> Utterance:
        """A new augmented copy of one utterance, with its state alignment."""
        bands, states = self._log_powers(index)
        bands, states = self._perturbed(bands, states, random)
        return Utterance(bands * (self.exponent / 2), states)

    def _log_powers(self, index: int) -> Utterance:
        bands, states = self.utterances[index]
        return Utterance(bands * (2 / self.exponent), states)

    def _perturbed(self, bands: Floats, states: Ints, random: np.random.Generator) -> Utterance:
        """Perturb the speed and the vocal tract length, and usually add noise at a random SNR."""
        rows = np.arange(0, len(bands), random.uniform(*_SPEEDS)).astype(int).clip(max=len(bands) - 1)
        bands, states = bands[rows] @ warping_matrix(bands.shape[1], random.uniform(-1, 1) * _MAX_WARP), states[rows]
        if random.random() < _CLEAN_SHARE:
            return Utterance(bands, states)
        speech, noise = _powers(bands), self._noise(len(bands), random)
        spoken = ~self.is_pause[states]
        level = speech[spoken].mean() if spoken.any() else speech.mean()
        noise *= np.float32(
            level / noise.mean() / np.exp(_LOG_POWER_PER_DB * random.uniform(min(self.snrs), max(self.snrs)))
        )
        return Utterance(np.log(speech + noise), states)

    def _noise(self, length: int, random: np.random.Generator) -> Floats:
        """Random noise as filter-bank powers (length, channels), at an arbitrary level."""
        bands, states = self._random_utterance(random)
        pauses = bands[self.is_pause[states]]
        if len(pauses) < _MIN_PAUSE_FRAMES or random.random() < _BABBLE_SHARE:
            talkers = [self._random_utterance(random).bands for _ in range(random.integers(*_TALKERS))]
            voices = np.sum([_powers(_looped(talker, length, random)) for talker in talkers], axis=0)
            coloured: Floats = voices * np.exp(_random_curve(bands.shape[1], 4, random.uniform(0, 1), random))
            return coloured
        # A pause's loudest frames are the ends of words.
        pauses = np.minimum(pauses, np.median(pauses, axis=0) + 1.5)
        return _powers(_looped(pauses, length, random) + _noise_gains(length, bands.shape[1], random))

    def _random_utterance(self, random: np.random.Generator) -> Utterance:
        return self._log_powers(int(random.integers(len(self.utterances))))


def warping_matrix(channels: int, shift: float) -> Floats:
    """The VTLP matrix, which warps a log spectrum upwards, by `shift` of its width at the top and by less lower down.

    It interpolates with cosines, since straight lines would blur the spectrum.
    """
    centres = (np.arange(channels) + 0.5) / channels
    orders = np.pi * np.arange(channels)[:, None]
    sources = np.clip(centres - shift * np.sqrt(centres), centres[0], centres[-1])
    matrix: Floats = np.linalg.solve(np.cos(orders * centres), np.cos(orders * sources))
    return matrix.astype(np.float32)


def _powers(bands: Floats) -> Floats:
    """Convert log energies to powers with a mean of 1, none of which is 0."""
    powers: Floats = np.exp(np.maximum(bands - bands.max(), -60))
    return powers / powers.mean()


def _looped(frames: Floats, length: int, random: np.random.Generator) -> Floats:
    return frames[(random.integers(len(frames)) + np.arange(length)) % len(frames)]


def _random_curve(length: int, knots: int, spread: float, random: np.random.Generator) -> Floats:
    """A piecewise linear curve (length,) through `knots` random heights."""
    heights = random.normal(0, spread, knots)
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), heights).astype(np.float32)


def _noise_gains(length: int, channels: int, random: np.random.Generator) -> Floats:
    """Random log gains (length, channels) that give a stationary noise a new spectrum, modulation and bursts."""
    gains = np.tile(_random_curve(channels, int(random.integers(2, 10)), random.uniform(0, 2.5), random), (length, 1))
    for _ in range(random.integers(3)):
        modulation_period = np.exp(random.uniform(np.log(5), np.log(300)))
        modulation = _random_curve(length, 2 + int(length / modulation_period), random.uniform(0, 1), random)
        gains += np.outer(modulation, 1 + _random_curve(channels, 4, 0.5, random))
    if random.random() < 0.3:
        for start in random.integers(length, size=random.poisson(length / 100 * random.uniform(0.5, 4))):
            burst = random.uniform(1, 5) + _random_curve(channels, 6, 1.5, random)
            fading = np.arange(min(40, length - start))[:, None] / random.uniform(1, 8)
            span = gains[start : start + len(fading)]
            np.logaddexp(span, span + burst - fading, out=span)
    return gains
