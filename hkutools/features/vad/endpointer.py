"""Endpointing: cutting audio into utterances at its pauses, as it arrives and in bounded memory.

An utterance keeps a margin on each side of its active frames: a pre-roll before them, and a hangover after. A margin
stops short of two things that models would take for speech. A dropout is a stretch far below the noise floor, as where
a noise gate closed. A splice is a lasting step in the noise floor, where two recordings were joined.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats
from hkutools.features.vad.energy import FRAME_RATE, EnergyVad, Frame

# These lengths are in frames of 10 ms.
_MARGIN = 30  # the usual pre-roll and hangover, which match the silence around training utterances
_MIN_MARGIN = 15  # a word may still be fading this long after its last active frame
_LIVE_PRE_ROLL = 8  # how much of a pause a live cut leaves as the pre-roll of the next utterance
_MAX_MASKED = 20  # how much of each end of a word loud noise can hide from the VAD
_SOFT_MAX_LENGTH = 1500  # after this long, ever shorter pauses end an utterance
_MIN_PAUSE = 10  # the pause that is needed never shrinks below this
_MAX_LENGTH = 3000  # an utterance this long is cut even with no pause
_FORCED_CUT_RANGE = 300  # a forced cut is made at the quietest frame among this many latest ones
_SMEAR = 5  # how far the VAD's smoothing spreads a sudden change of level

# Noise is taken to mask _MAX_MASKED frames at the low peak SNR, none at the high one, and a linear share in between.
_LOW_SNR_DB, _HIGH_SNR_DB = 10.0, 25.0
_DROPOUT_DB = 8.0  # a dropout lies at least this far below the noise floor
_SUDDEN_FALL_DB = 15.0  # a larger fall into a dropout is too sudden to be a fading word
_SPEECH_SNR_DB = 10.0  # beside such a fall, a higher SNR than this is speech and not noise
_SPLICE_DB = 4.0  # a lasting change of the noise floor by this much marks a splice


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

    With `live`, it decides with little delay. Otherwise it uses look-ahead, and cuts better.

    `fluent` means continuous speech, such as read sentences, and not short strings of words, such as digits. That has
    too few pauses to track the noise floor closely, so margins ignore dropouts and splices. Live audio is never cut at
    splices.
    """

    def __init__(self, rate: float, pause: float, *, live: bool, fluent: bool) -> None:
        self._pause = max(1, round(pause * FRAME_RATE))
        self._live = live
        self._fluent = fluent
        self._vad = EnergyVad(rate, looks_ahead=not live, fluent=fluent)
        self._samples = np.zeros(0, np.float32)
        # The times below are frame indices in the whole recording.
        self._first = 0  # where `_samples` and `_frames` begin, and so the next utterance
        self._earliest_start = 0  # the next utterance may not begin before this, which is just after a splice
        self._now = 0  # the frame that is being judged
        self._speech_end: int | None = None  # the frame after the last active one, if an utterance is open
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
                    room = max(self._now - max(self._first, self._earliest_start), 0)
                    self._drop(self._now - self._margin(self._now, -1, room))
                self._speech_end = self._now + 1
            self._now += 1
        if self._speech_end is None:
            self._drop(self._now - _MARGIN - _MAX_MASKED)
        elif last:
            end = self._speech_end
            segments.append(self._take(end + self._margin(end - 1, 1, self._now - end)))
        return segments

    def open_utterance(self) -> Segment | None:
        """The utterance that has begun and not ended, up to its last active frame; or None."""
        return None if self._speech_end is None else self._segment(self._speech_end)

    def _at(self, time: int) -> Frame:
        return self._frames[min(max(time - self._first, 0), len(self._frames) - 1)]

    def _masked_frames(self, time: int) -> int:
        """How many frames of speech the noise may mask beside this active frame."""
        share = (_HIGH_SNR_DB - self._at(time).peak) / (_HIGH_SNR_DB - _LOW_SNR_DB)
        return round(_MAX_MASKED * min(max(share, 0), 1))

    def _cut(self, speech_end: int, is_active: bool) -> int | None:
        """Where the open utterance ends, if that is known at this frame."""
        gap = self._now - speech_end  # the length of the pause so far
        if gap >= min(_MIN_PAUSE, self._pause):
            masked = self._masked_frames(speech_end - 1)
            # The pause can be shared between two utterances once it has ended, or has room for both their margins.
            can_share = is_active or gap >= 2 * (_MARGIN + masked)
            seeks_splices = not (self._live or self._fluent)
            if seeks_splices and can_share and gap >= 2 * _MIN_MARGIN and (splice := self._splice(speech_end)):
                self._earliest_start = splice + _SMEAR
                return speech_end + self._margin(speech_end - 1, 1, splice - _SMEAR - speech_end)
            # As an utterance grows from _SOFT_MAX_LENGTH to _MAX_LENGTH, the pause that ends it shrinks towards 0.
            overdue = max(speech_end - self._first - _SOFT_MAX_LENGTH, 0) / (_MAX_LENGTH - _SOFT_MAX_LENGTH)
            # Noise makes a pause seem longer by masking the word on each side, so 2 * masked is added to the pause
            # that is needed. Live audio adds only a quarter of that, to keep the delay short.
            if gap >= (self._pause + masked * (0.5 if self._live else 2)) * (1 - overdue):
                if self._live:
                    return speech_end + self._margin(speech_end - 1, 1, max(gap - _LIVE_PRE_ROLL, gap // 2))
                if can_share:
                    return speech_end + self._margin(speech_end - 1, 1, gap // 2)
                return None
        if self._now - self._first >= _MAX_LENGTH:
            return min(range(self._now - _FORCED_CUT_RANGE, self._now), key=lambda time: self._at(time).level)
        return None

    def _margin(self, edge: int, direction: int, most: int) -> int:
        """The length of the pre-roll (`direction` -1) or hangover (+1) beside the active frame `edge`.

        It is at most `most` frames, and stops short of any dropout.
        """
        most = min(most, _MARGIN + self._masked_frames(edge))
        if self._fluent:
            return most
        # Walk away from the speech, comparing each frame's level with that just beyond a smeared step.
        for count in range(-_SMEAR, most):
            here, beyond = (self._at(edge + direction * lag).level for lag in (count, count + 2 * _SMEAR))
            is_sudden = here - beyond > _SUDDEN_FALL_DB
            if beyond < self._at(edge).noise_floor - _DROPOUT_DB and (is_sudden or count >= _MIN_MARGIN):
                # Close to the edge, trust the fall only if noise leads up to it. After speech, it may be a word's end.
                inside = (self._at(edge + direction * (count - lag)).snr for lag in range(2 * _MIN_MARGIN))
                if count >= _MIN_MARGIN or max(inside) < _SPEECH_SNR_DB:
                    return max(count, 0) if is_sudden else min(count + _SMEAR, most)
        return most

    def _splice(self, speech_end: int) -> int | None:
        """The frame in the current pause at which the noise floor steps, as at a splice; or None."""
        bands = np.array([frame.bands for frame in self._frames[speech_end - self._first :]])
        # Compare the mean spectra of two short windows, on either side of each frame of the pause.
        means = sliding_window_view(bands, _MIN_MARGIN - _SMEAR, axis=0).mean(axis=2)
        apart = _MIN_MARGIN + _SMEAR // 2
        changes = np.abs(means[apart:] - means[:-apart]).mean(axis=1)
        time = speech_end + _MIN_MARGIN - 1 + int(changes.argmax())
        lasting = abs(self._at(time + _MIN_MARGIN).noise_floor - self._at(time - _MIN_MARGIN).noise_floor)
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
    if len(samples) < 2 * _MIN_MARGIN * hop:
        return 0
    # The first difference is a high-pass filter, which keeps hum and drift out of each frame's power.
    powers = np.diff(samples[: _MIN_MARGIN * hop + 1]).reshape(-1, hop).var(axis=1)
    in_dropout = np.flatnonzero(powers[:_SMEAR] < powers[_SMEAR:].min() / 10 ** (_DROPOUT_DB / 10))
    # Drop the dropout's last frame, and also the next, in which the level rises.
    return (int(in_dropout[-1]) + 2) * hop if len(in_dropout) else 0
