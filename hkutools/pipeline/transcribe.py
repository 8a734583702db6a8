"""The transcription stage: recognising recordings and live streams with a packed recogniser."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from hkutools.errors import HkuError
from hkutools.formats.audio.streams import RawFormat, Read, stream_blocks
from hkutools.formats.lists.script import Source
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.passes import make_engine
from hkutools.recogniser.transcribe.engine import Utterance
from hkutools.recogniser.transcribe.files import Progress, Segmentation, Transcript, transcribe_files
from hkutools.recogniser.transcribe.live import Stream
from hkutools.runtime.parallel.workers import Workers


class Transcriber:
    """Transcribes files and streams with one recogniser, whose decoders it builds once. Threads may share it."""

    def __init__(self, bundle: Bundle) -> None:
        self._engine = make_engine(bundle)

    def transcribe_all(
        self,
        sources: Sequence[Source],
        jobs: int | None = None,
        segmentation: Segmentation | None = None,
        advance: Progress = lambda seconds: None,
    ) -> Iterator[Transcript]:
        """Yield each recording's transcript, in order. A bad file's transcript holds its error."""
        return transcribe_files(self._engine, sources, segmentation or Segmentation(), Workers(jobs), advance)

    def transcribe(
        self, source: Source, jobs: int | None = None, segmentation: Segmentation | None = None
    ) -> list[Utterance]:
        """Return one recording's utterances. The source may hold its audio in memory."""
        (transcript,) = self.transcribe_all([source], jobs, segmentation)
        if transcript.error is not None:
            raise transcript.error
        return transcript.utterances

    def stream(self, rate: float, name: str = "the stream", pause: float | None = None) -> Stream:
        """Start a streaming recogniser, to be fed samples at this rate."""
        return Stream(self._engine, rate, name, pause)

    def listen(self, read: Read, raw: RawFormat, name: str, pause: float | None = None) -> Iterator[Utterance]:
        """Yield each utterance of a WAV or raw stream as soon as it has ended."""
        stream = None
        for audio in stream_blocks(read, raw, self._engine.audio_format.settings.channel, name):
            stream = stream or self.stream(audio.rate, name, pause)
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
