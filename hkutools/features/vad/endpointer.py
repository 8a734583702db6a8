"""Cutting audio into utterances at its pauses, as it comes and in bounded memory."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats
from hkutools.features.vad.energy import FRAMES_A_SECOND, Activity, Frame

# All in frames.
_MARGIN = 30  # kept on each side of the speech, as training utterances have
_LEAST_MARGIN = 15  # in which a word may still be fading
_NEXT_LEAD = 8  # of a live pause, left for the utterance that may follow
_HIDDEN = 20  # of each end of a word, that loud noise can hide
_PATIENT = 1500  # after this long, ever shorter pauses end an utterance
_SHORTEST_PAUSE = 10
_LONGEST = 3000  # here it is cut even with no pause,
_LAST_RESORT = 300  # at the quietest of so many last frames
_EDGE = 5  # how far a sudden change of level is smeared

_DROWNED_DB, _CLEAR_DB = 10.0, 25.0  # peaks at which noise hides all of _HIDDEN, and none
_HOLE_DB = 8.0  # below the background, where recordings were joined with a gap or a noise gate closed
_CLIFF_DB = 15.0  # a fall into a hole that is too sudden for a fading word
_NOISE_DB = 10.0  # more excess than this beside a cliff is speech, and no background
_JOIN_DB = 4.0  # a lasting change of the background


class Piece(NamedTuple):
    """An utterance: where it starts in the recording, in samples, and its own."""

    start: int
    samples: Floats

    @property
    def end(self) -> int:
        """The sample after its last."""
        return self.start + len(self.samples)


class Cutter:
    """A `pause` of so many seconds ends an utterance. Unless it is `live`, it looks further ahead and cuts better.

    It also cuts at holes and joins in the background, unless the speech is `fluent`, which hides its background.
    """

    def __init__(self, rate: float, pause: float, *, live: bool, fluent: bool) -> None:
        self._pause = max(1, round(pause * FRAMES_A_SECOND))
        self._live = live
        self._fluent = fluent
        self._activity = Activity(rate, foresight=not live, fluent=fluent)
        self._samples = np.zeros(0, np.float32)
        # The rest count frames of the recording.
        self._first = 0  # where `_samples` and `_frames` begin, and so the next utterance
        self._barrier = 0  # before which the next utterance may not begin
        self._now = 0
        self._speech_end: int | None = None  # after the last active frame, if an utterance is open
        self._frames: list[Frame] = []

    def feed(self, samples: Floats, last: bool = False) -> list[Piece]:
        """The utterances that these further samples end. With `last`, that includes any that is open."""
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        pieces = []
        for frame in self._activity.feed(samples, last):
            self._frames.append(frame)
            is_active = frame.is_active
            if self._speech_end is not None and (cut := self._cut(self._speech_end, is_active)) is not None:
                pieces.append(self._take(cut))
            if is_active:
                if self._speech_end is None:
                    room = max(self._now - max(self._first, self._barrier), 0)
                    self._drop(self._now - self._margin(self._now, -1, room))
                self._speech_end = self._now + 1
            self._now += 1
        if self._speech_end is None:
            self._drop(self._now - _MARGIN - _HIDDEN)
        elif last:
            end = self._speech_end
            pieces.append(self._take(end + self._margin(end - 1, 1, self._now - end)))
        return pieces

    def spoken(self) -> Piece | None:
        """The open utterance up to its last sound, if there is one."""
        return None if self._speech_end is None else self._piece(self._speech_end)

    def _at(self, time: int) -> Frame:
        return self._frames[min(max(time - self._first, 0), len(self._frames) - 1)]

    def _hidden(self, time: int) -> int:
        """How many frames of speech may lie unseen beside this active one."""
        share = (_CLEAR_DB - self._at(time).peak) / (_CLEAR_DB - _DROWNED_DB)
        return round(_HIDDEN * min(max(share, 0), 1))

    def _cut(self, speech_end: int, is_active: bool) -> int | None:
        """Where the open utterance ends, if that is known at this frame."""
        quiet = self._now - speech_end
        if quiet >= min(_SHORTEST_PAUSE, self._pause):
            hidden = self._hidden(speech_end - 1)
            is_over = is_active or quiet >= 2 * (_MARGIN + hidden)
            seeks_joins = not (self._live or self._fluent)
            if seeks_joins and is_over and quiet >= 2 * _LEAST_MARGIN and (join := self._join(speech_end)):
                self._barrier = join + _EDGE
                return speech_end + self._margin(speech_end - 1, 1, join - _EDGE - speech_end)
            overdue = max(speech_end - self._first - _PATIENT, 0) / (_LONGEST - _PATIENT)
            if quiet >= (self._pause + hidden * (0.5 if self._live else 2)) * (1 - overdue):
                if self._live:
                    return speech_end + self._margin(speech_end - 1, 1, max(quiet - _NEXT_LEAD, quiet // 2))
                if is_over:
                    return speech_end + self._margin(speech_end - 1, 1, quiet // 2)
                return None
        if self._now - self._first >= _LONGEST:
            return min(range(self._now - _LAST_RESORT, self._now), key=lambda time: self._at(time).level)
        return None

    def _margin(self, edge: int, direction: int, most: int) -> int:
        """How many frames to keep beside the active frame `edge`. They stop short of any hole."""
        most = min(most, _MARGIN + self._hidden(edge))
        if self._fluent:
            return most
        for count in range(-_EDGE, most):
            here, beyond = (self._at(edge + direction * lag).level for lag in (count, count + 2 * _EDGE))
            is_sudden = here - beyond > _CLIFF_DB
            if beyond < self._at(edge).background - _HOLE_DB and (is_sudden or count >= _LEAST_MARGIN):
                inside = (self._at(edge + direction * (count - lag)).excess for lag in range(2 * _LEAST_MARGIN))
                if count >= _LEAST_MARGIN or max(inside) < _NOISE_DB:
                    return max(count, 0) if is_sudden else min(count + _EDGE, most)
        return most

    def _join(self, speech_end: int) -> int | None:
        """Where in the pause that has lasted until now the background changes, as when two recordings were joined."""
        bands = np.array([frame.bands for frame in self._frames[speech_end - self._first :]])
        means = sliding_window_view(bands, _LEAST_MARGIN - _EDGE, axis=0).mean(axis=2)
        apart = _LEAST_MARGIN + _EDGE // 2
        changes = np.abs(means[apart:] - means[:-apart]).mean(axis=1)
        time = speech_end + _LEAST_MARGIN - 1 + int(changes.argmax())
        lasting = abs(self._at(time + _LEAST_MARGIN).background - self._at(time - _LEAST_MARGIN).background)
        return time if min(changes.max(), lasting) > _JOIN_DB else None

    def _piece(self, end: int) -> Piece:
        hop = self._activity.hop
        samples = self._samples[: (end - self._first) * hop]
        lead, tail = _sliver(samples, hop), _sliver(samples[::-1], hop)
        return Piece(self._first * hop + lead, samples[lead : len(samples) - tail].copy())

    def _take(self, end: int) -> Piece:
        piece = self._piece(end)
        self._drop(end)
        if self._speech_end is not None and end >= self._speech_end:
            self._speech_end = None
        return piece

    def _drop(self, until: int) -> None:
        count = max(until - self._first, 0)
        self._samples = self._samples[count * self._activity.hop :]
        del self._frames[:count]
        self._first += count


def _sliver(samples: Floats, hop: int) -> int:
    """How many samples at the start are digital silence, or the last of a hole. Models take either for a word."""
    differs = samples != samples[:1]
    if (same := int(differs.argmax()) if differs.any() else 0) >= hop:
        return same
    if len(samples) < 2 * _LEAST_MARGIN * hop:
        return 0
    powers = np.diff(samples[: _LEAST_MARGIN * hop + 1]).reshape(-1, hop).var(axis=1)
    in_hole = np.flatnonzero(powers[:_EDGE] < powers[_EDGE:].min() / 10 ** (_HOLE_DB / 10))
    return (int(in_hole[-1]) + 2) * hop if len(in_hole) else 0
