"""The voice activity detector (VAD) for frame dropping in the ETSI advanced front end (ES 202 050, Annex A)."""

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.runtime.compiled.jit import kernel

START_UP = 14  # the noise trackers are initialised on this many blocks of 10 ms
WINDOW, LEAD = 7, 4  # the length of the decision buffer, and the blocks that precede the first frame


def speech_flags(measures: Floats, voiced: Bools) -> Bools:
    """Decide whether each frame is speech, from three measures (3, blocks) of the first Wiener stage's gains.

    They cover the whole spectrum, a low sub-band and the variance. `voiced` (blocks,) marks sustained high energy.
    """
    whole, low, variance = measures
    raw = (
        voiced
        | _above_noise(whole, whole[0], _initial_noise_blocks(whole), 0.75, 0.5, 1.65)
        | _above_noise(low, 0.0, START_UP, 0.75, 0.5, 3.25)
        | _above_noise(variance, 0.0, START_UP, 0.85, 0.25, 1.65)
    )
    # The standard's program runs on into its ring buffer, which still holds the last seven flags.
    ring = np.append(np.zeros(WINDOW, np.bool_), raw[LEAD:])[-WINDOW:]
    return _with_hangover(np.append(raw[LEAD:], ring[:-1]))


def _initial_noise_blocks(measure: Floats) -> int:
    """Count the initial blocks that can be taken for noise: those before a sudden rise."""
    mean = 0.0
    for b, value in enumerate(measure[:START_UP].tolist()):
        mean = 1.1 * (mean * b + value) / (b + 1)
        if mean and value / mean > 2.5:
            return b
    return START_UP


@kernel
def _above_noise(measure: Floats, tracker: float, start_up: int, near: float, far: float, threshold: float) -> Bools:
    """Mark the blocks (blocks,) whose `measure` (blocks,) is over `threshold` times its tracked level in noise."""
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
    """Smooth the `raw` decisions (frames + WINDOW - 1,) into speech flags (frames,), with a hangover after each run."""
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
