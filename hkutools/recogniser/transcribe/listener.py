"""From utterances to their words, in one pass or in two with a transform for each voice between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TYPE_CHECKING, NamedTuple

from hkutools.arrays import Floats
from hkutools.features.vad.endpointer import Piece
from hkutools.features.vad.voicing import Context, Verdict, Voicing, voicing
from hkutools.formats.features import Features
from hkutools.formats.labels.timed_words import TimedWord
from hkutools.recogniser.transcribe.passes import NO_PATH, DecodingPass, PassResult
from hkutools.recogniser.transcribe.recording import Hearing
from hkutools.runtime.parallel.workers import Workers

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear
    from hkutools.recogniser.transcribe.speakers import Fitter, Voices
    from hkutools.training.estimators.affine import CmllrStatistics

Utterance = list[TimedWord]

PATHLESS_REMEDY = "if sentences were cut short, give a longer --pause"
_GAP_SECONDS = 0.3  # between two words, at which a `divided` piece is cut


class SecondPass(NamedTuple):
    """Models that were trained through speakers' transforms, and what fits one to them."""

    search: DecodingPass
    fitter: Fitter


@dataclass(frozen=True)
class Listener:
    """A whole recogniser, ready to run. Threads may share one."""

    hearing: Hearing
    statics: Callable[[Floats], Features]  # from samples at the models' rate
    first: DecodingPass
    second: SecondPass | None = None
    is_word_loop: bool = False  # whether any word may begin or end a sentence
    right_context: float = 0  # of the front end, in frames; infinite if it needs the whole utterance
    acoustic_scale: float = 1.0  # makes log-likelihood ratios comparable with those of cepstra

    def verdict(self, voice: Voicing, found: PassResult) -> Verdict:
        """Whether audio is speech, given what the first pass has found in it."""
        return voice.verdict(self.acoustic_scale * found.log_likelihood_ratio, self.first.noise_threshold)

    def timed(self, piece: Piece, found: PassResult, period: int) -> Utterance:
        """The words with their times in the recording. `period` is that of the frames, in 100 ns."""
        offset, step = piece.start / self.hearing.rate, period / 1e7
        return [
            TimedWord(
                word.output,
                round(offset + word.start * step, 3),
                round(offset + word.end * step, 3),
                round(word.confidence or 0.0, 3),
            )
            for word in found.words
        ]


class Treatment(NamedTuple):
    """What is done with a piece of audio besides searching it."""

    checked: bool = True  # whether it may be taken for noise
    is_clip: bool = False  # whether it is so short a file that it was probably made for its speech
    divided: bool = False  # whether it may be cut again, where the search finds a pause
    is_long: bool = False  # whether it comes with minutes of other pieces


class _Draft(NamedTuple):
    piece: Piece
    statics: Features
    found: PassResult
    verdict: Verdict = Verdict.SPEECH


class Session:
    """Recognises the utterances of one recording, some at a time, and remembers its voices."""

    def __init__(self, listener: Listener, workers: Workers, treatment: Treatment) -> None:
        self._listener = listener
        self._workers = workers
        self._treatment = treatment
        self._context = Context(treatment.is_clip)
        self._voices: Voices | None = None
        self.pathless = 0  # the utterances in which a voice was heard, and no path got through

    def recognise(self, pieces: Sequence[Piece]) -> list[Utterance]:
        """The words of those pieces that have any."""
        listener, rate = self._listener, self._listener.hearing.rate
        drafts = []
        for draft in chain.from_iterable(self._workers.map(_drafts, (listener, self._treatment), pieces, "")):
            if self._context.accepts(draft.verdict, draft.piece.start / rate, draft.piece.end / rate):
                self.pathless += draft.found is NO_PATH
                if draft.found.words:
                    drafts.append(draft)
        if listener.second is not None:
            self._finished_with(listener.first)
            adapted = list(zip(drafts, self._transforms(listener.second, drafts), strict=True))
            drafts = list(self._workers.map(_second_pass, listener.second.search, adapted, ""))
            self._finished_with(listener.second.search)
        return [listener.timed(draft.piece, draft.found, draft.statics.period) for draft in drafts if draft.found.words]

    def _finished_with(self, done: DecodingPass) -> None:
        """Each core has a searcher for each pass. Over a long recording, only one pass's need be held at a time."""
        if self._treatment.is_long:
            done.release()

    def _transforms(self, second: SecondPass, drafts: Sequence[_Draft]) -> list[Linear | None]:
        """For each utterance, that of its voice, from all of these and what came before them."""
        from hkutools.recogniser.transcribe.speakers import Voices

        self._voices = self._voices or Voices(second.fitter)
        sums = list(self._workers.map(_sums, second, [(draft, None) for draft in drafts], ""))
        voices = [self._voices.add(own) for own in sums]
        for _ in range(second.fitter.iterations - 1):
            tasks = [(draft, voice.transform) for draft, voice in zip(drafts, voices, strict=True)]
            old, sums = sums, list(self._workers.map(_sums, second, tasks, ""))
            self._voices.revise(list(zip(voices, old, sums, strict=True)))
        return [voice.transform for voice in voices]


def _drafts(shared: tuple[Listener, Treatment], piece: Piece) -> list[_Draft]:
    """The first pass over a piece, or over its parts; none if it is steady noise."""
    listener, treatment = shared
    voice = voicing(piece.samples, listener.hearing.rate) if treatment.checked else None
    if voice is not None and voice.is_steady:
        return []
    draft = _first_pass(listener, piece)
    verdict = Verdict.SPEECH if voice is None else listener.verdict(voice, draft.found)
    drafts = [draft]
    if (
        treatment.divided
        and listener.is_word_loop
        and verdict is not Verdict.NOISE
        and (parts := _parts(listener, draft))
    ):
        drafts = [_first_pass(listener, part) for part in parts]
    return [draft._replace(verdict=verdict) for draft in drafts]


def _first_pass(listener: Listener, piece: Piece) -> _Draft:
    statics = listener.statics(piece.samples)
    return _Draft(piece, statics, listener.first.begin().finish(listener.first.features(statics)))


def _parts(listener: Listener, draft: _Draft) -> list[Piece]:
    """The piece cut between its words, if anywhere. In noise the search finds pauses that the level does not show."""
    piece, seconds = draft.piece, draft.statics.period / 1e7
    gaps = [(before.end * seconds, after.start * seconds) for before, after in pairwise(draft.found.words)]
    cuts = [round((start + end) / 2 * listener.hearing.rate) for start, end in gaps if end - start >= _GAP_SECONDS]
    bounds = pairwise([0, *cuts, len(piece.samples)] if cuts else [])
    return [Piece(piece.start + first, piece.samples[first:end]) for first, end in bounds]


def _sums(second: SecondPass, task: tuple[_Draft, Linear | None]) -> CmllrStatistics:
    draft, transform = task
    return second.fitter.sums(second.search.features(draft.statics), draft.found.models, transform)


def _second_pass(search: DecodingPass, task: tuple[_Draft, Linear | None]) -> _Draft:
    draft, transform = task
    found = search.begin().finish(search.features(draft.statics, transform))
    return draft if found is NO_PATH else draft._replace(found=found)
