"""Recognising utterances in one decoding pass, or in two with fMLLR speaker adaptation between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TYPE_CHECKING, NamedTuple

from hkutools.arrays import Floats
from hkutools.features.vad.endpointer import Segment
from hkutools.features.vad.voicing import Hangover, VadDecision, Voicing, voicing
from hkutools.formats.features import Features
from hkutools.formats.labels.timed_words import TimedWord
from hkutools.recogniser.transcribe.passes import NO_PATH, DecodingPass, PassResult
from hkutools.recogniser.transcribe.recording import AudioFormat
from hkutools.recogniser.transcribe.speech_filter import SpeechFilter, detector_threshold, may_be_babble
from hkutools.runtime.parallel.workers import Workers

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear
    from hkutools.recogniser.transcribe.speakers import FmllrEstimator, SpeakerClusters
    from hkutools.training.estimators.affine import CmllrStatistics

Utterance = list[TimedWord]

NO_PATH_REMEDY = "if sentences were cut short, give a longer --pause"
_GAP_SECONDS = 0.3  # a gap this long between two words cuts a segment that may be resegmented


class SecondPass(NamedTuple):
    """The decoding pass of speaker-adaptively trained (SAT) models, and the estimator of their fMLLR transforms."""

    search: DecodingPass
    fmllr: FmllrEstimator


@dataclass(frozen=True)
class Engine:
    """A loaded recogniser: its front end and its decoding passes. Threads may share it."""

    audio_format: AudioFormat
    statics: Callable[[Floats], Features]  # from samples at the models' rate
    first: DecodingPass
    second: SecondPass | None = None
    is_word_loop: bool = False  # whether any word may begin or end a sentence
    right_context: float = 0  # of the front end, in frames; infinite if it needs the whole utterance
    acoustic_scale: float = 1.0  # makes log-likelihood ratios comparable with those of cepstra
    uses_speech_detector: bool = True  # whether the neural stage of the VAD may drop words

    def decision(self, voice: Voicing, found: PassResult) -> VadDecision:
        """Decide whether audio is speech, from its voicing and the first pass's result."""
        return voice.decision(self.acoustic_scale * found.log_likelihood_ratio, self.first.noise_threshold)

    def speech_filter(self, segment: Segment, voice: Voicing, found: PassResult) -> SpeechFilter | None:
        """The filter that drops a segment's words from sounds other than speech; None if it needs none."""
        llr = self.acoustic_scale * found.log_likelihood_ratio
        misfit = self.acoustic_scale * found.misfit
        threshold = detector_threshold(llr, misfit, self.first.noise_threshold)
        if not self.uses_speech_detector or not found.words or threshold is None:
            return None
        return SpeechFilter.of(segment, self.audio_format.rate, threshold, may_be_babble(misfit, voice.harmonics))

    def timed(self, segment: Segment, found: PassResult, period: int) -> Utterance:
        """Give the words their times in the recording. `period` is the frame shift in units of 100 ns."""
        offset, step = segment.start / self.audio_format.rate, period / 1e7
        return [
            TimedWord(
                word.output,
                round(offset + word.start * step, 3),
                round(offset + word.end * step, 3),
                round(word.confidence or 0.0, 3),
            )
            for word in found.words
        ]


class SegmentOptions(NamedTuple):
    """What is done with each segment of a recording besides decoding it."""

    uses_vad: bool = True  # whether the VAD may reject it
    is_clip: bool = False  # whether it is so short a file that it was probably made for its speech
    resegment: bool = False  # whether it is cut again where the first pass finds a pause
    is_long: bool = False  # whether the recording is long, so that memory must be freed between passes


class _Decoded(NamedTuple):
    """A segment with its features and its latest result."""

    segment: Segment
    statics: Features
    found: PassResult
    decision: VadDecision = VadDecision.SPEECH
    speech: SpeechFilter | None = None

    def words(self, engine: Engine) -> Utterance:
        words = engine.timed(self.segment, self.found, self.statics.period)
        return words if self.speech is None else self.speech.kept(words)


class RecordingSession:
    """Recognises one recording's utterances in batches, and keeps its speaker clusters from one batch to the next."""

    def __init__(self, engine: Engine, workers: Workers, options: SegmentOptions) -> None:
        self._engine = engine
        self._workers = workers
        self._options = options
        self._hangover = Hangover(options.is_clip)
        self._clusters: SpeakerClusters | None = None
        self.no_path_count = 0  # the number of speech segments in which no path survived the search

    def recognise(self, segments: Sequence[Segment]) -> list[Utterance]:
        """Return the words of each segment that has any."""
        engine, rate = self._engine, self._engine.audio_format.rate
        batch = []
        for decoded in chain.from_iterable(self._workers.map(_decode_speech, (engine, self._options), segments, "")):
            words, times = decoded.words(engine), (decoded.segment.start / rate, decoded.segment.end / rate)
            is_filtered_out = decoded.found.words and not words
            if not is_filtered_out and self._hangover.accepts(decoded.decision, *times):
                self.no_path_count += decoded.found is NO_PATH
                if words:
                    batch.append(decoded)
        if engine.second is not None:
            self._release(engine.first)
            adapted = list(zip(batch, self._transforms(engine.second, batch), strict=True))
            batch = list(self._workers.map(_second_pass, engine.second.search, adapted, ""))
            self._release(engine.second.search)
        return [words for decoded in batch if (words := decoded.words(engine))]

    def _release(self, done: DecodingPass) -> None:
        """In a long recording, free a pass's search memory, of which each core has a copy, before the other pass."""
        if self._options.is_long:
            done.release()

    def _transforms(self, second: SecondPass, batch: Sequence[_Decoded]) -> list[Linear | None]:
        """The fMLLR transform of each utterance's speaker cluster, estimated from this batch and earlier ones."""
        from hkutools.recogniser.transcribe.speakers import SpeakerClusters

        self._clusters = self._clusters or SpeakerClusters(second.fmllr)
        sums = list(self._workers.map(_statistics, second, [(decoded, None) for decoded in batch], ""))
        clusters = [self._clusters.add(own) for own in sums]
        for _ in range(second.fmllr.iterations - 1):
            tasks = [(decoded, voice.transform) for decoded, voice in zip(batch, clusters, strict=True)]
            old, sums = sums, list(self._workers.map(_statistics, second, tasks, ""))
            self._clusters.revise(list(zip(clusters, old, sums, strict=True)))
        return [voice.transform for voice in clusters]


def _decode_speech(shared: tuple[Engine, SegmentOptions], segment: Segment) -> list[_Decoded]:
    """Run the VAD and the first pass on a segment, or on its parts. Steady noise is not decoded."""
    engine, options = shared
    voice = voicing(segment.samples, engine.audio_format.rate) if options.uses_vad else None
    if voice is not None and voice.is_steady:
        return []
    decoded = _first_pass(engine, segment)
    decision = VadDecision.SPEECH if voice is None else engine.decision(voice, decoded.found)
    speech = None if voice is None else engine.speech_filter(segment, voice, decoded.found)
    batch = [decoded]
    if (
        options.resegment
        and engine.is_word_loop
        and decision is not VadDecision.NOISE
        and (parts := _resegmented(engine, decoded))
    ):
        batch = [_first_pass(engine, part) for part in parts]
    return [decoded._replace(decision=decision, speech=speech) for decoded in batch]


def _first_pass(engine: Engine, segment: Segment) -> _Decoded:
    statics = engine.statics(segment.samples)
    return _Decoded(segment, statics, engine.first.begin().finish(engine.first.features(statics)))


def _resegmented(engine: Engine, decoded: _Decoded) -> list[Segment]:
    """Cut a segment at its gaps between words, if any. In noise the search finds pauses that the energy VAD misses."""
    segment, seconds = decoded.segment, decoded.statics.period / 1e7
    gaps = [(before.end * seconds, after.start * seconds) for before, after in pairwise(decoded.found.words)]
    cuts = [round((start + end) / 2 * engine.audio_format.rate) for start, end in gaps if end - start >= _GAP_SECONDS]
    bounds = pairwise([0, *cuts, len(segment.samples)] if cuts else [])
    return [Segment(segment.start + first, segment.samples[first:end]) for first, end in bounds]


def _statistics(second: SecondPass, task: tuple[_Decoded, Linear | None]) -> CmllrStatistics:
    decoded, transform = task
    return second.fmllr.sums(second.search.features(decoded.statics), decoded.found.models, transform)


def _second_pass(search: DecodingPass, task: tuple[_Decoded, Linear | None]) -> _Decoded:
    decoded, transform = task
    found = search.begin().finish(search.features(decoded.statics, transform))
    return decoded if found is NO_PATH else decoded._replace(found=found)
