"""The words of recordings. Short ones are shared out among the cores whole, and a long one by its utterances."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.vad.endpointer import Cutter, Piece
from hkutools.formats.lists.script import Source
from hkutools.recogniser.transcribe.listener import PATHLESS_REMEDY, Listener, Session, Treatment, Utterance
from hkutools.recogniser.transcribe.recording import recording_blocks
from hkutools.runtime.parallel.workers import Workers

# All in seconds.
_SHORT = 40.0  # a file up to this long is one utterance, as in the recipes,
_LONG_PAUSE = 3.0  # unless it has a pause as long as this
_PAUSE = 0.45  # that ends a string of words from a loop
_FLUENT_PAUSE = 0.4  # and any other utterance
_CLIP = 8.0  # see `Treatment.is_clip`
_BATCH = 300.0  # of audio, held at once

Advance = Callable[[float], object]  # is told of each further stretch of audio that is done, in seconds
_Batch = tuple[list[Piece], int]  # some utterances, and the samples that were read to find them


@dataclass(frozen=True)
class Cutting:
    """Where utterances end."""

    pause: float | None = None  # the seconds of quiet that end one; if given, it also holds for short files
    whole: bool = False  # take each file as one utterance, and as speech, whatever it holds


class Transcript(NamedTuple):
    """One recording's utterances, or why it has none."""

    source: Source
    utterances: list[Utterance]
    error: HkuError | None = None


class _Short(NamedTuple):
    source: Source
    samples: Floats


def transcribe_files(
    listener: Listener, sources: Sequence[Source], cutting: Cutting, workers: Workers, advance: Advance
) -> Iterator[Transcript]:
    """Yield each source's transcript, in order. A bad file does not stop the others."""
    job = _Job(listener, cutting, advance)
    rate = listener.hearing.rate
    waiting: list[_Short | Transcript] = []  # a bad file keeps its place
    held = 0
    for source in sources:
        blocks = recording_blocks(source, listener.hearing)
        try:
            head = _at_least(blocks, np.inf if cutting.whole else _SHORT * rate + 1)
        except HkuError as error:
            waiting.append(Transcript(source, [], error))
            continue
        is_short = cutting.whole or len(head) <= _SHORT * rate
        if is_short:
            waiting.append(_Short(source, head))
            held += len(head)
        if not is_short or held >= _BATCH * rate:
            yield from workers.map(_Job.short, job, waiting, "")
            waiting, held = [], 0
        if not is_short:
            yield job.long(source, chain([head], blocks), workers)
    yield from workers.map(_Job.short, job, waiting, "")


def _at_least(blocks: Iterator[Floats], count: float) -> Floats:
    """The first blocks as one, up to that which brings `count` samples."""
    taken, total = [], 0
    while total < count and (block := next(blocks, None)) is not None:
        taken.append(block)
        total += len(block)
    return np.concatenate(taken)


class _Job(NamedTuple):
    listener: Listener
    cutting: Cutting
    advance: Advance

    def short(self, file: _Short | Transcript) -> Transcript:
        if isinstance(file, Transcript):
            return file
        rate, cutting = self.listener.hearing.rate, self.cutting
        seconds = len(file.samples) / rate
        pieces = [Piece(0, file.samples)]
        treatment = Treatment(checked=not cutting.whole, is_clip=seconds <= _CLIP)
        if not cutting.whole and (cutting.pause is not None or seconds > _LONG_PAUSE):
            cut = self._cutter().feed(file.samples, last=True)
            if cutting.pause is not None or (cut and _longest_gap(cut, len(file.samples)) >= _LONG_PAUSE * rate):
                pieces = cut
        return self._transcript(
            file.source, [(pieces, len(file.samples))], Session(self.listener, Workers(1), treatment)
        )

    def long(self, source: Source, blocks: Iterable[Floats], workers: Workers) -> Transcript:
        batches = self._batches(blocks)
        session = Session(self.listener, workers, Treatment(divided=self.cutting.pause is None, is_long=True))
        return self._transcript(source, batches if workers.jobs == 1 else _one_ahead(batches), session)

    def _cutter(self) -> Cutter:
        is_fluent = not self.listener.is_word_loop
        pause = self.cutting.pause or (_FLUENT_PAUSE if is_fluent else _PAUSE)
        return Cutter(self.listener.hearing.rate, pause, live=False, fluent=is_fluent)

    def _batches(self, blocks: Iterable[Floats]) -> Iterator[_Batch]:
        cutter = self._cutter()
        pieces: list[Piece] = []
        count = 0
        for block in blocks:
            count += len(block)
            pieces += cutter.feed(block)
            if sum(len(piece.samples) for piece in pieces) >= _BATCH * self.listener.hearing.rate:
                yield pieces, count
                pieces, count = [], 0
        yield pieces + cutter.feed(np.zeros(0, np.float32), last=True), count

    def _transcript(self, source: Source, batches: Iterable[_Batch], session: Session) -> Transcript:
        utterances: list[Utterance] = []
        try:
            for pieces, count in batches:
                utterances += session.recognise(pieces)
                self.advance(count / self.listener.hearing.rate)
        except HkuError as error:
            named = str(error).startswith(source.path)
            return Transcript(source, [], error=error if named else HkuError(str(error), source.path))
        if session.pathless:
            problem = f"no path got through the search in {session.pathless} of its utterances, so they have no words"
            log.warning("%s", located(f"{problem}; {PATHLESS_REMEDY}", source.path))
        return Transcript(source, utterances)


def _longest_gap(pieces: Sequence[Piece], length: int) -> int:
    """The most samples in a row that are in no piece."""
    between = [after.start - before.end for before, after in pairwise(pieces)]
    return max(pieces[0].start, *between, length - pieces[-1].end)


def _one_ahead(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """The same batches, each read and cut while the one before it is recognised."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch
