"""Audio files that say what they are: WAV, FLAC, NIST and whatever else soundfile reads."""

from __future__ import annotations

import contextlib
import io
import re
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.audio.lengths import check_complete, find_chunks, require_bytes, warn_of_false_length
from hkutools.formats.file_slices import Contents, FileSlices, Span
from hkutools.runtime.files import PathLike

if TYPE_CHECKING:
    import soundfile

MAX_SAMPLES = 1 << 29
MAX_AMPLITUDE = 32768.0 * 32768.0
MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"NIST_1A", b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"ID3")
BLOCK_VALUES = 1 << 18
_UNKNOWN_LENGTH = 1 << 62  # libsndfile counts more samples than this when a header gives none
# The codings in which a seek gives the very samples that reading from the start would.
_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class Decoded(NamedTuple):
    """One channel in 16-bit units, its rate in Hz, the container's name, and how many channels it has."""

    samples: Floats
    rate: int
    format: str
    channels: int


class _Shorts(NamedTuple):
    """Where a plain 16-bit WAV file has its samples."""

    start: int  # in bytes
    rows: int
    rate: int
    channels: int

    def read(self, data: Contents, rows: range, channel: int | None) -> Decoded:
        values = read_shorts(data, self.start, rows, "<", self.channels)
        return Decoded(one_channel(values.reshape(-1, self.channels), channel), self.rate, "WAV", self.channels)


def decode_container(data: Contents, path: PathLike, channel: int | None, span: Span) -> Decoded:
    """The samples that `span` picks, of one channel or with None of their average."""
    data, shorts = _checked(data, path)
    if shorts:
        return shorts.read(data, span(shorts.rows), channel)
    with _opened(data, path) as sound:
        if _seeks_exactly(sound):
            rows = span(sound.frames)
            if rows.start:
                sound.seek(rows.start)
            samples = _read(sound, len(rows), channel, path)
            if len(samples) < len(rows):
                _require_samples(sound.frames, rows.start + len(samples), path)
        else:
            samples = _read(sound, _UNKNOWN_LENGTH, channel, path)
            rows = span(len(samples))
            if len(rows) < len(samples):
                samples = samples[rows.start : rows.stop].copy()  # a view would keep them all in memory
        return Decoded(samples, max(sound.samplerate, 1), sound.format, sound.channels)


def container_blocks(data: Contents, path: PathLike, channel: int | None) -> Iterator[Decoded]:
    """All that `decode_container` would give, in blocks of a bounded size."""
    data, shorts = _checked(data, path)
    if shorts:
        step = max(1, BLOCK_VALUES // shorts.channels)
        for first in range(0, shorts.rows, step):
            yield shorts.read(data, range(first, min(first + step, shorts.rows)), channel)
        return
    with _opened(data, path) as sound:
        total = 0
        for samples in _blocks(sound, _UNKNOWN_LENGTH, channel, path):
            total += len(samples)
            yield Decoded(samples, max(sound.samplerate, 1), sound.format, sound.channels)
        if _seeks_exactly(sound):
            _require_samples(sound.frames, total, path)


def _checked(data: Contents, path: PathLike) -> tuple[Contents, _Shorts | None]:
    """The file, unless it is cut short, and its layout if it is plain 16-bit WAV."""
    head = bytes(data[:1024])
    if head.startswith(b"RIFF"):
        return _scan_wav(data, path)
    if head.startswith(b"NIST") and (packer := re.search(rb"shorten|shortpack", head)):
        raise HkuError(f"NIST audio packed with {packer[0].decode()} is not supported; unpack it with sph2pipe", path)
    check_complete(data, path)
    return data, None


def read_shorts(data: Contents, start: int, rows: range, order: str, channels: int = 1) -> Floats:
    """Some rows of the 16-bit samples that begin at byte `start`, flat and as float32."""
    body = data[start + 2 * channels * rows.start : start + 2 * channels * rows.stop]
    return np.frombuffer(body, order + "i2").astype(np.float32)


def one_channel(samples: Floats, channel: int | None) -> Floats:
    """Of (samples, channels), the given channel, or with None their average."""
    if channel is not None or samples.shape[1] == 1:
        return np.ascontiguousarray(samples[:, min(channel or 0, samples.shape[1] - 1)])
    mean = samples.mean(axis=1)
    # HTK averages 16-bit channels in whole numbers; finer samples keep their fractions.
    return np.trunc(mean) if np.array_equal(samples, np.trunc(samples)) else mean


def _scan_wav(data: Contents, path: PathLike) -> tuple[Contents, _Shorts | None]:
    """As `_checked`. A file that soundfile must read is given a true length."""
    chunks = find_chunks(data)
    if b"data" not in chunks:
        raise HkuError("truncated or damaged: this WAV file has no data chunk", path)
    start, size = chunks[b"data"]
    present = len(data) - start
    unclosed = size == 0 and int.from_bytes(data[4:8], "little") != len(data) - 8
    is_false = size > present or unclosed
    if is_false:
        if unclosed:
            warn_of_false_length(size, present, path)
        require_bytes(data, start, size, path)
        size = min(present, 0xFFFFFFFF - start)
    at, length = chunks.get(b"fmt ", (0, 0))
    # Plain 16-bit WAV is most of every corpus, and opening it with soundfile costs more than its analysis.
    if length >= 16:
        coding, channels, rate, _, _, bits = struct.unpack("<HHIIHH", data[at : at + 16])
        if coding == 1 and bits == 16 and channels and rate:
            return data, _Shorts(start, size // (2 * channels), rate, channels)
    if is_false:
        parts = [b"RIFF", struct.pack("<I", start + size - 8), data[8 : start - 4], struct.pack("<I", size)]
        data = memoryview(b"".join([*parts, data[start:]]))
    return data, None


@contextlib.contextmanager
def _opened(data: Contents, path: PathLike) -> Iterator[soundfile.SoundFile]:
    import soundfile

    class Sound(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Or soundfile would seek after every read, which fails at the end of a FLAC of unknown length."""
            return False

    head = bytes(data[:1024])
    declared = re.search(rb"sample_count -i (\d{1,18})", head) if head.startswith(b"NIST") else None
    try:
        with Sound(data.descriptor if isinstance(data, FileSlices) else _Buffer(data), closefd=False) as sound:
            if declared and _seeks_exactly(sound):
                _require_samples(int(declared[1]), sound.frames, path)
            yield sound
    except soundfile.LibsndfileError as error:
        raise HkuError(f"cannot decode the audio, which may be truncated: {error.error_string}", path) from None


def _seeks_exactly(sound: soundfile.SoundFile) -> bool:
    return bool(sound.frames < _UNKNOWN_LENGTH and sound.subtype.startswith(_EXACT_SEEKS))


def _require_samples(declared: int, present: int, path: PathLike) -> None:
    if declared > present:
        raise HkuError(f"truncated: it declares {declared} samples and has {present}", path)


def _blocks(sound: soundfile.SoundFile, most: int, channel: int | None, path: PathLike) -> Iterator[Floats]:
    """Up to `most` samples. Block by block, so that a false length allocates nothing."""
    total = 0
    step = max(1, BLOCK_VALUES // sound.channels)
    while total < most and len(block := sound.read(min(step, most - total), "float32", always_2d=True)):
        total += len(block)
        yield in_short_units(block, channel, path)


def in_short_units(block: Floats, channel: int | None, path: PathLike) -> Floats:
    """`one_channel` in 16-bit units, of (samples, channels) whose full scale is 1."""
    if not np.abs(block).max(initial=0) <= MAX_AMPLITUDE / 32768:
        raise HkuError("the audio holds NaN, infinite or absurdly large samples", path)
    return one_channel(block.astype(np.float32, copy=False) * np.float32(32768), channel)


def _read(sound: soundfile.SoundFile, most: int, channel: int | None, path: PathLike) -> Floats:
    blocks, total = [np.zeros(0, np.float32)], 0
    for block in _blocks(sound, most, channel, path):
        blocks.append(block)
        total += len(block)
        if total > MAX_SAMPLES:
            raise HkuError(f"more than {MAX_SAMPLES} samples; cut the recording into parts", path)
    return np.concatenate(blocks)


class _Buffer(io.BytesIO):
    """A damaged header can ask for any position, and an exception cannot pass through libsndfile."""

    def seek(self, offset: int, whence: int = 0, /) -> int:
        try:
            return super().seek(offset, whence)
        except ValueError, OverflowError:
            return self.tell()
