"""The level of speech while it is active, after ITU-T P.56 method B."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from hkutools.arrays import Floats

SMOOTHING_SECONDS = 0.03
HANGOVER_SECONDS = 0.2
MARGIN_DB = 15.9
_THRESHOLDS = 20


def active_power(samples: Floats, rate: int) -> float:
    """The signal's energy divided by its number of active samples; 0 for digital silence.

    A sample is active if the envelope was over a threshold within the hangover, and the
    threshold lies MARGIN_DB below the resulting level. Our thresholds descend from the
    envelope's peak, not from full scale, so the result scales exactly with the signal.
    """
    if not samples.any():
        return 0.0
    decay = np.exp(-1 / (SMOOTHING_SECONDS * rate))
    envelope = lfilter([(1 - decay) ** 2], [1, -2 * decay, decay**2], np.abs(samples))
    half = round(HANGOVER_SECONDS * rate / 2)
    held = maximum_filter1d(envelope, 2 * half + 1, mode="constant", origin=half)
    thresholds = held.max() * 2.0 ** np.arange(1 - _THRESHOLDS, 1)
    active = np.array([np.count_nonzero(held >= threshold) for threshold in thresholds])
    levels = 10 * np.log10(np.square(samples, dtype=np.float64).sum() / active)
    excess = levels - 20 * np.log10(thresholds) - MARGIN_DB
    upper = int(np.argmax(excess <= 0))
    if upper == 0:  # No crossing, as for a lone click: all of the signal counts.
        return float(10 ** (levels[0] / 10))
    share = excess[upper - 1] / (excess[upper - 1] - excess[upper])
    return float(10 ** ((levels[upper - 1] + share * (levels[upper] - levels[upper - 1])) / 10))


def at_level(samples: Floats, rate: int, level_db: float) -> Floats:
    """Scale speech so that its active level is `level_db` relative to 16-bit full scale."""
    power = active_power(samples, rate)
    return samples * (32768 * 10 ** (level_db / 20) / power**0.5) if power else samples
