"""Labelled training examples for the speech detector: random mixtures of speech with other sounds."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from hkutools.arrays import Floats
from hkutools.features.vad import network
from hkutools.training.vad import sounds
from hkutools.training.vad.sounds import RATE, SCENE, log_uniform

_STEP = round(network.STEP_SECONDS * RATE)  # in samples
_ACTIVE_DB = 20.0  # a step is speech if it is within this of its utterance's loudest
_DOUBTFUL_STEPS = 6  # this many steps on each side of speech count as neither speech nor non-speech
_SNR_DB = (-4.0, 30.0)


class Mixer:
    """Draws batches from banks of speech and of other sounds, which it makes once.

    `instruments` are recordings of single notes and short sounds, and `noises` are long ones. All are at `RATE`.
    """

    def __init__(
        self, random: Generator, speech: Sequence[Floats], instruments: Sequence[Floats], noises: Sequence[Floats]
    ) -> None:
        self._random = random
        utterances = [self._varied(samples) for samples in speech]
        self._speech = np.concatenate([samples for samples, _ in utterances])
        self._is_speech = np.concatenate([active for _, active in utterances])
        makers: list[tuple[int, Callable[[], Floats]]] = [
            (900, lambda: sounds.music(random, instruments)),
            (200, lambda: sounds.beeps(random)),
            (450, lambda: sounds.impacts(random, instruments)),
            (350, lambda: sounds.noise(random)),
            (700, lambda: self._excerpt(noises[int(random.integers(len(noises)))])),
            (300, self._babble),
        ]
        self._scenes = np.array([self._in_a_room(make()) for count, make in makers for _ in range(count)])
        self._hiss = random.standard_normal(4 * SCENE, np.float32)

    def batch(self, size: int, steps: int) -> tuple[Floats, Floats, Floats]:
        """The network's inputs for `size` examples, half with speech; and (size, steps) labels and their weights."""
        random, length = self._random, (steps + 1) * _STEP
        mixtures = np.empty((size, length), np.float32)
        labels, weights = np.zeros((size, steps), np.float32), np.ones((size, steps), np.float32)
        for row in range(size):
            mixtures[row] = self._background(length)
            if row % 2:
                first = random.integers(len(self._is_speech) - steps - 1)
                snr_db = _SNR_DB[0] + (_SNR_DB[1] - _SNR_DB[0]) * random.random() ** 2
                mixtures[row] *= 10 ** (-snr_db / 20) * (random.random() < 0.95)
                mixtures[row] += self._speech[first * _STEP :][:length]
                labels[row] = self._is_speech[first : first + steps]
                nearby = np.convolve(labels[row], np.ones(2 * _DOUBTFUL_STEPS + 1))[_DOUBTFUL_STEPS:-_DOUBTFUL_STEPS]
                weights[row] = np.maximum(labels[row], nearby == 0)
            if random.random() < 0.05:
                limit = np.abs(mixtures[row]).max() * random.uniform(0.1, 0.7)
                mixtures[row] = mixtures[row].clip(-limit, limit)
        powers = network.band_powers(mixtures, RATE)
        powers *= np.array([self._channel() for _ in range(size)], np.float32)[:, None]
        return network.network_inputs(powers), labels, weights

    def _varied(self, samples: Floats) -> tuple[Floats, Floats]:
        """An utterance at another speed, between pauses and at unit power; and which of its steps are speech."""
        random = self._random
        samples = sounds.at_speed(samples - samples.mean(), float(np.exp(random.normal(0, 0.13))), len(samples) * 2)
        if random.random() < 0.3:  # a word or two on its own
            length = min(int(RATE * random.uniform(0.3, 1)), len(samples))
            start = random.integers(len(samples) - length + 1)
            samples = samples[start : start + length] * np.hanning(length).astype(np.float32) ** 0.5
        samples = np.pad(samples, (int(RATE * random.uniform(0.1, 0.7)),) * 2)
        samples = samples[: len(samples) // _STEP * _STEP]
        powers = np.diff(samples, prepend=samples[:1]).reshape(-1, _STEP).var(axis=1) ** 0.5
        powers *= samples.reshape(-1, _STEP).var(axis=1) ** 0.5
        active = powers > powers.max() * 10 ** (-_ACTIVE_DB / 10)
        if random.random() < 0.25:
            samples = sounds.filtered(random, samples, 3, reverberant=True)
        level = samples.reshape(-1, _STEP)[active].std() if active.any() else 1
        return samples / np.float32(level), active.astype(np.float32)

    def _excerpt(self, samples: Floats) -> Floats:
        start = self._random.integers(max(len(samples) - SCENE, 1))
        return np.resize(sounds.at_speed(samples[start:], log_uniform(self._random, 0.6, 1.5), SCENE), SCENE)

    def _babble(self) -> Floats:
        starts = self._random.integers(len(self._speech) - SCENE, size=self._random.integers(9, 25))
        babble: Floats = np.sum([self._speech[start : start + SCENE] for start in starts], axis=0)
        return babble

    def _in_a_room(self, scene: Floats) -> Floats:
        if self._random.random() < 0.4:
            scene = sounds.filtered(self._random, scene.astype(np.float32), 6, self._random.random() < 0.6)
        return (scene / (scene.std() + 1e-9)).astype(np.float32)

    def _background(self, length: int) -> Floats:
        """One or two scenes over a faint hiss, at about unit power. Some start or stop abruptly."""
        random = self._random
        mixture = self._hiss[random.integers(3 * SCENE) :][:length] * np.float32(log_uniform(random, 1e-4, 0.1))
        for gain in (1.0, log_uniform(random, 0.03, 0.7))[: random.integers(1, 3)]:
            part = self._scenes[random.integers(len(self._scenes)), random.integers(SCENE - length) :][:length]
            start, end = np.sort(random.integers(length, size=2)) if random.random() < 0.12 else (0, length)
            mixture[start:end] += gain * part[start:end]
        return mixture

    def _channel(self) -> Floats:
        """The power gain in each band of a random microphone or telephone line."""
        random, bands = self._random, np.arange(network.N_BANDS)
        gains_db = 3 * sounds.wandering(random, len(bands), 12) + bands * random.normal(0, 0.12)
        if random.random() < 0.5:
            gains_db -= np.maximum(random.uniform(2, 11) - bands, 0) * random.uniform(1, 6)
        if random.random() < 0.3:
            gains_db -= np.maximum(bands - random.uniform(56, 63), 0) * random.uniform(3, 15)
        gains: Floats = 10 ** (gains_db / 10)
        return gains
