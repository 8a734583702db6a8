"""Synthetic noises, and babble mixed from speech."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.augment.level import at_level
from hkutools.errors import HkuError

Random = np.random.Generator


def _coloured(length: int, rate: int, random: Random, gains_db: Mapping[float, float]) -> Floats:
    """Gaussian noise of unit power, with the given gain at each frequency in Hz."""
    gains = np.interp(np.fft.rfftfreq(length, 1 / rate), list(gains_db), list(gains_db.values()))
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(length)) * 10 ** (gains / 20), length)
    return noise / float(noise.std())


def _drift(length: int, rate: int, random: Random, seconds: float) -> Floats:
    """A curve that wanders about zero, taking a new standard normal value every `seconds`."""
    position = np.arange(length) / (seconds * rate)
    knots = random.standard_normal(int(position[-1]) + 2)
    return np.interp(position, np.arange(len(knots)), knots)


def _gain_drift(length: int, rate: int, random: Random, seconds: float, depth_db: float) -> Floats:
    return 10 ** (depth_db * _drift(length, rate, random, seconds) / 20)


def _harmonics(pitch: Floats, rate: int, random: Random, count: int) -> Floats:
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    tone = np.zeros(len(pitch))
    for number in range(1, min(count, int(rate / 2 / pitch.max())) + 1):
        tone += random.uniform(0.3, 1) / number**0.5 * np.sin(number * phase + random.uniform(0, 2 * np.pi))
    return tone / float(tone.std())


def _engine(length: int, rate: int, random: Random) -> Floats:
    pitch = 70 * _gain_drift(length, rate, random, 2.0, 1.0)
    rumble = _coloured(length, rate, random, {0: 0, 300: 0, 1000: -12, 4000: -26})
    return _harmonics(pitch, rate, random, 20) + rumble


def _fan(length: int, rate: int, random: Random) -> Floats:
    air = _coloured(length, rate, random, {0: 0, 500: -2, 900: 2, 1300: -5, 4000: -13})
    return air + 0.3 * _harmonics(np.full(length, 190.0), rate, random, 6)


def _traffic(length: int, rate: int, random: Random) -> Floats:
    motors = _coloured(length, rate, random, {0: 0, 250: 0, 800: -12, 4000: -32})
    tyres = _coloured(length, rate, random, {0: -12, 1000: 0, 2000: -9, 4000: -22})
    return motors * _gain_drift(length, rate, random, 1.0, 3) + tyres * _gain_drift(length, rate, random, 1.5, 5)


def _clatter(length: int, rate: int, random: Random) -> Floats:
    noise = _coloured(length, rate, random, {0: 0, 500: 0, 4000: -18})
    time = np.arange(rate // 4) / rate
    for start in random.integers(length, size=4 * length // rate):
        modes = random.uniform(300, 0.45 * rate, (4, 1))
        knock = np.sin(2 * np.pi * modes * time).sum(axis=0) * np.exp(-time / random.uniform(0.01, 0.06))
        noise[start : start + len(time)] += random.uniform(0.5, 3) * knock[: length - start]
    return noise


def _hiss(length: int, rate: int, random: Random) -> Floats:
    return _coloured(length, rate, random, {0: -6, 1500: 0, 4000: 0}) * _gain_drift(length, rate, random, 0.5, 2)


def _gusts(length: int, rate: int, random: Random) -> Floats:
    bands = (_coloured(length, rate, random, {f / 3: -20, f: 0, 2.5 * f: -25}) for f in (350, 800, 1900))
    noise: Floats = np.sum([band * _gain_drift(length, rate, random, 0.4, 5) for band in bands], axis=0)
    return noise


GENERATORS: dict[str, Callable[[int, int, Random], Floats]] = {
    "engine": _engine,
    "fan": _fan,
    "traffic": _traffic,
    "clatter": _clatter,
    "hiss": _hiss,
    "gusts": _gusts,
}


def synthetic_noise(kind: str, seconds: int, rate: int, random: Random) -> Floats:
    """Synthetic engine, fan, traffic, clatter, hiss or gusts, on the scale of 16-bit samples."""
    if kind not in GENERATORS:
        raise HkuError(f"there is no synthetic noise {kind}; choose from {', '.join(GENERATORS)}")
    return 1000 * GENERATORS[kind](seconds * rate, rate, random)


def babble(utterances: Sequence[Floats], talkers: int, seconds: int, rate: int, random: Random) -> Floats:
    """Babble noise: the sum of `talkers` streams, each a run of random utterances at the same active level."""
    levelled = [at_level(samples - samples.mean(), rate, -26) for samples in utterances]
    longest = max(map(len, levelled))
    total = np.zeros(seconds * rate)
    for _ in range(talkers):
        # A random head start keeps the streams from all beginning with a pause.
        start = int(random.integers(longest))
        stream: list[Floats] = []
        while sum(map(len, stream)) < start + len(total):
            stream.append(levelled[random.integers(len(levelled))])
        total += np.concatenate(stream)[start : start + len(total)]
    return total
