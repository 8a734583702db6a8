"""Audio in blocks: a file of any length in bounded memory, and a live stream as it arrives."""

import contextlib
import struct
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, UsageError, located, log
from hkutools.formats.audio.containers import BLOCK_VALUES, MAGIC, container_blocks, in_short_units
from hkutools.formats.audio.lengths import FALSE_LENGTH, find_chunks
from hkutools.formats.audio.waveform import Audio, AudioSettings, decode_audio, with_period
from hkutools.formats.compression import expanded
from hkutools.formats.features import parse_header
from hkutools.formats.file_slices import GZIP, Contents, sliced
from hkutools.formats.lists.script import Source
from hkutools.runtime.files import is_stream

Read = Callable[[], bytes]  # gives some bytes as soon as there are any, and none at the end

_LONGEST_HEADER = 1 << 20
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # WAV's codings
_LIVE_CODINGS = {(_PCM, 1), (_PCM, 2), (_PCM, 3), (_PCM, 4), (_FLOAT, 4), (_FLOAT, 8)}  # with the bytes of a sample
# "ID3" alone could be the start of raw samples, so a stream's must be followed by a version.
_STREAM_MAGIC = (*(magic for magic in MAGIC if magic != b"ID3"), b"ID3\2\0", b"ID3\3\0", b"ID3\4\0", GZIP)


def file_blocks(source: Source, settings: AudioSettings) -> Iterator[Audio]:
    """The audio of a file, or of its segment, or that the source holds. No block is empty."""
    if isinstance(source.held, Audio):
        held = source.held
        for first in range(0, len(held.samples), BLOCK_VALUES):
            yield Audio(held.samples[first : first + BLOCK_VALUES], held.period)
        return
    with sliced(source.path) as data:
        yield from _blocks(data, source, settings)


def _blocks(data: Contents, source: Source, settings: AudioSettings) -> Iterator[Audio]:
    path = source.path
    if settings.header_size is None and _is_container(data, path):
        if source.first is None:
            for block in container_blocks(data, path, settings.channel):
                yield with_period(Audio(block.samples, 1e7 / block.rate, block.format, block.channels), settings, path)
            return
        # Only reading from the start finds a segment of an MP3, so it is done once.
        whole = _audio(data, source, settings, source.span)
        yield from file_blocks(Source(path, path, held=whole), settings)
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


def _is_container(data: Contents, path: str) -> bool:
    start = bytes(data[:8])
    if start.startswith(MAGIC):
        return True
    with contextlib.suppress(HkuError):
        parse_header(data, path)
        return False
    return start[:1] == b"\xff" and start[1:2] >= b"\xe0"  # an MP3 with no tag


def describes_itself(path: str) -> bool:
    """Whether a file starts as WAV, FLAC or another container does. A pipe cannot be looked into, and does not."""
    if is_stream(path):
        return False
    with sliced(path) as data:
        return bytes(data[:8]).startswith(MAGIC)


class RawFormat(NamedTuple):
    """What is known of a stream, should it have no header. Its samples are 16-bit and little-endian."""

    usual_rate: float
    rate: float | None = None  # a header must agree with this, if it is given, and with `channels`
    channels: int | None = None


class _Layout(NamedTuple):
    rate: float
    channels: int
    coding: int = _PCM
    width: int = 2  # of a sample, in bytes
    size: int | None = None  # of all the samples, if it is known


def stream_blocks(read: Read, raw: RawFormat, channel: int | None, name: str) -> Iterator[Audio]:
    """The audio of a WAV or raw stream, as it arrives. Any other container is first read to its end."""
    settings = AudioSettings(channel=channel)
    data = _at_least(read, b"", 8)
    layout: _Layout | None = _Layout(raw.rate or raw.usual_rate, raw.channels or 1)
    if data.startswith(b"RIFF"):
        data, layout = _after_wav_header(read, data, name)
    elif data.startswith(_STREAM_MAGIC):
        layout = None
    if layout is None:
        data += b"".join(iter(read, b""))
        contents = memoryview(expanded(data, name) if data.startswith(GZIP) else data)
        blocks = _blocks(contents, Source(name, name), settings)
    else:
        blocks = _live_blocks(read, data, layout, channel, name)
    for block in blocks:
        if abs(block.rate - (raw.rate or block.rate)) > 1 or block.channels != (raw.channels or block.channels):
            found = f"{name} has a header, which gives {block.rate:g} Hz and {block.channels} channels"
            raise UsageError(f"{found}; leave out --rate and --channels")
        yield with_period(block, settings, name)


def _at_least(read: Read, data: bytes, size: int) -> bytes:
    while len(data) < size and (more := read()):
        data += more
    return data


def _after_wav_header(read: Read, data: bytes, name: str) -> tuple[bytes, _Layout | None]:
    """The samples read so far and their layout; or, for a coding that needs soundfile, all the bytes and None."""
    while b"data" not in (chunks := find_chunks(data)):
        more = read()
        if not more or len(data) > _LONGEST_HEADER:
            raise HkuError("truncated or damaged: this WAV stream has no data chunk", name)
        data += more
    at, length = chunks.get(b"fmt ", (0, 0))
    if length < 16:
        raise HkuError("damaged: this WAV stream has no format chunk before its samples", name)
    coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", data, at)
    if coding == _EXTENSIBLE and length >= 26:
        (coding,) = struct.unpack_from("<H", data, at + 24)
    if not channels or not rate:
        raise HkuError(f"damaged: its header gives {channels} channels at {rate} Hz", name)
    width = (bits + 7) // 8
    if (coding, width) not in _LIVE_CODINGS:
        return data, None
    start, size = chunks[b"data"]
    return data[start:], _Layout(rate, channels, coding, width, size if 0 < size < FALSE_LENGTH else None)


def _live_blocks(read: Read, data: bytes, layout: _Layout, channel: int | None, name: str) -> Iterator[Audio]:
    row_bytes = layout.width * layout.channels
    used = 0
    while True:
        if layout.size is not None:
            data = data[: layout.size - used]
        whole = len(data) - len(data) % row_bytes
        if whole:
            values = _full_scale_at_one(data[:whole], layout).reshape(-1, layout.channels)
            yield Audio(in_short_units(values, channel, name), 1e7 / layout.rate, "WAV", layout.channels)
        used += whole
        data = data[whole:]
        if not (more := read()):
            break
        data += more
    if layout.size is not None and layout.size - used >= row_bytes:
        log.warning("%s", located(f"it ended after {used} of the {layout.size} bytes that its header declares", name))


def _full_scale_at_one(data: bytes, layout: _Layout) -> Floats:
    if layout.coding == _FLOAT:
        return np.frombuffer(data, f"<f{layout.width}")
    digits = np.frombuffer(data, np.uint8).reshape(-1, layout.width)
    if layout.width == 1:
        return digits / np.float32(128) - 1  # the only width that has no sign
    widened = np.zeros((len(digits), 4), np.uint8)
    widened[:, -layout.width :] = digits
    values: Floats = widened.view("<i4").astype(np.float32) / np.float32(2**31)
    return values
