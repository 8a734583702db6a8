"""The speech detector of ETSI ES 202 050, which decides the frames that are dropped."""

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.runtime.compiled.jit import kernel

START_UP = 14  # blocks
WINDOW, LEAD = 7, 4


def speech_flags(measures: Floats, voiced: Bools) -> Bools:
    """A flag for each frame, from the first Wiener stage's measures (3, blocks) of the gains."""
    whole, low, variance = measures
    raw = (
        voiced
        | _fires(whole, whole[0], _quiet_start(whole), 0.75, 0.5, 1.65)
        | _fires(low, 0.0, START_UP, 0.75, 0.5, 3.25)
        | _fires(variance, 0.0, START_UP, 0.85, 0.25, 1.65)
    )
    # The standard's program runs on into its ring buffer, which still holds the last seven flags.
    ring = np.append(np.zeros(WINDOW, np.bool_), raw[LEAD:])[-WINDOW:]
    return _with_hangover(np.append(raw[LEAD:], ring[:-1]))


def _quiet_start(measure: Floats) -> int:
    """How many of the first blocks can be taken for noise: those before a sudden rise."""
    mean = 0.0
    for b, value in enumerate(measure[:START_UP].tolist()):
        mean = 1.1 * (mean * b + value) / (b + 1)
        if mean and value / mean > 2.5:
            return b
    return START_UP


@kernel
def _fires(measure: Floats, tracker: float, start_up: int, near: float, far: float, threshold: float) -> Bools:
    """(blocks,) where a `measure` (blocks,) stands well above a tracker of its value in noise."""
    fired = np.empty(len(measure), np.bool_)
    for b, value in enumerate(measure):
        if b < start_up:
            tracker = max(tracker, value)
        if near * tracker < value < 1.5 * tracker:
            tracker = 0.8 * tracker + 0.2 * value
        if value <= far * tracker:
            tracker = 0.97 * tracker + 0.03 * value
        fired[b] = value > threshold * tracker
    return fired


@kernel
def _with_hangover(raw: Bools) -> Bools:
    """(frames,) speech flags, held on after each run in `raw` (frames + WINDOW - 1,)."""
    speech = np.empty(len(raw) - WINDOW + 1, np.bool_)
    hangover, long, short = 23, 0, 0
    for u in range(len(speech)):
        run = longest = 0
        for flag in raw[u : u + WINDOW]:
            run = run + 1 if flag else 0
            longest = max(longest, run)
        if longest >= 4:
            long = hangover
            # Speech this early may have spoilt the noise estimate, so later hangovers are longer.
            if u <= 24:
                hangover = 50
        if longest >= 3:
            short = 5
        else:
            long, short = max(long - 1, 0), max(short - 1, 0)
        speech[u] = long > 0 or short > 0
    return speech
