"""Reading an audio file of any length block by block, in bounded memory."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

from hkutools.errors import HkuError
from hkutools.formats.audio.containers import container_blocks
from hkutools.formats.audio.signatures import identify
from hkutools.formats.audio.sndfile import BLOCK_VALUES
from hkutools.formats.audio.waveform import Audio, AudioSettings, decode_audio, detect_container, with_period
from hkutools.formats.file_slices import Contents, sliced
from hkutools.formats.lists.script import Source
from hkutools.runtime.files import is_stream


def file_blocks(source: Source, settings: AudioSettings) -> Iterator[Audio]:
    """Yield the audio of a file, of a segment of one, or that `source` holds in memory. No block is empty."""
    if isinstance(source.held, Audio):
        held = source.held
        for first in range(0, len(held.samples), BLOCK_VALUES):
            yield Audio(held.samples[first : first + BLOCK_VALUES], held.period)
        return
    with sliced(source.path) as data:
        yield from content_blocks(data, source, settings)


def content_blocks(data: Contents, source: Source, settings: AudioSettings) -> Iterator[Audio]:
    """Yield the audio of a file that is already open. No block is empty."""
    path = source.path
    if container := detect_container(data, path, settings):
        if source.first is None:
            for block in container_blocks(data, container, path, settings.channel):
                yield with_period(Audio(block.samples, 1e7 / block.rate, block.format, block.channels), settings, path)
            return
        # Only decoding from the start finds a segment of an MP3, so that is done once.
        segment = _audio(data, source, settings, source.span)
        yield from file_blocks(Source(path, path, held=segment), settings)
        return
    for first in count(0, BLOCK_VALUES):
        audio = _audio(data, source, settings, partial(_block_of, source, first))
        if len(audio.samples):
            yield audio
        if len(audio.samples) < BLOCK_VALUES:
            return


def _block_of(source: Source, first: int, samples: int) -> range:
    return source.span(samples)[first : first + BLOCK_VALUES]


def _audio(data: Contents, source: Source, settings: AudioSettings, span: Callable[[int], range]) -> Audio:
    found = decode_audio(data, source.path, settings, span)
    if not isinstance(found, Audio):
        raise HkuError("it holds features, and audio was expected", source.path)
    return found


def describes_itself(path: str) -> bool:
    """Whether a file is in a known audio or video container. False for a pipe, which cannot be inspected."""
    if is_stream(path):
        return False
    with sliced(path) as data:
        return identify(data) is not None
