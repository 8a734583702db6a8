"""Reading audio from a pipe. Raw samples and PCM WAV are decoded as they arrive, and other containers at their end."""

import re
import struct
import tempfile
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, UsageError, located, log
from hkutools.formats.audio import ffmpeg, signatures
from hkutools.formats.audio.blocks import content_blocks
from hkutools.formats.audio.channels import Downmix
from hkutools.formats.audio.containers import Decoded, at_first_rate
from hkutools.formats.audio.lengths import FALSE_LENGTH, find_chunks
from hkutools.formats.audio.waveform import Audio, AudioSettings, with_period
from hkutools.formats.compression import expanded
from hkutools.formats.file_slices import GZIP, Contents, FileSlices
from hkutools.formats.lists.script import Source

Read = Callable[[], bytes]  # returns some bytes as soon as there are any, and none at the end

MAX_SPOOLED = 1 << 34  # bytes of a stream that must be stored before it can be decoded

_LONGEST_HEADER = 1 << 20
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # WAV's codings
_LIVE_CODINGS = {(_PCM, 1), (_PCM, 2), (_PCM, 3), (_PCM, 4), (_FLOAT, 4), (_FLOAT, 8)}  # (coding, bytes per sample)
_DOWNMIX_ROWS = 256  # channels are mixed this many samples at a time, so that the sizes of reads do not matter
_METADATA_CHUNK = re.compile(rb"\0?[ -~]{4}(....)", re.DOTALL)


class RawFormat(NamedTuple):
    """The format of a stream that turns out to have no header. Its samples are 16-bit and little-endian."""

    default_rate: float
    rate: float | None = None  # the rate that the user gave; a header must agree with this and with `channels`
    channels: int | None = None


class _PcmLayout(NamedTuple):
    rate: float
    channels: int
    coding: int = _PCM
    width: int = 2  # bytes per sample
    size: int | None = None  # the total bytes of samples, if known


class _Pipe:
    """A stream with the bytes that have been read from it and not yet used."""

    def __init__(self, read: Read, name: str) -> None:
        self.read = read
        self.name = name
        self.unused = b""

    def fill(self, size: int) -> bool:
        """Read until `size` bytes are unused. Return False if the stream ends first."""
        while len(self.unused) < size and (more := self.read()):
            self.unused += more
        return len(self.unused) >= size

    def take(self, size: int) -> bytes:
        taken, self.unused = self.unused[:size], self.unused[size:]
        return taken


def stream_blocks(read: Read, raw: RawFormat, channel: int | None, name: str) -> Iterator[Audio]:
    """Yield the audio of a stream, in one channel and at one rate."""
    for block in at_first_rate(_decoded(_Pipe(read, name), raw, channel), name):
        if abs(block.rate - (raw.rate or block.rate)) > 1 or block.channels != (raw.channels or block.channels):
            found = f"{name} has a header, which gives {block.rate:g} Hz and {block.channels} channels"
            raise UsageError(f"{found}; leave out --rate and --channels")
        yield with_period(Audio(block.samples, 1e7 / block.rate, block.format, block.channels), AudioSettings(), name)


def _decoded(pipe: _Pipe, raw: RawFormat, channel: int | None) -> Iterator[Decoded]:
    downmix = Downmix(channel, pipe.name)
    if _is_raw(pipe, raw):
        yield from _pcm_blocks(pipe, _PcmLayout(raw.rate or raw.default_rate, raw.channels or 1), downmix)
        return
    while pipe.unused.startswith(b"RIFF") and pipe.unused[8:12] != b"AVI " and (layout := _read_wav_header(pipe)):
        yield from _pcm_blocks(pipe, layout, downmix)
        if not _skip_to_next_file(pipe):
            return
    yield from _spooled_blocks(pipe, channel)


def _is_raw(pipe: _Pipe, raw: RawFormat) -> bool:
    pipe.fill(16)
    if pipe.unused.startswith(GZIP) or signatures.by_signature(pipe.unused):
        return False
    pipe.fill(signatures.HEAD_BYTES)
    signatures.refuse_playlist(pipe.unused, pipe.name)
    return not signatures.by_frames(pipe.unused, mid_frame=raw.rate is None)


def _read_wav_header(pipe: _Pipe) -> _PcmLayout | None:
    """Use up a WAV header and return its layout; or, for a coding that needs a decoder, leave it and return None."""
    while b"data" not in (chunks := find_chunks(pipe.unused)):
        if len(pipe.unused) > _LONGEST_HEADER or not pipe.fill(len(pipe.unused) + 1):
            raise HkuError("truncated or damaged: this WAV stream has no data chunk", pipe.name)
    at, length = chunks.get(b"fmt ", (0, 0))
    if length < 16:
        raise HkuError("damaged: this WAV stream has no format chunk before its samples", pipe.name)
    coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", pipe.unused, at)
    if coding == _EXTENSIBLE and length >= 26:
        (coding,) = struct.unpack_from("<H", pipe.unused, at + 24)
    if not channels or not rate:
        raise HkuError(f"damaged: its header gives {channels} channels at {rate} Hz", pipe.name)
    width = (bits + 7) // 8
    if (coding, width) not in _LIVE_CODINGS:
        return None
    start, size = chunks[b"data"]
    pipe.take(start)
    return _PcmLayout(rate, channels, coding, width, size if 0 < size < FALSE_LENGTH else None)


def _pcm_blocks(pipe: _Pipe, layout: _PcmLayout, downmix: Downmix) -> Iterator[Decoded]:
    row_bytes = layout.width * layout.channels
    left = layout.size or 1 << 62
    while left:
        wanted = min(left, row_bytes * (_DOWNMIX_ROWS if layout.channels > 1 else 1))
        goes_on = pipe.fill(wanted)
        if layout.channels == 1:
            wanted = max(wanted, min(left, len(pipe.unused) // row_bytes * row_bytes))
        data = pipe.take(wanted)
        left -= len(data)
        if whole := len(data) // row_bytes * row_bytes:
            values = _full_scale_at_one(data[:whole], layout).reshape(-1, layout.channels)
            yield Decoded(downmix.from_full_scale(values), round(layout.rate), "WAV", layout.channels)
        if not goes_on:
            break
    if layout.size is not None and left >= row_bytes:
        text = f"it ended after {layout.size - left} of the {layout.size} bytes that its header declares"
        log.warning("%s", located(text, pipe.name))


def _skip_to_next_file(pipe: _Pipe) -> bool:
    """Skip the chunks after a WAV file's samples. Return whether another file follows, as from `cat *.wav`."""
    while pipe.fill(16):
        if pipe.unused.startswith(b"\0RIFF"):  # a chunk of an odd size is padded
            pipe.take(1)
        if signatures.by_signature(pipe.unused):
            return True
        chunk = _METADATA_CHUNK.match(pipe.unused)
        size = chunk.end() + int.from_bytes(chunk[1], "little") if chunk else 0
        if not 0 < size <= _LONGEST_HEADER:
            log.warning(
                "%s", located("it goes on past the length that its header declares; that is left out", pipe.name)
            )
            break
        pipe.fill(size)
        pipe.take(size)
    while pipe.read():  # drain the pipe, or the program that writes to it would fail
        pass
    return False


def _spooled_blocks(pipe: _Pipe, channel: int | None) -> Iterator[Decoded]:
    """Copy the rest of the stream to a temporary file, and decode that. An M4A file's index may come last."""
    container = signatures.identify(pipe.unused)
    if container and not container.is_native and not ffmpeg.is_installed():
        raise ffmpeg.missing_extra(f"its format is {container.name}", pipe.name)
    try:
        with tempfile.TemporaryFile() as file:
            while pipe.fill(1):
                file.write(pipe.take(len(pipe.unused)))
                if file.tell() > MAX_SPOOLED:
                    problem = f"it has more than {MAX_SPOOLED >> 30} GiB, and is decoded only at its end"
                    raise HkuError(f"{problem}; send WAV or raw samples", pipe.name)
            file.flush()
            data: Contents = FileSlices(file.fileno(), pipe.name)
            if data[:3] == GZIP:
                data = memoryview(expanded(bytes(data[:]), pipe.name))
            for audio in content_blocks(data, Source(pipe.name, pipe.name), AudioSettings(channel=channel)):
                yield Decoded(audio.samples, round(audio.rate), audio.format, audio.channels)
    except OSError as error:
        problem = f"cannot keep it in {tempfile.gettempdir()}: {error.strerror}"
        raise HkuError(f"{problem}; set TMPDIR to a folder with room", pipe.name) from None


def _full_scale_at_one(data: bytes, layout: _PcmLayout) -> Floats:
    if layout.coding == _FLOAT:
        return np.frombuffer(data, f"<f{layout.width}")
    digits = np.frombuffer(data, np.uint8).reshape(-1, layout.width)
    if layout.width == 1:
        return digits / np.float32(128) - 1  # the only width that has no sign
    widened = np.zeros((len(digits), 4), np.uint8)
    widened[:, -layout.width :] = digits
    values: Floats = widened.view("<i4").astype(np.float32) / np.float32(2**31)
    return values
