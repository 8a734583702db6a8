"""Synthetic audio for the tests of the front-ends."""

import numpy as np


def buzz(seconds=0.5, rate=8000, seed=0, noise=60.0, lead=0.2):
    """16-bit samples: noise, and after the first `lead` of them a gliding harmonic tone on top."""
    time = np.arange(int(seconds * rate)) / rate
    phase = 2 * np.pi * (110 * time + 15 * time**2)
    tone = sum(np.cos(k * phase) * (1 + np.sin(k / 2 + 9 * time)) / k for k in range(1, 20))
    signal = 1500 * tone * (time >= lead * seconds) + np.random.default_rng(seed).normal(25, noise, len(time))
    return signal.astype(np.int16)
