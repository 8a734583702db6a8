"""A finished recogniser: words from audio, the times of a text's words, and live audio."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from numpy.typing import ArrayLike

from hkutools.api.arguments import (
    as_recording,
    as_samples,
    require_optional_path,
    require_path,
    require_range,
    require_type,
    require_whole,
)
from hkutools.errors import HkuError
from hkutools.features.memory import held_audio, mono_samples
from hkutools.formats.audio.channels import Downmix
from hkutools.formats.audio.waveform import MAX_RATE, MIN_RATE
from hkutools.formats.lexicon.word_index import as_index
from hkutools.formats.text import write_text
from hkutools.pipeline.transcribe import transcribe_one
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.recogniser.bundle.passes import make_engine
from hkutools.recogniser.bundle.task import with_task
from hkutools.recogniser.transcribe import live
from hkutools.recogniser.transcribe.engine import Engine
from hkutools.runtime.files import PathLike
from hkutools.runtime.forking import ForkSafeLock, no_fork

if TYPE_CHECKING:
    from hkutools.formats.labels import timed_words
    from hkutools.formats.labels.aligned_text import AlignedText
    from hkutools.recogniser.align.aligner import Aligner

_MOST_CHANNELS = 32  # a chunk with more channels than this, and than samples, is taken to be transposed


class TimedWord(NamedTuple):
    """A word, or a phone, of a recording.

    Attributes:
        name: The word or phone, as it is printed.
        start: In seconds from the start of the recording or stream.
        end: In seconds from the start of the recording or stream.
        confidence: From 0 to 1, for a recognised word: the lower it is, the likelier an error. None if it was aligned.

    Example:
        >>> TimedWord("yes", 0.25, 0.75, 0.9).name
        'yes'
    """

    name: str
    start: float
    end: float
    confidence: float | None = None


def load(
    folder: PathLike, *, grammar: PathLike | None = None, lm: PathLike | None = None, lexicon: PathLike | None = None
) -> Listener:
    """Open a recogniser that a recipe or `hku pack` has made, and check its files.

    It works from a copy in TMPDIR, so the folder may then be moved, replaced or deleted, and the process may fork.

    Args:
        folder: The recogniser's folder, or a zip file of it.
        grammar: A file with a grammar or a word network, to use in place of the recogniser's own.
        lm: A file with an n-gram language model, to use in place of the recogniser's own.
        lexicon: A file of pronunciations, which override the recogniser's own.

    Example:
        >>> [word.name for word in load("recogniser").transcribe(*soundfile.read("a.wav"))]
        ['up', 'high', 'down']
    """
    return Listener(folder, grammar=grammar, lm=lm, lexicon=lexicon)


class Listener:
    """A loaded recogniser, which transcribes and aligns. Each decoder is built on first use. Threads may share it.

    Args:
        folder: The recogniser's folder, or a zip file of it.
        grammar: A file with a grammar or a word network, to use in place of the recogniser's own.
        lm: A file with an n-gram language model, to use in place of the recogniser's own.
        lexicon: A file of pronunciations, which override the recogniser's own.

    Example:
        >>> Listener("recogniser").sample_rate
        8000
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        grammar: PathLike | None = None,
        lm: PathLike | None = None,
        lexicon: PathLike | None = None,
    ) -> None:
        require_path(folder=folder)
        require_optional_path(grammar=grammar, lm=lm, lexicon=lexicon)
        with no_fork():
            self._bundle = open_bundle(folder, private_copy=True)
        self._lexicon = as_index(lexicon)
        # A lexicon alone may be meant for aligning, which has no use for the recogniser's own task.
        is_own_task = grammar is None and lm is None
        self._task = None if is_own_task else with_task(self._bundle, grammar, lm, self._lexicon)
        self._lock = ForkSafeLock()
        self._used: set[str] = set()
        self._engine: Engine | None = None
        self._aligner: Aligner | None = None

    @property
    def sample_rate(self) -> int:
        """The sample rate of its training audio, in Hz. Other rates are resampled."""
        return self._bundle.sample_rate

    def transcribe(self, samples: ArrayLike, rate: float, *, jobs: int | None = None) -> list[TimedWord]:
        """The words of a recording of any length, as `hku transcribe` gives them.

        Args:
            samples: Shape (samples,) or (samples, channels). Real numbers from -1 to 1, or 16-bit integers.
            rate: The sample rate, in Hz.
            jobs: Cores to use; by default all.

        Example:
            >>> first = load("recogniser").transcribe(*soundfile.read("a.wav"))[0]
            >>> first.name, round(first.start, 1)
            ('up', 0.2)
        """
        source = held_audio("the samples", as_recording(samples, rate), rate)
        with self._using("transcribe"):
            return _joined(transcribe_one(self._built_engine(), source, _checked_jobs(jobs)))

    def stream(self, rate: float) -> Stream:
        """Start recognising live audio.

        Args:
            rate: The sample rate, in Hz.

        Example:
            >>> load("recogniser").stream(16000).finish()
            []
        """
        return Stream(self, rate)

    def align(self, samples: ArrayLike, rate: float, text: str, *, jobs: int | None = None) -> Alignment:
        """Find where a text's words and phones lie in its recording, as `hku align` does.

        Args:
            samples: Shape (samples,) or (samples, channels). Real numbers from -1 to 1, or 16-bit integers.
            rate: The sample rate, in Hz.
            text: What is said, as people type it, with capitals and punctuation.
            jobs: Cores to use; by default all.

        Example:
            >>> [word.name for word in load("recogniser").align(*soundfile.read("a.wav"), "Up high, down!")]
            ['Up', 'high', 'down']
        """
        if not isinstance(text, str):
            raise HkuError(f"expected the text as one string, found a {type(text).__name__}")
        samples = as_recording(samples, rate)
        with self._lock:
            from hkutools.recogniser.align.aligner import Aligner

            self._aligner = self._aligner or Aligner(self._bundle, self._lexicon)
        with self._using("align"):
            return Alignment(self._aligner.align(samples, rate, text, _checked_jobs(jobs)))

    @contextlib.contextmanager
    def _using(self, method: str) -> Iterator[None]:
        """Make a fork wait for a method's first call, whose late imports take locks that a child would inherit."""
        with contextlib.nullcontext() if method in self._used else no_fork():
            yield
        self._used.add(method)

    def _built_engine(self) -> Engine:
        with self._lock:
            self._task = self._task or with_task(self._bundle, lexicon=self._lexicon)
            self._engine = self._engine or make_engine(self._task)
            return self._engine


class Stream:
    """Live audio, which is fed in chunks of any size. One thread at a time may use it.

    Args:
        listener: The recogniser. `listener.stream(rate)` is the usual way to start.
        rate: The sample rate, in Hz.

    Example:
        >>> samples, rate = soundfile.read("a.wav")
        >>> stream = load("recogniser").stream(rate)
        >>> words = [word for chunk in numpy.array_split(samples, 10) for word in stream.feed(chunk)]
        >>> [word.name for word in words + stream.finish()]
        ['up', 'high', 'down']
    """

    def __init__(self, listener: Listener, rate: float) -> None:
        require_type(Listener, "what `load` returns", listener=listener)
        require_range(MIN_RATE, MAX_RATE, rate=rate)
        with listener._using("stream"):
            self._stream: live.Stream | None = live.Stream(listener._built_engine(), rate)
        self._downmix = Downmix(None, "the stream")

    def feed(self, samples: ArrayLike) -> list[TimedWord]:
        """Take the next chunk, and return the words of any utterances that have now ended.

        Args:
            samples: Shape (samples,) or (samples, channels). Real numbers from -1 to 1, or 16-bit integers.

        Example:
            >>> load("recogniser").stream(8000).feed(numpy.zeros(800))
            []
        """
        if self._stream is None:
            raise HkuError("this stream has finished; start another")
        samples = as_samples(samples)
        if not samples.size:
            return []
        shape = samples.shape
        if len(shape) == 2 and shape[1] > max(shape[0], _MOST_CHANNELS):
            raise HkuError(f"the shape {shape} has more channels than samples; transpose it", "the chunk")
        return _joined(self._stream.feed(mono_samples("the chunk", samples, self._downmix)))

    def finish(self) -> list[TimedWord]:
        """End the stream, and return the words of the last, unfinished utterance.

        Example:
            >>> stream = load("recogniser").stream(8000)
            >>> stream.feed(soundfile.read("a.wav")[0][:4000]), stream.finish()[0].name
            ([], 'up')
        """
        stream, self._stream = self._stream, None
        return _joined(stream.finish()) if stream else []


class Alignment:
    """A forced alignment, as `Listener.align` returns it. Iterating over it gives its `words`.

    Args:
        aligned: Private; make one with `Listener.align`.

    Attributes:
        words: Each word as it was typed, without the punctuation around it.
        phones: The phones of all the words, in order.
        doubts: The segments that match their text badly. The name of each gives the cause and the words.
        unknown: The OOV words. They were aligned by a G2P guess, or by a filler model.

    Example:
        >>> alignment = load("recogniser").align(*soundfile.read("a.wav"), "up high down")
        >>> len(alignment.words), alignment.doubts, alignment.unknown
        (3, [], [])
    """

    def __init__(self, aligned: AlignedText) -> None:
        self._aligned = aligned
        self.words = [TimedWord(word.text, word.start, word.end) for word in aligned.words]
        self.phones = _joined([aligned.phones])
        self.doubts = [TimedWord(doubt.label, doubt.start, doubt.end) for doubt in aligned.doubts]
        self.unknown = [*aligned.guessed, *aligned.unknown]

    def __iter__(self) -> Iterator[TimedWord]:
        return iter(self.words)

    def write_textgrid(self, path: PathLike) -> None:
        """Write the words, phones and doubts as the tiers of a Praat TextGrid.

        Args:
            path: The file to write.

        Example:
            >>> load("recogniser").align(*soundfile.read("a.wav"), "up high down").write_textgrid("a.TextGrid")
        """
        require_path(path=path)
        write_text(path, self._aligned.textgrid())


def _joined(utterances: Iterable[Iterable[timed_words.TimedWord]]) -> list[TimedWord]:
    return [TimedWord(word.text, word.start, word.end, word.confidence) for words in utterances for word in words]


def _checked_jobs(jobs: int | None) -> int | None:
    if jobs is not None:
        require_whole(jobs=jobs)
        require_range(1, jobs=jobs)
    return jobs
