"""Channel filters, named or read from a file of taps."""

import functools
import math
import os

import numpy as np
from scipy.signal import convolve, firwin2

from hkutools.arrays import Floats
from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.text import read_lines
from hkutools.runtime.files import PathLike

MAX_TAPS = 1_000_000
MAX_TAP_SIZE = 1e9

# Gain in dB by frequency in Hz. These are our own curves: `telephone` is in the manner of
# ITU-T G.712 and `handset` in that of the modified IRS, the two channels of Aurora2.
RESPONSES = {
    "telephone": {0: -60, 100: -30, 200: -3, 300: 0, 3400: 0, 3700: -8, 4000: -60},
    "handset": {0: -60, 100: -35, 200: -16, 300: -8, 500: -4, 1000: 0, 2000: 4, 3000: 7, 3400: 5, 4000: -60},
    "muffled": {0: -60, 100: -20, 250: 2, 600: 3, 1000: 0, 1600: -7, 2300: -6, 3400: -14, 4000: -60},
}


@functools.cache
def named_taps(name: str, rate: int) -> Floats:
    """A linear-phase filter 16 ms long with the named response."""
    response = RESPONSES[name]
    grid = np.linspace(0, rate / 2, 1025)
    gains = 10 ** (np.interp(grid, list(response), list(response.values())) / 20)
    taps: Floats = firwin2(2 * max(1, round(0.008 * rate)) + 1, grid, gains, fs=rate)
    return taps


def load_channel(channel: str) -> str | Floats:
    """Check a channel's name, or read its file."""
    if channel.lower() in RESPONSES:
        return channel.lower()
    if not os.path.exists(channel):
        hint = did_you_mean(channel, RESPONSES)
        raise HkuError(f"neither a file of taps nor one of the channels {', '.join(RESPONSES)}{hint}", channel)
    return read_taps(channel)


def read_taps(path: PathLike) -> Floats:
    """Read FIR coefficients parted by blanks, line ends or a comma and a blank; # starts a comment."""
    taps = []
    for number, line in read_lines(path):
        for field in line.partition("#")[0].split():
            try:
                tap = float(field.removesuffix(","))
            except ValueError:
                tap = math.nan
            if not abs(tap) <= MAX_TAP_SIZE:
                raise HkuError(f"expected a filter tap such as -0.25, found {field[:40]!r}", path, number)
            taps.append(tap)
        if len(taps) > MAX_TAPS:
            raise HkuError(f"more than {MAX_TAPS} taps; shorten the filter", path, number)
    if not any(taps):
        raise HkuError("the filter has no tap other than zero, so it would pass nothing", path)
    return np.array(taps)


def through_channel(samples: Floats, rate: int, channel: str | Floats | None) -> Floats:
    """Filter a signal, keeping its length. The largest tap counts as no delay, so label times still hold."""
    if channel is None or not len(samples):
        return samples
    taps = named_taps(channel, rate) if isinstance(channel, str) else channel
    delay = int(np.argmax(np.abs(taps)))
    filtered: Floats = convolve(samples, taps, method="direct" if len(taps) < 400 else "fft")
    return filtered[delay : delay + len(samples)]
