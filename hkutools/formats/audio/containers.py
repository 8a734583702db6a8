"""Decoding an audio or video container to one channel, with whichever decoder reads each part of it."""

import contextlib
import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.audio import ffmpeg, signatures, sndfile
from hkutools.formats.audio.channels import Downmix
from hkutools.formats.audio.lengths import (
    check_complete,
    find_chunks,
    require_bytes,
    require_samples,
    warn_of_false_length,
)
from hkutools.formats.audio.parts import split_parts
from hkutools.formats.audio.signatures import Container
from hkutools.formats.audio.sndfile import BLOCK_VALUES, Block
from hkutools.formats.audio.sphere import sphere_header
from hkutools.formats.file_slices import Contents, Excerpt, Span
from hkutools.runtime.files import PathLike

MAX_SAMPLES = 1 << 29  # the longest file that is decoded into memory


class Decoded(NamedTuple):
    """Audio that has been reduced to one channel."""

    samples: Floats  # in 16-bit units
    rate: int  # in Hz
    format: str  # the container's name
    channels: int  # in the file


class _Pcm16(NamedTuple):
    """The layout of a plain 16-bit WAV file."""

    start: int  # the position of the first sample, in bytes
    rows: int  # samples in each channel
    rate: int
    channels: int

    def read(self, data: Contents, rows: range, downmix: Downmix) -> Decoded:
        values = read_shorts(data, self.start, rows, "<", self.channels)
        return Decoded(downmix(values.reshape(-1, self.channels)), self.rate, "WAV", self.channels)


def decode_container(data: Contents, container: Container, path: PathLike, channel: int | None, span: Span) -> Decoded:
    """Decode the samples that `span` selects, from one channel or with None from their average."""
    downmix = Downmix(channel, path)
    if container is signatures.FLAC and _ends_in_first_part(data, span, path):
        parts = [(data, container)]  # finding the others would mean reading the whole file
    else:
        parts = list(split_parts(data, container, path))
    if len(parts) == 1 and _may_seek(*parts[0]):
        part, container = parts[0]
        part, pcm = _checked(part, container, path)
        if pcm:
            return pcm.read(part, span(pcm.rows), downmix)
        with contextlib.suppress(sndfile.UnsupportedError), sndfile.opened(part, path) as sound:
            if (length := sndfile.exact_length(sound)) is not None:
                require_samples(_declared_samples(part, container), length, path)
                return _concatenated(_mixed(sndfile.read_blocks(sound, path, span(length)), downmix), path)
        blocks = _mixed(_decoded(part, container, path), downmix)
    else:
        blocks = _part_blocks(parts, downmix, path)
    whole = _concatenated(at_first_rate(blocks, path), path)
    rows = span(len(whole.samples))
    if len(rows) < len(whole.samples):
        return whole._replace(samples=whole.samples[rows.start : rows.stop].copy())  # a view would keep them all
    return whole


def container_blocks(data: Contents, container: Container, path: PathLike, channel: int | None) -> Iterator[Decoded]:
    """Decode a whole file in blocks of a bounded size, none of them empty."""
    blocks = at_first_rate(_part_blocks(split_parts(data, container, path), Downmix(channel, path), path), path)
    return (block for block in blocks if len(block.samples))


def at_first_rate(blocks: Iterable[Decoded], path: PathLike) -> Iterator[Decoded]:
    """Give all blocks the rate and description of the first, since the parts of a joined file may differ."""
    first = None
    for rate, alike in groupby(blocks, lambda block: block.rate):
        if first is None:
            first = next(alike)
            yield first
        samples: Iterable[Floats] = (block.samples for block in alike)  # noqa: B031
        if rate != first.rate:
            samples = ffmpeg.resampled(samples, rate, first.rate, path)
        yield from (first._replace(samples=own) for own in samples)


def read_shorts(data: Contents, start: int, rows: range, order: str, channels: int = 1) -> Floats:
    """Read some rows of the 16-bit samples that begin at byte `start`, as a flat float32 array."""
    body = data[start + 2 * channels * rows.start : start + 2 * channels * rows.stop]
    return np.frombuffer(body, order + "i2").astype(np.float32)


def _may_seek(data: Contents, container: Container) -> bool:
    """Whether a segment can perhaps be read without decoding what comes before it."""
    if container is signatures.SPHERE:
        return not sphere_header(data).compression
    return container.is_native and container not in (signatures.MP3, signatures.OGG)


def _ends_in_first_part(data: Contents, span: Span, path: PathLike) -> bool:
    """Whether `span` selects a segment that would be the same however many files were joined to the first."""
    with contextlib.suppress(HkuError):
        if span(1 << 61) == span(1 << 60):
            with sndfile.opened(data, path) as sound:
                return span(1 << 60).stop <= (sndfile.exact_length(sound) or 0)
    return False


def _part_blocks(parts: Iterable[tuple[Contents, Container]], downmix: Downmix, path: PathLike) -> Iterator[Decoded]:
    for part, container in parts:
        data, pcm = _checked(part, container, path)
        if pcm:
            step = max(1, BLOCK_VALUES // pcm.channels)
            for first in range(0, max(pcm.rows, 1), step):
                yield pcm.read(data, range(first, min(first + step, pcm.rows)), downmix)
        else:
            yield from _mixed(_decoded(data, container, path), downmix)


def _mixed(blocks: Iterable[Block], downmix: Downmix) -> Iterator[Decoded]:
    for samples, rate, name in blocks:
        yield Decoded(downmix.from_full_scale(samples), rate, name, samples.shape[1])


def _decoded(data: Contents, container: Container, path: PathLike) -> Iterator[Block]:
    """Decode one part. It must have as many samples as a SPHERE header declares."""
    total = 0
    for block in _from_any_decoder(data, container, path):
        total += len(block.samples)
        yield block
    require_samples(_declared_samples(data, container), total, path)


def _from_any_decoder(data: Contents, container: Container, path: PathLike) -> Iterator[Block]:
    """Decode with libsndfile if it knows the coding, and else with FFmpeg or our own shorten decoder."""
    if container is signatures.SPHERE and (header := sphere_header(data)).compression:
        if header.compression != "shorten":
            raise HkuError(f"SPHERE packed with {header.compression} is not supported; unpack it with sph2pipe", path)
        from hkutools.formats.audio.shorten import shorten_blocks  # late, as it needs numba

        yield from (Block(samples, header.rate, "NIST") for samples in shorten_blocks(data, header.size, path))
        return
    if container.is_native:
        try:
            with sndfile.opened(data, path) as sound:
                yield from sndfile.read_blocks(sound, path)
                return
        except sndfile.UnsupportedError as error:
            if container in (signatures.FLAC, signatures.SPHERE):  # these have no other codings
                raise
            if not ffmpeg.is_installed():
                problem = f"this {container.name} file is damaged or truncated, or else has an unusual coding"
                raise ffmpeg.missing_extra(problem, path) from error
    yield from ffmpeg.decode(data, container, path)


def _declared_samples(data: Contents, container: Container) -> int:
    return (sphere_header(data).samples or 0) if container is signatures.SPHERE else 0


def _checked(data: Contents, container: Container, path: PathLike) -> tuple[Contents, _Pcm16 | None]:
    """Refuse a truncated part. Return what to decode, with its layout if it is plain 16-bit WAV."""
    if container is signatures.WAV and bytes(data[:4]) == b"RIFF":
        return _checked_wav(data, path)
    check_complete(data, path)
    return data, None


def _checked_wav(data: Contents, path: PathLike) -> tuple[Contents, _Pcm16 | None]:
    """Do the work of `_checked` for a WAV file. One that was written to a pipe is given its true length."""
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
        size = present
    at, length = chunks.get(b"fmt ", (0, 0))
    # Plain 16-bit WAV is most of every corpus, and opening it with soundfile costs more than its analysis.
    if length >= 16:
        coding, channels, rate, _, _, bits = struct.unpack("<HHIIHH", data[at : at + 16])
        if coding == 1 and bits == 16 and channels and rate:
            return data, _Pcm16(start, size // (2 * channels), rate, channels)
    if is_false:
        if start + size > 0xFFFFFFFF:
            raise HkuError("it has more than the 4 GiB that a WAV file can declare; convert it to FLAC", path)
        fields = [b"RIFF", struct.pack("<I", start + size - 8), data[8 : start - 4], struct.pack("<I", size)]
        data = Excerpt(data, [range(start, len(data))], b"".join(fields))
    return data, None


def _concatenated(blocks: Iterable[Decoded], path: PathLike) -> Decoded:
    """Join blocks of one rate, of which there is at least one."""
    kept, total = [], 0
    for block in blocks:
        kept.append(block)
        total += len(block.samples)
        if total > MAX_SAMPLES:
            raise HkuError(f"more than {MAX_SAMPLES} samples; cut the recording into parts", path)
    return kept[0]._replace(samples=np.concatenate([block.samples for block in kept]))
