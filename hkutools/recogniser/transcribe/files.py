"""Transcribing audio files in parallel: short ones a file to a core, and a long one an utterance to a core."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.vad.endpointer import Endpointer, Segment
from hkutools.formats.lists.script import Source
from hkutools.recogniser.transcribe.engine import NO_PATH_REMEDY, Engine, RecordingSession, SegmentOptions, Utterance
from hkutools.recogniser.transcribe.recording import recording_blocks
from hkutools.runtime.parallel.workers import Workers

# All in seconds.
_SHORT = 40.0  # a file up to this long is one utterance, as in the recipes
_LONG_PAUSE = 3.0  # a short file is cut after all if it has a pause this long
_PAUSE = 0.45  # the pause that ends an utterance, if the grammar is a word loop
_FLUENT_PAUSE = 0.4  # the pause that ends an utterance, with any other grammar or an n-gram
_CLIP = 8.0  # see `SegmentOptions.is_clip`
_BATCH = 300.0  # the most audio that is held in memory at once

Progress = Callable[[float], object]  # a callback that gets the seconds of audio just processed
_Batch = tuple[list[Segment], int]  # some utterances, and the samples that were read to find them


@dataclass(frozen=True)
class Segmentation:
    """How files are cut into utterances."""

    pause: float | None = None  # the seconds of quiet that end one; if given, it also holds for short files
    whole: bool = False  # take each file as one utterance, and as speech, whatever it holds


class Transcript(NamedTuple):
    """One recording's recognised utterances, or the error that stopped it."""

    source: Source
    utterances: list[Utterance]
    error: HkuError | None = None


class _ShortFile(NamedTuple):
    source: Source
    samples: Floats


def transcribe_files(
    engine: Engine, sources: Sequence[Source], segmentation: Segmentation, workers: Workers, advance: Progress
) -> Iterator[Transcript]:
    """Yield each source's transcript, in order. A bad file does not stop the others."""
    transcriber = _FileTranscriber(engine, segmentation, advance)
    rate = engine.audio_format.rate
    waiting: list[_ShortFile | Transcript] = []  # a bad file keeps its place
    held = 0
    for source in sources:
        blocks = recording_blocks(source, engine.audio_format)
        try:
            head = _at_least(blocks, np.inf if segmentation.whole else _SHORT * rate + 1)
        except HkuError as error:
            waiting.append(Transcript(source, [], error))
            continue
        is_short = segmentation.whole or len(head) <= _SHORT * rate
        if is_short:
            waiting.append(_ShortFile(source, head))
            held += len(head)
        if not is_short or held >= _BATCH * rate:
            yield from workers.map(_FileTranscriber.short, transcriber, waiting, "")
            waiting, held = [], 0
        if not is_short:
            yield transcriber.long(source, chain([head], blocks), workers)
    yield from workers.map(_FileTranscriber.short, transcriber, waiting, "")


def _at_least(blocks: Iterator[Floats], count: float) -> Floats:
    """Concatenate blocks until there are at least `count` samples, or no more blocks."""
    taken, total = [], 0
    while total < count and (block := next(blocks, None)) is not None:
        taken.append(block)
        total += len(block)
    return np.concatenate(taken)


class _FileTranscriber(NamedTuple):
    """Transcribes single files, with the options that all of them share."""

    engine: Engine
    segmentation: Segmentation
    advance: Progress

    def short(self, file: _ShortFile | Transcript) -> Transcript:
        if isinstance(file, Transcript):
            return file
        rate, segmentation = self.engine.audio_format.rate, self.segmentation
        seconds = len(file.samples) / rate
        segments = [Segment(0, file.samples)]
        options = SegmentOptions(uses_vad=not segmentation.whole, is_clip=seconds <= _CLIP)
        if not segmentation.whole and (segmentation.pause is not None or seconds > _LONG_PAUSE):
            cut = self._endpointer().feed(file.samples, last=True)
            if segmentation.pause is not None or (cut and _longest_gap(cut, len(file.samples)) >= _LONG_PAUSE * rate):
                segments = cut
        return self._transcript(
            file.source, [(segments, len(file.samples))], RecordingSession(self.engine, Workers(1), options)
        )

    def long(self, source: Source, blocks: Iterable[Floats], workers: Workers) -> Transcript:
        batches = self._batches(blocks)
        session = RecordingSession(
            self.engine, workers, SegmentOptions(resegment=self.segmentation.pause is None, is_long=True)
        )
        return self._transcript(source, batches if workers.jobs == 1 else _prefetched(batches), session)

    def _endpointer(self) -> Endpointer:
        is_fluent = not self.engine.is_word_loop
        pause = self.segmentation.pause or (_FLUENT_PAUSE if is_fluent else _PAUSE)
        return Endpointer(self.engine.audio_format.rate, pause, live=False, fluent=is_fluent)

    def _batches(self, blocks: Iterable[Floats]) -> Iterator[_Batch]:
        endpointer = self._endpointer()
        segments: list[Segment] = []
        count = 0
        for block in blocks:
            count += len(block)
            segments += endpointer.feed(block)
            if sum(len(segment.samples) for segment in segments) >= _BATCH * self.engine.audio_format.rate:
                yield segments, count
                segments, count = [], 0
        yield segments + endpointer.feed(np.zeros(0, np.float32), last=True), count

    def _transcript(self, source: Source, batches: Iterable[_Batch], session: RecordingSession) -> Transcript:
        utterances: list[Utterance] = []
        try:
            for segments, count in batches:
                utterances += session.recognise(segments)
                self.advance(count / self.engine.audio_format.rate)
        except HkuError as error:
            named = str(error).startswith(source.path)
            return Transcript(source, [], error=error if named else HkuError(str(error), source.path))
        if session.no_path_count:
            problem = (
                f"no path got through the search in {session.no_path_count} of its utterances, so they have no words"
            )
            log.warning("%s", located(f"{problem}; {NO_PATH_REMEDY}", source.path))
        return Transcript(source, utterances)


def _longest_gap(segments: Sequence[Segment], length: int) -> int:
    """The length in samples of the longest stretch that lies in no segment."""
    between = [after.start - before.end for before, after in pairwise(segments)]
    return max(segments[0].start, *between, length - segments[-1].end)


def _prefetched(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """Prefetch: read and endpoint each batch while the one before it is recognised."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch
