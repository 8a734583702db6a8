"""Streaming recognition of audio that is still arriving. The result does not depend on the size of the chunks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.level import gain_for
from hkutools.features.vad.endpointer import Endpointer, Segment
from hkutools.features.vad.voicing import Hangover, voicing
from hkutools.formats.audio.waveform import MAX_RATE, MIN_RATE
from hkutools.formats.features import Features
from hkutools.recogniser.transcribe.engine import NO_PATH_REMEDY, Engine, Utterance
from hkutools.recogniser.transcribe.passes import NO_PATH, DecodingPass, PassResult, PassSearch
from hkutools.recogniser.transcribe.recording import FormatConverter

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear
    from hkutools.recogniser.transcribe.speakers import SpeakerClusters

# These four are in seconds.
LIVE_PAUSE = 0.3
_STEP = 0.04  # of audio, taken at once
_HEAD_START = 2.0  # of an utterance, from which its cepstral mean and speaker are estimated before the search starts
_CATCH_UP = 0.3  # the search advances when this much more audio has come

_ADAPTATION_DELAY = 8  # fMLLR is updated this many steps after an utterance, so as not to delay its words
_DERIVATIVE_REACH = 12  # in frames; so many of the last have derivatives that will still change


@dataclass
class _OpenSearch:
    """The final pass's search of an utterance that has not ended. Frames that it has been given cannot change."""

    start: int  # its first sample in the stream
    search: PassSearch
    transform: Linear | None
    opening: PassResult | None  # the first pass's result on its start, if there are two passes
    samples: int = 0
    frames: Floats | None = None

    def extended(self, features: Features) -> Features:
        """These features, with the frames that the search already has in place of their first ones."""
        if self.frames is None:
            return features
        return replace(features, data=np.concatenate([self.frames, features.data[len(self.frames) :]]))


class Stream:
    """A streaming recogniser, which returns each utterance after `pause` seconds of quiet. It is not thread-safe."""

    def __init__(self, engine: Engine, rate: float, name: str = "the stream", pause: float | None = None) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise HkuError(f"a sample rate of {rate:g} Hz is outside {MIN_RATE} to {MAX_RATE} Hz", name)
        self._engine = engine
        self._name = name
        self._last_pass: DecodingPass = engine.second.search if engine.second else engine.first
        self._converter = FormatConverter(engine.audio_format, rate, name)
        self._endpointer = Endpointer(
            engine.audio_format.rate, pause or LIVE_PAUSE, live=True, fluent=not engine.is_word_loop
        )
        self._step = round(_STEP * rate)
        self._waiting = np.zeros(0, np.float32)
        self._hangover = Hangover()
        self._open_search: _OpenSearch | None = None
        self._clusters: SpeakerClusters | None = None
        self._unadapted: list[tuple[Features, PassResult, Linear | None]] = []
        self._gain: np.float32 | None = None
        self._steps_to_adapt = 0
        self._finished = False
        if engine.second:
            from hkutools.recogniser.transcribe.speakers import SpeakerClusters

            self._clusters = SpeakerClusters(engine.second.fmllr)
        self._warm_up()

    def feed(self, samples: Floats) -> list[Utterance]:
        """Take more samples, of one channel in 16-bit units, and return the utterances that have ended."""
        if self._finished:
            raise HkuError("it has been closed; start a new one", self._name)
        self._waiting = np.concatenate([self._waiting, samples], dtype=np.float32)
        utterances = []
        while len(self._waiting) >= self._step:
            step, self._waiting = self._waiting[: self._step], self._waiting[self._step :]
            self._steps_to_adapt -= 1
            if self._steps_to_adapt == 0:
                self._adapt()
            utterances += self._recognise(self._endpointer.feed(self._converter.feed(step)))
            self._advance_search()
        return utterances

    def finish(self) -> list[Utterance]:
        """End the stream, and return the utterance that was still open, if any."""
        if self._finished:
            return []
        self._finished = True
        self._adapt()
        rest = np.concatenate([self._converter.feed(self._waiting), self._converter.finish()])
        return self._recognise(self._endpointer.feed(rest, last=True))

    def _warm_up(self) -> None:
        """Load the kernels and allocate the searches' memory, so that the first utterance need not wait."""
        segment = Segment(0, np.random.default_rng(0).normal(0, 100, round(self._rate / 2)).astype(np.float32))
        statics = self._engine.statics(segment.samples)
        self._begin(segment, statics).search.finish(self._last_pass.features(statics))

    def _advance_search(self) -> None:
        """Keep the search close behind the speaker, so that little is left to do at the pause."""
        if math.isinf(self._engine.right_context):
            return  # no frame is final until the utterance has ended
        if not self._last_pass.incremental or (segment := self._endpointer.open_utterance()) is None:
            return
        due = self._open_search.samples + _CATCH_UP * self._rate if self._open_search else _HEAD_START * self._rate
        if len(segment.samples) < due:
            return
        statics = self._engine.statics(self._amplified(segment).samples)
        current = self._open_search = self._open_search or self._begin(segment, statics)
        features = self._last_pass.features(statics, current.transform)
        unsettled = _DERIVATIVE_REACH + math.ceil(self._engine.right_context)
        if unsettled >= len(features.data):
            return
        features = current.extended(replace(features, data=features.data[:-unsettled]))
        current.search.advance(features)
        current.samples, current.frames = len(segment.samples), features.data

    def _amplified(self, segment: Segment) -> Segment:
        """The utterance, amplified if it is very quiet. Its gain is fixed once its search has begun."""
        if self._gain is None or self._open_search is None:
            self._gain = gain_for(segment.samples, self._rate)
        return segment._replace(samples=segment.samples * self._gain)

    @property
    def _rate(self) -> float:
        return self._engine.audio_format.rate

    def _begin(self, segment: Segment, statics: Features) -> _OpenSearch:
        first, second = self._engine.first, self._engine.second
        if second is None or self._clusters is None:
            return _OpenSearch(segment.start, first.begin(), None, None)
        opening = first.begin().finish(first.features(statics))
        sums = second.fmllr.sums(second.search.features(statics), opening.models, None)
        return _OpenSearch(segment.start, second.search.begin(), self._clusters.transform_for(sums), opening)

    def _recognise(self, segments: list[Segment]) -> list[Utterance]:
        return [words for segment in segments if (words := self._words(segment))]

    def _words(self, segment: Segment) -> Utterance:
        segment = self._amplified(segment)
        current, self._open_search, self._gain = self._open_search, None, None
        voice = voicing(segment.samples, self._rate)
        if voice.is_steady:
            return []
        statics = self._engine.statics(segment.samples)
        # Speech with no pause is cut at a quiet place that the search may have passed.
        if current is None or current.start != segment.start or len(segment.samples) < current.samples:
            current = self._begin(segment, statics)
        found = current.search.finish(current.extended(self._last_pass.features(statics, current.transform)))
        decision = self._engine.decision(voice, current.opening or found)
        start, end = segment.start / self._rate, segment.end / self._rate
        if found is NO_PATH and self._hangover.accepts(decision, start, end):
            problem = f"no path got through the search from {start:.2f} to {end:.2f} s, so that has no words"
            log.warning("%s", located(f"{problem}; {NO_PATH_REMEDY}", self._name))
        words = self._engine.timed(segment, found, statics.period)
        if (speech := self._engine.speech_filter(segment, voice, found)) is not None:
            words = speech.kept(words)
        if not words or not self._hangover.accepts(decision, start, end):
            return []
        if self._clusters is not None:
            self._unadapted.append((statics, found, current.transform))
            self._steps_to_adapt = _ADAPTATION_DELAY
        return words

    def _adapt(self) -> None:
        """Add the last utterance to its speaker cluster, and update that cluster's transform."""
        second = self._engine.second
        while second and self._clusters and self._unadapted:
            statics, found, transform = self._unadapted.pop(0)
            self._clusters.add(second.fmllr.sums(second.search.features(statics), found.models, transform))
