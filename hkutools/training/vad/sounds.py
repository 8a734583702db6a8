"""Synthetic music, beeps, clicks and noises, as examples of what is not speech. All are at `RATE`."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from hkutools.arrays import Floats

RATE = 8000
SCENE = 6 * RATE  # samples in one example

type Note = Callable[[float, int], Floats]  # maps a pitch in Hz and a length in samples to a sound

_TABLE = 1024  # samples in one period of a waveform
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])  # in semitones


def log_uniform(random: Generator, low: float, high: float) -> float:
    """A random number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def wandering(random: Generator, length: int, spacing: float) -> Floats:
    """A curve that takes a new standard normal value every `spacing` points, and is straight between them."""
    knots = random.standard_normal(int(length / spacing) + 2)
    return np.interp(np.arange(length) / spacing, np.arange(len(knots)), knots).astype(np.float32)


def filtered(random: Generator, samples: Floats, colour_db: float, reverberant: bool) -> Floats:
    """The samples through a random frequency response, and perhaps a random room."""
    size = 1 << (len(samples) + RATE // 2).bit_length()
    spectrum = np.fft.rfft(samples, size)
    curve = wandering(random, 200, log_uniform(random, 8, 80)) + np.linspace(0, random.normal(-1, 1.5), 200)
    gains = np.interp(np.sqrt(np.linspace(0, 1, len(spectrum))), np.linspace(0, 1, 200), 10 ** (curve * colour_db / 20))
    if reverberant:
        length = int(RATE * random.uniform(0.1, 0.5))
        room = random.standard_normal(length) * np.exp(-6 * np.arange(length) / length)
        room[0] = np.linalg.norm(room) * log_uniform(random, 0.5, 4)
        spectrum *= np.fft.rfft(room.astype(np.float32), size)
    return np.fft.irfft(spectrum * gains.astype(np.float32), size)[: len(samples)].astype(np.float32)


def at_speed(samples: Floats, speed: float, most: int) -> Floats:
    """Up to `most` samples of a sound that is played `speed` times as fast."""
    times = np.arange(min(most, int((len(samples) - 1) / speed))) * speed
    whole = times.astype(np.intp)
    played: Floats = samples[whole] + (times - whole).astype(np.float32) * (samples[whole + 1] - samples[whole])
    return played


def synthesiser(random: Generator) -> Note:
    """A random instrument: plucked, struck or held, with or without vibrato."""
    numbers = np.arange(1, 41)
    levels = numbers ** -log_uniform(random, 0.5, 4) * np.exp(random.normal(0, random.uniform(0, 1), 40))
    levels[1::2] *= random.choice([1, 1, 0.05])
    attack, decay = RATE * log_uniform(random, 0.002, 0.1), RATE * log_uniform(random, 0.08, 6)
    vibrato, speed = random.choice([0, 0, log_uniform(random, 0.003, 0.03)]), random.uniform(4, 7) / RATE
    # The inharmonicity of the upper partials.
    stretch = random.choice([1, 1, random.uniform(1, 1.01), random.uniform(1, 3)])
    sustain = random.choice([0, 0, random.uniform(0.3, 0.9)])

    def note(hertz: float, length: int) -> Floats:
        times = np.arange(length, dtype=np.float32)
        cycles = hertz / RATE * (times + vibrato / (2 * np.pi * speed) * np.sin(2 * np.pi * speed * times))
        sound = np.zeros(length, np.float32)
        for partials, ratio, life in (numbers <= 3, 1, decay), (numbers > 3, stretch, decay / 2):
            audible = levels * (partials & (numbers * hertz * ratio < 0.49 * RATE))
            table = np.fft.irfft(np.concatenate([[0], 1j * audible]), _TABLE).astype(np.float32)
            envelope = sustain + (1 - sustain) * np.exp(-times / life)
            sound += table[(cycles * (ratio * _TABLE)).astype(np.intp) % _TABLE] * envelope
        shaped: Floats = sound * np.minimum(times / attack, 1)
        return shaped

    return note


def sampler(samples: Floats) -> Note:
    """An instrument that plays a recording at other speeds, taking its own for 260 Hz."""
    return lambda hertz, length: at_speed(samples, min(max(hertz / 260, 0.4), 2.5), length)


def music(random: Generator, recordings: Sequence[Floats]) -> Floats:
    """One to four parts of melody, chords or drums, on synthesisers and on sampled `recordings`."""
    scene, beat = np.zeros(SCENE, np.float32), RATE * log_uniform(random, 0.12, 0.7)
    for _ in range(random.choice([1, 1, 1, 2, 3, 4])):
        is_sampled = random.random() < 0.6
        note = sampler(recordings[int(random.integers(len(recordings)))]) if is_sampled else synthesiser(random)
        tonic = log_uniform(random, 150, 400) if is_sampled else log_uniform(random, 70, 700)
        chord, leap = random.choice([1, 1, 1, 2, 3]), random.choice([0, 1, 2, 2, 4])
        legato, release = log_uniform(random, 0.5, 3), RATE * log_uniform(random, 0.003, 0.1)
        part, start, degree = np.zeros(SCENE, np.float32), 0, 0
        while start < SCENE:
            duration = int(beat * random.choice([1, 1, 1, 2, 2, 4]))
            degree = int(np.clip(degree + random.integers(-leap, leap + 1), -7, 8))
            for own in range(degree, degree + 2 * chord, 2) if random.random() < 0.9 else ():
                sound = note(tonic * 2 ** (own // 7 + _SCALE[own % 7] / 12), min(int(duration * legato), SCENE - start))
                fade = np.minimum(np.arange(len(sound), 0, -1, dtype=np.float32) / release, 1)
                part[start : start + len(sound)] += sound * fade * random.uniform(0.5, 1)
            start += duration
        scene += part / (part.std() + 1e-9) * log_uniform(random, 0.3, 1)
    return scene


def beeps(random: Generator) -> Floats:
    """Tones that are keyed on and off, as of telephones and alarms, or that sweep, as of sirens."""
    lengths = (RATE * log_uniform(random, 0.04, 0.8) * random.uniform(1, random.uniform(1, 3), 200)).astype(int)
    lengths[1::2] = lengths[1::2] * log_uniform(random, 0.3, 3)
    keys = np.repeat(np.arange(len(lengths)), lengths).take(np.arange(SCENE), mode="wrap")
    times, scene = np.arange(SCENE) / RATE, np.zeros(SCENE, np.float32)
    for _ in range(random.integers(1, 3)):
        pitches = log_uniform(random, 200, 2500) * random.uniform(1, 1.5, random.choice([1, 2, 4, 7]))
        hertz = pitches[keys // random.integers(1, 3) % len(pitches)]
        if random.random() < 0.3:
            cycle = times * log_uniform(random, 0.2, 12) % 1
            hertz = hertz * log_uniform(random, 0.5, 2) ** (np.abs(2 * cycle - 1) if random.random() < 0.6 else cycle)
        phases = (2 * np.pi * (np.cumsum(hertz / RATE) % 1)).astype(np.float32)
        scene += np.tanh(random.choice([0.1, 0.1, 2, 10]) * (np.sin(phases) + random.choice([0, 0.5])))
    keyed: Floats = (scene - scene.mean()) * (keys % 2 == 0 if random.random() < 0.8 else 1)
    return keyed


def impacts(random: Generator, recordings: Sequence[Floats]) -> Floats:
    """Clicks, knocks and rustles at random times, as of typing, steps or dishes."""
    life = log_uniform(random, 0.002, 0.08) * RATE
    kinds = []
    for _ in range(random.integers(1, 6)):
        if random.random() < 0.5:
            sound = at_speed(recordings[int(random.integers(len(recordings)))], log_uniform(random, 0.5, 2), 2 * RATE)
            kinds.append(sound * np.exp(-np.arange(len(sound)) / (life * random.choice([1, 3, 1000]))))
        else:
            times = np.arange(int(6 * life), dtype=np.float32)
            burst = random.standard_normal(len(times)) * random.random()
            burst += sum(np.sin(times * log_uniform(random, 0.06, 3)) for _ in range(random.integers(4)))
            kinds.append(burst * np.exp(-times / life) * np.minimum(times / log_uniform(random, 1, life), 1))
    scene = np.zeros(SCENE, np.float32)
    for start in random.integers(0, SCENE, int(log_uniform(random, 3, 100))):
        sound = kinds[random.integers(len(kinds))][: SCENE - start]
        scene[start : start + len(sound)] += sound / (np.abs(sound).max(initial=0) + 1e-9) * log_uniform(random, 0.2, 1)
    return scene


def noise(random: Generator) -> Floats:
    """Coloured noises and hums that swell and fade, as of wind, engines and traffic."""
    scene = np.zeros(SCENE, np.float32)
    for _ in range(random.integers(1, 4)):
        if random.random() < 0.25:
            drift = wandering(random, SCENE, RATE * log_uniform(random, 0.5, 4)) * log_uniform(random, 0.002, 0.08)
            cycles = np.cumsum(log_uniform(random, 25, 300) / RATE * np.exp(drift, dtype=np.float64))
            table = np.fft.irfft(random.standard_normal(14) * np.arange(14).clip(0, 1), _TABLE).astype(np.float32)
            layer = table[(cycles * _TABLE).astype(np.intp) % _TABLE]
        else:
            layer = filtered(random, random.standard_normal(SCENE, np.float32), random.uniform(2, 12), False)
        swell_db = wandering(random, SCENE, RATE * log_uniform(random, 0.05, 2)) * log_uniform(random, 0.5, 9)
        layer = layer * 10 ** (swell_db / 20)
        scene += layer / layer.std() * log_uniform(random, 0.3, 1)
    return scene
