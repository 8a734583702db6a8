"""Energy-based VAD: which frames stand out from the noise floor. The sizes of the blocks fed in do not matter."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats

FRAME_RATE = 100

_BAND_EDGES = (100, 300, 550, 850, 1250, 1800, 2600, 3800, 7000)  # in Hz
_LEVEL_SMOOTHING = 5  # how many frames are averaged for a level
_FLOOR_SMOOTHING = 10  # how many frames are averaged before the noise floor is estimated
# The noise floor is the minimum over so many frames. Speech must dip to it at least this often.
_FLOOR_WINDOW = 80  # the window for short strings of words, such as digits
_FLUENT_FLOOR_WINDOW = 150  # the window for continuous speech, which has fewer pauses
_MAX_CLICK = 8  # with look-ahead, a sound of no more frames than this is ignored as a click
_PEAK_HOLD = 200  # for how many frames loud speech raises the threshold
_MIN_SNR_DB = 3.5  # the lowest SNR of an active frame
_SHARE_OF_PEAK = 0.25  # an active frame's SNR in dB is also at least this share of the peak
_PEAK_SLACK_DB = 5.0  # how far the RMS of the bands' SNRs may exceed their mean


class Frame(NamedTuple):
    """The levels of one 10 ms frame, all in dB."""

    bands: Floats  # the level of each band
    level: float
    noise_floor: float
    snr: float  # the root mean square, over the bands, of how far each is above its noise floor
    peak: float  # the highest SNR nearby

    @property
    def is_active(self) -> bool:
        """Whether the frame may be speech. The threshold rises near loud speech, to leave out breaths and echoes."""
        return self.snr > max(_MIN_SNR_DB, _SHARE_OF_PEAK * self.peak)


class _SlidingWindow:
    """A sliding minimum, maximum or mean of rows that come in blocks. The first and last rows are repeated as padding.

    `reduce` is np.minimum, np.maximum, or np.add for the mean.
    """

    def __init__(self, reduce: np.ufunc, before: int, after: int) -> None:
        self._reduce = reduce
        self._before = before
        self._after = after
        self._rows: Floats | None = None

    def feed(self, rows: Floats, last: bool) -> Floats:
        if self._rows is None:
            if not len(rows):
                return rows
            self._rows = rows[:1].repeat(self._before, axis=0)
        rows = np.concatenate([self._rows, rows])
        if last:
            rows = np.concatenate([rows, rows[-1:].repeat(self._after, axis=0)])
        width = self._before + 1 + self._after
        count = max(len(rows) - width + 1, 0)
        self._rows = rows[count:]
        if self._reduce is np.add:
            return sum((rows[lag : lag + count] for lag in range(1, width)), rows[:count]) / width
        # An extreme may count a row twice, so each step can double the width that is covered.
        covered = 1
        while count and covered < width:
            lag = min(covered, width - covered)
            rows = self._reduce(rows[:-lag], rows[lag:])
            covered += lag
        return rows[:count]


class _DelayLine:
    """Holds rows back until those of a slower path have caught up."""

    def __init__(self) -> None:
        self._rows: Floats | None = None

    def feed(self, rows: Floats, count: int) -> Floats:
        rows = rows if self._rows is None else np.concatenate([self._rows, rows])
        self._rows = rows[count:]
        return rows[:count]


class EnergyVad:
    """A VAD that takes each band's lowest recent level for its noise floor: Martin's minimum statistics (2001).

    With `looks_ahead` the coming second or so counts too, so that a noise floor that steps up is not taken for speech.
    `fluent` means continuous speech, whose rarer pauses need a longer window for the minimum.
    """

    def __init__(self, rate: float, looks_ahead: bool, fluent: bool) -> None:
        self.hop = round(rate / FRAME_RATE)
        self._window = np.hanning(3 * self.hop).astype(np.float32)
        band = np.searchsorted(_BAND_EDGES, np.fft.rfftfreq(len(self._window), 1 / rate)) - 1
        bands = np.array([band == number for number in range(len(_BAND_EDGES) - 1)]).T
        bands = bands[:, bands.sum(axis=0) >= min(6, bands.sum(axis=0).max())]
        self._bands = (bands / bands.sum(axis=0) / (self._window**2).sum()).astype(np.float32)
        self._samples = np.zeros(self.hop, np.float32)
        span = _FLUENT_FLOOR_WINDOW if fluent else _FLOOR_WINDOW
        ahead = span if looks_ahead else 0
        click = _MAX_CLICK if looks_ahead else 0
        # The filters, in the order in which `feed` applies them.
        self._smoothed = _SlidingWindow(np.add, _LEVEL_SMOOTHING // 2, _LEVEL_SMOOTHING // 2)
        self._floor_smoothed = _SlidingWindow(
            np.add, _FLOOR_SMOOTHING - 1 - _LEVEL_SMOOTHING // 2, _LEVEL_SMOOTHING // 2
        )
        self._lowest = _SlidingWindow(np.minimum, span, 0)
        self._noise_floor = _SlidingWindow(np.maximum, _FLOOR_SMOOTHING, ahead + _FLOOR_SMOOTHING if looks_ahead else 0)
        # A minimum and then a maximum (a morphological opening) remove clicks from the SNR.
        self._eroded = _SlidingWindow(np.minimum, click, 0)
        self._dilated = _SlidingWindow(np.maximum, 0, click)
        self._peak = _SlidingWindow(np.maximum, _PEAK_HOLD, ahead)
        self._loudest = _SlidingWindow(np.maximum, _PEAK_HOLD, ahead)
        # What must wait for the filters that look ahead.
        self._mean_levels = _DelayLine()
        self._levels = _DelayLine()
        self._measures = _DelayLine()
        self._snr = _DelayLine()

    def feed(self, samples: Floats, last: bool = False) -> list[Frame]:
        """Take more samples, and return the frames that can now be judged. Frame t starts at sample t * hop."""
        powers = self._powers(samples, last)
        lowest = self._lowest.feed(_decibels(self._floor_smoothed.feed(powers, last)), last)
        noise_floor = self._noise_floor.feed(lowest, last)
        levels = self._levels.feed(_decibels(self._smoothed.feed(powers, last)), len(noise_floor))
        snr = np.sqrt((np.maximum(levels - noise_floor, 0) ** 2).mean(axis=1))
        snr = self._dilated.feed(self._eroded.feed(snr, last), last)
        peak = self._peak.feed(snr, last)
        mean_levels = self._mean_levels.feed(levels.mean(axis=1), len(snr))
        loudest = self._loudest.feed(mean_levels, last)
        levels, noise_floor = np.hsplit(self._measures.feed(np.hstack([levels, noise_floor]), len(peak)), 2)
        # A peak over a far lower noise floor, such as digital silence, says nothing of the speech here.
        peak = np.minimum(peak, loudest - noise_floor.mean(axis=1) + _PEAK_SLACK_DB)
        columns = levels.mean(axis=1), noise_floor.mean(axis=1), self._snr.feed(snr, len(peak)), peak
        return list(map(Frame, levels, *(column.tolist() for column in columns)))

    def _powers(self, samples: Floats, last: bool) -> Floats:
        """The powers (frames, bands), scaled so that those of white noise equal its variance."""
        padding = np.zeros(self.hop if last else 0, np.float32)
        self._samples = np.concatenate([self._samples, samples, padding], dtype=np.float32)
        if len(self._samples) < len(self._window):
            return np.zeros((0, self._bands.shape[1]), np.float32)
        frames = sliding_window_view(self._samples, len(self._window))[:: self.hop]
        self._samples = self._samples[len(frames) * self.hop :]
        powers: Floats = np.abs(np.fft.rfft(frames * self._window)) ** 2 @ self._bands
        return powers


def _decibels(powers: Floats) -> Floats:
    """Powers in dB, floored at about that of a 16-bit sample's last bit."""
    return 10 * np.log10(powers + 0.25)
