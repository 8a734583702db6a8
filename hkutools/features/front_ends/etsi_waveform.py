"""SNR-dependent waveform processing (SWP) in the ETSI advanced front end (ES 202 050).

It emphasises the part of each pitch period where the SNR is highest, just after the glottal pulse.
"""

import math

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, kernel

MIN_PERIOD, MAX_PERIOD = 25, 79  # the range of pitch periods, in samples
SMOOTHING = 4  # the energy contour is smoothed over this many samples on each side


@kernel
def emphasise_pulses(frames: Floats) -> Floats:
    """In `frames` (frames, length), raise the 80% of each pitch period that follows its pulse, and lower the rest."""
    length = frames.shape[1]
    teager, contour, weights = np.empty(length + 2 * SMOOTHING), np.empty(length), np.empty(length + 1)
    peaks = np.empty(length, np.int64)
    for frame in frames:
        energy = 0.0
        for n in range(length):
            energy += frame[n] ** 2
        if energy < 100:
            continue
        _energy_contour(frame, teager, contour)
        count = _find_peaks(contour, peaks)
        weights[:] = 0.4
        for k in range(count if count > 1 else 0):
            distance = peaks[k + 1] - peaks[k] if k + 1 < count else peaks[k] - peaks[k - 1]
            start = peaks[k] - 4
            weights[max(start, 0) : start + (4 * distance + 4) // 5] = 0.6
        weights[length] = weights[length - 1]
        for n in range(length):
            frame[n] *= weights[n] + weights[n + 1]
    return frames


@inline
def _energy_contour(frame: Floats, teager: Floats, contour: Floats) -> None:
    """Compute the Teager energy contour, rounded to integers and summed over nine samples.

    `frame` and the result `contour` are (length,); `teager` (length + 2 * SMOOTHING,) is scratch space.
    """
    last = len(frame) - 1
    for n in range(last + 1):
        value = abs(frame[n] ** 2 - frame[max(n - 1, 0)] * frame[min(n + 1, last)])
        teager[n + SMOOTHING] = math.floor(value / 4 + 0.5)
    teager[:SMOOTHING] = teager[SMOOTHING]
    teager[-SMOOTHING:] = teager[last + SMOOTHING]
    total = teager[: 2 * SMOOTHING].sum()
    for n in range(last + 1):
        total += teager[n + 2 * SMOOTHING]
        contour[n] = total
        total -= teager[n]


@inline
def _find_peaks(contour: Floats, peaks: Ints) -> int:
    """Fill `peaks` with the pitch pulses in `contour` (length,), in time order, searching outwards from the highest.

    Returns their number.
    """
    highest = int(np.argmax(contour))
    if contour[highest] <= 0:
        return 0
    count, peak = 0, highest
    while peak - MIN_PERIOD > 0:
        peak = _highest(contour, peak - MIN_PERIOD, max(peak - MAX_PERIOD, 0), -1)
        peaks[count] = peak
        count += 1
    for k in range(count // 2):
        peaks[k], peaks[count - 1 - k] = peaks[count - 1 - k], peaks[k]
    peaks[count] = peak = highest
    while peak + MIN_PERIOD < len(contour):
        peak = _highest(contour, peak + MIN_PERIOD, min(peak + MAX_PERIOD, len(contour) - 1), 1)
        count += 1
        peaks[count] = peak
    return count + 1


@inline
def _highest(contour: Floats, near: int, far: int, step: int) -> int:
    """Return the index of the maximum of `contour` (length,) from `near` to `far`. A tie goes to the farthest."""
    best = near
    for n in range(near, far + step, step):
        if contour[n] >= contour[best]:
            best = n
    return best
