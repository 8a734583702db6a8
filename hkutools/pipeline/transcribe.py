"""The transcription stage: recognising recordings and live streams with a packed recogniser."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from hkutools.errors import HkuError
from hkutools.formats.audio.streams import RawFormat, Read, stream_blocks
from hkutools.formats.lists.script import Source
from hkutools.recogniser.transcribe.engine import Engine, Utterance
from hkutools.recogniser.transcribe.files import Segmentation, Transcript, transcribe_files
from hkutools.recogniser.transcribe.live import Stream
from hkutools.runtime.parallel.workers import Workers


def transcribe_one(engine: Engine, source: Source, jobs: int | None = None) -> list[Utterance]:
    """Return one recording's utterances, or raise its error. The source may hold its audio in memory."""
    (transcript,) = transcribe_files(engine, [source], Segmentation(), Workers(jobs), lambda seconds: None)
    if transcript.error is not None:
        raise transcript.error
    return transcript.utterances


def transcribe_stream(
    engine: Engine, read: Read, raw: RawFormat, name: str, pause: float | None = None
) -> Iterator[Utterance]:
    """Yield each utterance of a WAV or raw stream as soon as it has ended."""
    stream = None
    for audio in stream_blocks(read, raw, engine.audio_format.settings.channel, name):
        stream = stream or Stream(engine, audio.rate, name, pause)
        yield from stream.feed(audio.samples)
    if stream is None:
        raise HkuError("no audio came", name)
    yield from stream.finish()


def merged_by_name(transcripts: Iterable[Transcript]) -> Iterator[Transcript]:
    """Merge neighbouring transcripts of one name, such as segments of a file, with their words in order of time."""
    for _, group in groupby(transcripts, lambda transcript: transcript.source.name):
        alike = list(group)
        yield from (transcript for transcript in alike if transcript.error)
        if good := [transcript for transcript in alike if not transcript.error]:
            words = [word for transcript in good for utterance in transcript.utterances for word in utterance]
            yield Transcript(good[0].source, [sorted(words, key=lambda word: word.start)] if words else [])
