"""The words of audio that is still arriving. The result does not depend on the size of the chunks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.vad.endpointer import Cutter, Piece
from hkutools.features.vad.voicing import Context, voicing
from hkutools.formats.audio.waveform import MAX_RATE, MIN_RATE
from hkutools.formats.features import Features
from hkutools.recogniser.transcribe.listener import PATHLESS_REMEDY, Listener, Utterance
from hkutools.recogniser.transcribe.passes import NO_PATH, DecodingPass, PassResult, PassSearch
from hkutools.recogniser.transcribe.recording import Conversion

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear
    from hkutools.recogniser.transcribe.speakers import Voices

# These four are in seconds.
LIVE_PAUSE = 0.3
_STEP = 0.04  # of audio, taken at once
_HEAD_START = 2.0  # of an utterance, that give its mean and its voice before the search starts
_CATCH_UP = 0.3  # the search moves on when there is this much more

_LEARNING_STEPS = 8  # after an utterance, so that learning from it does not hold its words up
_DERIVATIVE_REACH = 12  # in frames; so many of the last have derivatives that will still change


@dataclass
class _Begun:
    """An utterance whose last pass has started. Frames that the search has been given cannot change."""

    start: int  # as of its piece
    search: PassSearch
    transform: Linear | None
    opening: PassResult | None  # by the first pass, if there are two
    samples: int = 0
    frames: Floats | None = None

    def extended(self, features: Features) -> Features:
        """The frames that have been given, and then the rest of these."""
        if self.frames is None:
            return features
        return replace(features, data=np.concatenate([self.frames, features.data[len(self.frames) :]]))


class Stream:
    """Gives each utterance once it has been followed by `pause` seconds of quiet. One thread at a time may feed it."""

    def __init__(self, listener: Listener, rate: float, name: str = "the stream", pause: float | None = None) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise HkuError(f"a sample rate of {rate:g} Hz is outside {MIN_RATE} to {MAX_RATE} Hz", name)
        self._listener = listener
        self._name = name
        self._last_pass: DecodingPass = listener.second.search if listener.second else listener.first
        self._conversion = Conversion(listener.hearing, rate, name)
        self._cutter = Cutter(listener.hearing.rate, pause or LIVE_PAUSE, live=True, fluent=not listener.is_word_loop)
        self._step = round(_STEP * rate)
        self._waiting = np.zeros(0, np.float32)
        self._context = Context()
        self._begun: _Begun | None = None
        self._voices: Voices | None = None
        self._unlearnt: list[tuple[Features, PassResult, Linear | None]] = []
        self._steps_to_learn = 0
        self._finished = False
        if listener.second:
            from hkutools.recogniser.transcribe.speakers import Voices

            self._voices = Voices(listener.second.fitter)
        self._warm_up()

    def feed(self, samples: Floats) -> list[Utterance]:
        """The utterances that these further samples end. They are one channel, in 16-bit units."""
        if self._finished:
            raise HkuError("it has been closed; start a new one", self._name)
        self._waiting = np.concatenate([self._waiting, samples], dtype=np.float32)
        utterances = []
        while len(self._waiting) >= self._step:
            step, self._waiting = self._waiting[: self._step], self._waiting[self._step :]
            self._steps_to_learn -= 1
            if self._steps_to_learn == 0:
                self._learn()
            utterances += self._recognise(self._cutter.feed(self._conversion.feed(step)))
            self._work_ahead()
        return utterances

    def finish(self) -> list[Utterance]:
        """The utterance that was still open, if any."""
        if self._finished:
            return []
        self._finished = True
        self._learn()
        rest = np.concatenate([self._conversion.feed(self._waiting), self._conversion.finish()])
        return self._recognise(self._cutter.feed(rest, last=True))

    def _warm_up(self) -> None:
        """Load the kernels and make the searches' memory, which the first utterance would have to wait for."""
        piece = Piece(0, np.random.default_rng(0).normal(0, 100, round(self._rate / 2)).astype(np.float32))
        statics = self._listener.statics(piece.samples)
        self._begin(piece, statics).search.finish(self._last_pass.features(statics))

    def _work_ahead(self) -> None:
        """Keep the search close behind the speaker, so that little is left to do at the pause."""
        if math.isinf(self._listener.right_context):
            return  # no frame is final until the utterance has ended
        if not self._last_pass.incremental or (piece := self._cutter.spoken()) is None:
            return
        due = self._begun.samples + _CATCH_UP * self._rate if self._begun else _HEAD_START * self._rate
        if len(piece.samples) < due:
            return
        statics = self._listener.statics(piece.samples)
        begun = self._begun = self._begun or self._begin(piece, statics)
        features = self._last_pass.features(statics, begun.transform)
        unsettled = _DERIVATIVE_REACH + math.ceil(self._listener.right_context)
        if unsettled >= len(features.data):
            return
        features = begun.extended(replace(features, data=features.data[:-unsettled]))
        begun.search.advance(features)
        begun.samples, begun.frames = len(piece.samples), features.data

    @property
    def _rate(self) -> float:
        return self._listener.hearing.rate

    def _begin(self, piece: Piece, statics: Features) -> _Begun:
        first, second = self._listener.first, self._listener.second
        if second is None or self._voices is None:
            return _Begun(piece.start, first.begin(), None, None)
        opening = first.begin().finish(first.features(statics))
        sums = second.fitter.sums(second.search.features(statics), opening.models, None)
        return _Begun(piece.start, second.search.begin(), self._voices.transform_for(sums), opening)

    def _recognise(self, pieces: list[Piece]) -> list[Utterance]:
        return [words for piece in pieces if (words := self._words(piece))]

    def _words(self, piece: Piece) -> Utterance:
        begun, self._begun = self._begun, None
        voice = voicing(piece.samples, self._rate)
        if voice.is_steady:
            return []
        statics = self._listener.statics(piece.samples)
        # Speech with no pause is cut at a quiet place that the search may have passed.
        if begun is None or begun.start != piece.start or len(piece.samples) < begun.samples:
            begun = self._begin(piece, statics)
        found = begun.search.finish(begun.extended(self._last_pass.features(statics, begun.transform)))
        verdict = self._listener.verdict(voice, begun.opening or found)
        start, end = piece.start / self._rate, piece.end / self._rate
        if found is NO_PATH and self._context.accepts(verdict, start, end):
            problem = f"no path got through the search from {start:.2f} to {end:.2f} s, so that has no words"
            log.warning("%s", located(f"{problem}; {PATHLESS_REMEDY}", self._name))
        if not found.words or not self._context.accepts(verdict, start, end):
            return []
        if self._voices is not None:
            self._unlearnt.append((statics, found, begun.transform))
            self._steps_to_learn = _LEARNING_STEPS
        return self._listener.timed(piece, found, statics.period)

    def _learn(self) -> None:
        """Add the last utterance to its voice."""
        second = self._listener.second
        while second and self._voices and self._unlearnt:
            statics, found, transform = self._unlearnt.pop(0)
            self._voices.add(second.fitter.sums(second.search.features(statics), found.models, transform))
