"""Audio files that say what they are: WAV, FLAC, NIST and whatever else soundfile reads."""

from __future__ import annotations

import io
import re
import struct
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.audio_lengths import check_complete, find_chunks, require_bytes, warn_of_false_length
from hkutools.formats.file_slices import Contents, FileSlices, Span
from hkutools.formats.files import PathLike

if TYPE_CHECKING:
    import soundfile

MAX_SAMPLES = 1 << 29
MAX_AMPLITUDE = 32768.0 * 32768.0
MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"NIST_1A", b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"ID3")
_BLOCK_VALUES = 1 << 18
_UNKNOWN_LENGTH = 1 << 62  # libsndfile counts more samples than this when a header gives none
# The codings in which a seek gives the very samples that reading from the start would.
_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class Decoded(NamedTuple):
    """One channel in 16-bit units, its rate in Hz, the container's name, and how many channels it has."""

    samples: Floats
    rate: int
    format: str
    channels: int


def decode_container(data: Contents, path: PathLike, channel: int | None, span: Span) -> Decoded:
    """The samples that `span` picks, of one channel or with None of their average."""
    head = bytes(data[:1024])
    if head.startswith(b"RIFF"):
        data, layout, start, size = _scan_wav(data, path)
        # Plain 16-bit WAV is most of every corpus, and opening it with soundfile costs more than its analysis.
        if len(layout) >= 16:
            coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
            if coding == 1 and bits == 16 and channels and rate:
                values = read_shorts(data, start, span(size // (2 * channels)), "<", channels)
                return Decoded(one_channel(values.reshape(-1, channels), channel), rate, "WAV", channels)
    elif head.startswith(b"NIST") and (packer := re.search(rb"shorten|shortpack", head)):
        raise HkuError(f"NIST audio packed with {packer[0].decode()} is not supported; unpack it with sph2pipe", path)
    else:
        check_complete(data, path)
    count = re.search(rb"sample_count -i (\d{1,18})", head) if head.startswith(b"NIST") else None
    return _decode_with_soundfile(data, path, channel, span, int(count[1]) if count else 0)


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


def _scan_wav(data: Contents, path: PathLike) -> tuple[Contents, bytes, int, int]:
    """The file with a true length, its format chunk, and the start and size of its samples."""
    chunks = find_chunks(data)
    if b"data" not in chunks:
        raise HkuError("truncated or damaged: this WAV file has no data chunk", path)
    start, size = chunks[b"data"]
    present = len(data) - start
    unclosed = size == 0 and int.from_bytes(data[4:8], "little") != len(data) - 8
    if size > present or unclosed:
        if unclosed:
            warn_of_false_length(size, present, path)
        require_bytes(data, start, size, path)
        size = min(present, 0xFFFFFFFF - start)
        parts = [b"RIFF", struct.pack("<I", start + size - 8), data[8 : start - 4], struct.pack("<I", size)]
        data = memoryview(b"".join([*parts, data[start:]]))
    at, length = chunks.get(b"fmt ", (0, 0))
    return data, bytes(data[at : at + min(length, 16)]), start, size


def _decode_with_soundfile(data: Contents, path: PathLike, channel: int | None, span: Span, declared: int) -> Decoded:
    import soundfile

    class Sound(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Or soundfile would seek after every read, which fails at the end of a FLAC of unknown length."""
            return False

    try:
        with Sound(data.descriptor if isinstance(data, FileSlices) else _Buffer(data), closefd=False) as sound:
            known = sound.frames < _UNKNOWN_LENGTH
            if known and sound.subtype.startswith(_EXACT_SEEKS):
                _require_samples(declared, sound.frames, path)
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
    except soundfile.LibsndfileError as error:
        raise HkuError(f"cannot decode the audio, which may be truncated: {error.error_string}", path) from None


def _require_samples(declared: int, present: int, path: PathLike) -> None:
    if declared > present:
        raise HkuError(f"truncated: it declares {declared} samples and has {present}", path)


def _read(sound: soundfile.SoundFile, most: int, channel: int | None, path: PathLike) -> Floats:
    """Up to `most` samples. Block by block, so that a false length allocates nothing."""
    blocks, total = [np.zeros(0, np.float32)], 0
    step = max(1, _BLOCK_VALUES // sound.channels)
    while total < most and len(block := sound.read(min(step, most - total), "float32", always_2d=True)):
        if not np.abs(block).max() <= MAX_AMPLITUDE / 32768:
            raise HkuError("the audio holds NaN, infinite or absurdly large samples", path)
        blocks.append(one_channel(block * np.float32(32768), channel))
        total += len(block)
        if total > MAX_SAMPLES:
            raise HkuError(f"more than {MAX_SAMPLES} samples; cut the recording into parts", path)
    return np.concatenate(blocks)


class _Buffer(io.BytesIO):
    """A damaged header can ask for any position, and an exception cannot pass through libsndfile."""

    def seek(self, offset: int, whence: int = 0, /) -> int:
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()
