"""Endpointing: segmentation audio into utterances at its pauses, as it arrives and in bounded memory."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats
from hkutools.features.vad.energy import FRAME_RATE, EnergyVad, Frame

# All in frames.
_MARGIN = 30  # kept on each side of the speech, as training utterances have
_LEAST_MARGIN = 15  # in which a word may still be fading
_NEXT_MARGIN = 8  # of a pause in a live stream, left as the margin of the next utterance
_MASKED = 20  # at each end of a word, that loud noise can mask
_USUAL_LONGEST = 1500  # after this long, ever shorter pauses end an utterance
_SHORTEST_PAUSE = 10
_LONGEST = 3000  # an utterance this long is cut even with no pause
_FORCED_CUT_RANGE = 300  # such a cut is at the quietest of so many last frames
_EDGE = 5  # how far a sudden change of level is smeared

_DROWNED_DB, _CLEAR_DB = 10.0, 25.0  # peak SNRs at which noise masks all of _MASKED, and none of it
# A dropout lies this far below the background, where recordings were joined with a gap or a noise gate closed.
_DROPOUT_DB = 8.0
_SUDDEN_FALL_DB = 15.0  # a fall into a dropout that is too sudden for a fading word
_NOISE_DB = 10.0  # beside such a fall, a higher SNR than this is speech and not background
_SPLICE_DB = 4.0  # a lasting change of the background by this much marks a splice of two recordings


class Segment(NamedTuple):
    """The samples of one utterance, and the index in the recording of the first."""

    start: int
    samples: Floats

    @property
    def end(self) -> int:
        """The index in the recording of the sample after its last."""
        return self.start + len(self.samples)


class Endpointer:
    """Finds utterances with an energy-based VAD. A `pause` of so many seconds ends one.

    Unless the audio is `live`, it looks further ahead and cuts better. It also cuts at dropouts and splices in the
    background, except in `fluent` speech, which has too few pauses to show its background.
    """

    def __init__(self, rate: float, pause: float, *, live: bool, fluent: bool) -> None:
        self._pause = max(1, round(pause * FRAME_RATE))
        self._live = live
        self._fluent = fluent
        self._vad = EnergyVad(rate, looks_ahead=not live, fluent=fluent)
        self._samples = np.zeros(0, np.float32)
        # The rest count frames of the recording.
        self._first = 0  # where `_samples` and `_frames` begin, and so the next utterance
        self._barrier = 0  # before which the next utterance may not begin
        self._now = 0
        self._speech_end: int | None = None  # after the last active frame, if an utterance is open
        self._frames: list[Frame] = []

    def feed(self, samples: Floats, last: bool = False) -> list[Segment]:
        """Take more samples, and return the utterances that have ended. With `last`, any open one ends too."""
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        segments = []
        for frame in self._vad.feed(samples, last):
            self._frames.append(frame)
            is_active = frame.is_active
            if self._speech_end is not None and (cut := self._cut(self._speech_end, is_active)) is not None:
                segments.append(self._take(cut))
            if is_active:
                if self._speech_end is None:
                    room = max(self._now - max(self._first, self._barrier), 0)
                    self._drop(self._now - self._margin(self._now, -1, room))
                self._speech_end = self._now + 1
            self._now += 1
        if self._speech_end is None:
            self._drop(self._now - _MARGIN - _MASKED)
        elif last:
            end = self._speech_end
            segments.append(self._take(end + self._margin(end - 1, 1, self._now - end)))
        return segments

    def open_utterance(self) -> Segment | None:
        """The utterance that has begun and not ended, up to its last active frame; or None."""
        return None if self._speech_end is None else self._segment(self._speech_end)

    def _at(self, time: int) -> Frame:
        return self._frames[min(max(time - self._first, 0), len(self._frames) - 1)]

    def _masked(self, time: int) -> int:
        """How many frames of speech the noise may mask beside this active frame."""
        share = (_CLEAR_DB - self._at(time).peak) / (_CLEAR_DB - _DROWNED_DB)
        return round(_MASKED * min(max(share, 0), 1))

    def _cut(self, speech_end: int, is_active: bool) -> int | None:
        """Where the open utterance ends, if that is known at this frame."""
        quiet = self._now - speech_end
        if quiet >= min(_SHORTEST_PAUSE, self._pause):
            masked = self._masked(speech_end - 1)
            is_over = is_active or quiet >= 2 * (_MARGIN + masked)
            seeks_splices = not (self._live or self._fluent)
            if seeks_splices and is_over and quiet >= 2 * _LEAST_MARGIN and (splice := self._splice(speech_end)):
                self._barrier = splice + _EDGE
                return speech_end + self._margin(speech_end - 1, 1, splice - _EDGE - speech_end)
            overdue = max(speech_end - self._first - _USUAL_LONGEST, 0) / (_LONGEST - _USUAL_LONGEST)
            if quiet >= (self._pause + masked * (0.5 if self._live else 2)) * (1 - overdue):
                if self._live:
                    return speech_end + self._margin(speech_end - 1, 1, max(quiet - _NEXT_MARGIN, quiet // 2))
                if is_over:
                    return speech_end + self._margin(speech_end - 1, 1, quiet // 2)
                return None
        if self._now - self._first >= _LONGEST:
            return min(range(self._now - _FORCED_CUT_RANGE, self._now), key=lambda time: self._at(time).level)
        return None

    def _margin(self, edge: int, direction: int, most: int) -> int:
        """How many frames to keep beside the active frame `edge`. They stop short of any dropout."""
        most = min(most, _MARGIN + self._masked(edge))
        if self._fluent:
            return most
        for count in range(-_EDGE, most):
            here, beyond = (self._at(edge + direction * lag).level for lag in (count, count + 2 * _EDGE))
            is_sudden = here - beyond > _SUDDEN_FALL_DB
            if beyond < self._at(edge).background - _DROPOUT_DB and (is_sudden or count >= _LEAST_MARGIN):
                inside = (self._at(edge + direction * (count - lag)).snr for lag in range(2 * _LEAST_MARGIN))
                if count >= _LEAST_MARGIN or max(inside) < _NOISE_DB:
                    return max(count, 0) if is_sudden else min(count + _EDGE, most)
        return most

    def _splice(self, speech_end: int) -> int | None:
        """The frame in the current pause at which the background changes, as at a splice of two recordings; or None."""
        bands = np.array([frame.bands for frame in self._frames[speech_end - self._first :]])
        means = sliding_window_view(bands, _LEAST_MARGIN - _EDGE, axis=0).mean(axis=2)
        apart = _LEAST_MARGIN + _EDGE // 2
        changes = np.abs(means[apart:] - means[:-apart]).mean(axis=1)
        time = speech_end + _LEAST_MARGIN - 1 + int(changes.argmax())
        lasting = abs(self._at(time + _LEAST_MARGIN).background - self._at(time - _LEAST_MARGIN).background)
        return time if min(changes.max(), lasting) > _SPLICE_DB else None

    def _segment(self, end: int) -> Segment:
        hop = self._vad.hop
        samples = self._samples[: (end - self._first) * hop]
        head, tail = _leading_dropout(samples, hop), _leading_dropout(samples[::-1], hop)
        return Segment(self._first * hop + head, samples[head : len(samples) - tail].copy())

    def _take(self, end: int) -> Segment:
        segment = self._segment(end)
        self._drop(end)
        if self._speech_end is not None and end >= self._speech_end:
            self._speech_end = None
        return segment

    def _drop(self, until: int) -> None:
        count = max(until - self._first, 0)
        self._samples = self._samples[count * self._vad.hop :]
        del self._frames[:count]
        self._first += count


def _leading_dropout(samples: Floats, hop: int) -> int:
    """How many samples at the start are digital silence or the end of a dropout. Models take either for a word."""
    differs = samples != samples[:1]
    if (same := int(differs.argmax()) if differs.any() else 0) >= hop:
        return same
    if len(samples) < 2 * _LEAST_MARGIN * hop:
        return 0
    powers = np.diff(samples[: _LEAST_MARGIN * hop + 1]).reshape(-1, hop).var(axis=1)
    in_dropout = np.flatnonzero(powers[:_EDGE] < powers[_EDGE:].min() / 10 ** (_DROPOUT_DB / 10))
    return (int(in_dropout[-1]) + 2) * hop if len(in_dropout) else 0
