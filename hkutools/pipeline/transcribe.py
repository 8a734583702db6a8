"""The stage of hku transcribe: the words of recordings and of live streams, by a finished recogniser."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from hkutools.errors import HkuError
from hkutools.formats.audio.streams import RawFormat, Read, stream_blocks
from hkutools.formats.lists.script import Source
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.passes import make_listener
from hkutools.recogniser.transcribe.files import Advance, Cutting, Transcript, transcribe_files
from hkutools.recogniser.transcribe.listener import Utterance
from hkutools.recogniser.transcribe.live import Stream
from hkutools.runtime.parallel.workers import Workers


class Transcriber:
    """A recogniser, loaded. Threads may share one."""

    def __init__(self, bundle: Bundle) -> None:
        self._listener = make_listener(bundle)

    def transcribe_all(
        self,
        sources: Sequence[Source],
        jobs: int | None = None,
        cutting: Cutting | None = None,
        advance: Advance = lambda seconds: None,
    ) -> Iterator[Transcript]:
        """Yield each recording's transcript, in order. That of a bad file holds its error."""
        return transcribe_files(self._listener, sources, cutting or Cutting(), Workers(jobs), advance)

    def transcribe(self, source: Source, jobs: int | None = None, cutting: Cutting | None = None) -> list[Utterance]:
        """One recording's utterances. The source may hold its audio."""
        (transcript,) = self.transcribe_all([source], jobs, cutting)
        if transcript.error is not None:
            raise transcript.error
        return transcript.utterances

    def stream(self, rate: float, name: str = "the stream", pause: float | None = None) -> Stream:
        """A stream that is fed samples at this rate."""
        return Stream(self._listener, rate, name, pause)

    def listen(self, read: Read, raw: RawFormat, name: str, pause: float | None = None) -> Iterator[Utterance]:
        """Yield each utterance of a WAV or raw stream as soon as it has ended."""
        stream = None
        for audio in stream_blocks(read, raw, self._listener.hearing.settings.channel, name):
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
