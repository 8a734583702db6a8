"""hku transcribe: recognise recordings or a live stream with a packed recogniser."""

from __future__ import annotations

import contextlib
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.errors import HkuError, log
from hkutools.formats.labels.transcription import FORMATS, TranscriptFormatter
from hkutools.formats.text import encode_text
from hkutools.runtime.files import atomic_writer

if TYPE_CHECKING:
    from hkutools.formats.audio.streams import Read
    from hkutools.recogniser.transcribe.files import Transcript

HideBar = Callable[[], contextlib.AbstractContextManager[object]]  # hides the progress bar while text is printed

_EXAMPLE = (
    "hku transcribe WORK/recogniser a.wav b.m4a\n"
    "hku transcribe WORK/recogniser talk.flac --format srt > talk.srt\n"
    "arecord -r 16000 -f S16_LE | hku transcribe WORK/recogniser -"
)
_LIVE = "-"
_CHUNK_BYTES = 1 << 16
_WAITING_CHUNKS = 1024


@command("transcribe", _EXAMPLE)
@click.argument("recogniser")
@click.argument("files", metavar="[AUDIO]...", nargs=-1)
@options.script
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="The output format.  [default: by the extension of -o, or else text]",
)
@click.option(
    "-o", "--output", metavar="FILE", help="Write to this file instead of stdout. It is replaced only at the end."
)
@click.option(
    "--grammar", metavar="FILE", help="Recognise with this grammar or word network, not the recogniser's own."
)
@click.option("--lm", metavar="FILE", help="Recognise with this n-gram LM, not the recogniser's own.")
@click.option("--lexicon", metavar="FILE", help="Pronunciations, which override the recogniser's own.")
@click.option(
    "--pause",
    type=options.Finite(min=0.1, max=10),
    metavar="SECONDS",
    help="End an utterance at every pause this long, even in a short recording.",
)
@click.option("--whole", is_flag=True, help="Decode each file as one utterance, with no endpointing or VAD.")
@click.option(
    "--no-speech-detector",
    is_flag=True,
    help="Keep the words that the neural speech detector would drop, as for sounds that are not speech.",
)
@click.option(
    "--rate",
    type=click.IntRange(1000, 768000),
    metavar="HZ",
    help="Sample rate of raw audio on stdin.  [default: the models']",
)
@click.option(
    "--channels", type=click.IntRange(1, 1024), metavar="N", help="Channels of raw audio on stdin.  [default: 1]"
)
@options.jobs
def main(
    recogniser: str,
    files: tuple[str, ...],
    script: str | None,
    output_format: str | None,
    output: str | None,
    grammar: str | None,
    lm: str | None,
    lexicon: str | None,
    pause: float | None,
    whole: bool,
    no_speech_detector: bool,
    rate: int | None,
    channels: int | None,
    jobs: int | None,
) -> None:
    """Recognise each AUDIO file and print its words. A recipe or hku pack makes the RECOGNISER.

    The audio may have any rate, number of channels and length, and may be the sound of a video. A folder stands for
    the recordings in it and below it. With - in place of the files, the audio is read from stdin. For WAV or raw 16-bit
    little-endian samples, each utterance is then printed as it ends.
    """
    is_live = _LIVE in files
    if not files and script is None:
        raise click.UsageError("name some audio files, a list of them with -S, or - for stdin")
    if is_live and (len(files) > 1 or script is not None or output is not None or whole):
        raise click.UsageError("- cannot be combined with other files, -S, -o or --whole")
    if not is_live and (rate or channels):
        raise click.UsageError("--rate and --channels describe raw samples on stdin; a file's header gives its own")
    if whole and pause is not None:
        raise click.UsageError("give either --whole or --pause")
    extension = os.path.splitext(output or "")[1].lower().removeprefix(".")
    output_format = output_format or (extension if extension in FORMATS else "text")
    read = _read_ahead() if is_live else None

    from hkutools.formats.audio.folders import with_folders_expanded
    from hkutools.formats.audio.streams import RawFormat
    from hkutools.formats.lists.script import gather
    from hkutools.pipeline.transcribe import merged_by_name, transcribe_stream
    from hkutools.recogniser.bundle.contents import open_bundle
    from hkutools.recogniser.bundle.passes import make_engine
    from hkutools.recogniser.transcribe.files import Segmentation, transcribe_files
    from hkutools.runtime.parallel.workers import Workers

    sources = [] if is_live else gather(list(with_folders_expanded(files)), script)
    formatter = TranscriptFormatter(output_format, [_LIVE] if is_live else [one.name for one in sources])
    if output_format == "ctm":
        sources = sorted(dict.fromkeys(sources), key=lambda source: formatter.sort_key(source.name))
    if output_format == "srt" and len(sources) > 1:
        raise click.UsageError("an SRT file holds one recording; run this for each")
    bundle = open_bundle(recogniser)
    if (grammar, lm, lexicon) != (None, None, None):
        from hkutools.recogniser.bundle.task import with_task

        bundle = with_task(bundle, grammar, lm, lexicon)
    engine = replace(make_engine(bundle), uses_speech_detector=not no_speech_detector)
    if read is None:
        with _progress() as (advance, hide_bar), _writer(output) as write:
            transcripts = transcribe_files(engine, sources, Segmentation(pause, whole), Workers(jobs), advance)
            if output_format == "ctm":
                transcripts = merged_by_name(transcripts)
            failures = _write_all(transcripts, formatter, write, hide_bar)
            if failures == len(sources):
                _fail(failures, len(sources))  # here, so that an earlier output is kept
        if failures:
            _fail(failures, len(sources))
        return
    _print(formatter.header() + formatter.opening(_LIVE))
    try:
        for words in transcribe_stream(engine, read, RawFormat(bundle.sample_rate, rate, channels), "stdin", pause):
            _print(formatter.utterance(_LIVE, words))
    finally:
        _print(formatter.closing())  # also after Ctrl-C, which is how a live stream usually ends


def _fail(failures: int, files: int) -> NoReturn:
    """Exit with status 1. Each bad file has been reported already."""
    if files > 1:
        raise HkuError(f"{failures} of the {files} files could not be transcribed")
    click.get_current_context().exit(1)


def _write_all(
    transcripts: Iterator[Transcript], formatter: TranscriptFormatter, write: Callable[[str], object], hide_bar: HideBar
) -> int:
    """Write each transcript or report its error, and return the number of errors."""
    write(formatter.header())
    failures = 0
    for transcript in transcripts:
        with hide_bar():
            if transcript.error is None:
                write(formatter.recording(transcript.source.name, transcript.utterances))
            else:
                log.error("%s", transcript.error)
                failures += 1
    return failures


@contextlib.contextmanager
def _writer(output: str | None) -> Iterator[Callable[[str], object]]:
    if output is None:
        yield _print
        return
    with atomic_writer(output) as stream:
        yield lambda text: stream.write(encode_text(text))


@contextlib.contextmanager
def _progress() -> Iterator[tuple[Callable[[float], object], HideBar]]:
    """A progress bar on a terminal, as a function that adds seconds of audio and one that hides the bar."""
    if not sys.stderr.isatty():
        yield (lambda seconds: None), contextlib.nullcontext
        return

    from tqdm import tqdm

    with tqdm(bar_format="{n:.0f} s of audio in {elapsed}", leave=False, delay=0.5) as bar:
        yield bar.update, tqdm.external_write_mode


def _print(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def _read_ahead() -> Read:
    """Start to read stdin at once. A recorder drops audio if its pipe fills while the models load."""
    if sys.stdin is None or sys.stdin.isatty():
        raise click.UsageError("- reads audio from stdin; pipe a recorder or a file into it")
    # The buffered stream's lock must not be held by this thread when Python exits.
    stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
    chunks: queue.Queue[bytes | OSError] = queue.Queue(_WAITING_CHUNKS)

    def fill() -> None:
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                chunks.put(chunk)
            chunks.put(b"")
        except OSError as error:
            chunks.put(error)

    def read() -> bytes:
        chunk = chunks.get()
        if isinstance(chunk, OSError):
            raise HkuError(f"cannot read it: {chunk.strerror}", "stdin")
        if not chunk:
            chunks.put(chunk)  # the end may be asked for again
        return chunk

    threading.Thread(target=fill, daemon=True).start()
    return read
