"""Splitting a file into the recordings that were joined to make it, as by `cat` or in a chained Ogg stream.

Decoders stop silently at the end of the first one, so each part is decoded as a file of its own.
"""

import re
import struct
from collections.abc import Iterator

from hkutools.errors import HkuError
from hkutools.formats.audio import mpeg, signatures
from hkutools.formats.audio.lengths import find_chunks, mp4_boxes
from hkutools.formats.audio.signatures import Container
from hkutools.formats.audio.sphere import sphere_header
from hkutools.formats.file_slices import Contents, Excerpt
from hkutools.runtime.files import PathLike
from hkutools.runtime.magic_numbers import ASF_HEADER

MAX_PARTS = 100_000

_WINDOW = 1 << 20  # bytes that are searched at once
_OVERLAP = 64  # bytes; no pattern is longer
_WAV_MP3 = b"\x55\0"  # the coding of a WAV file that holds MP3 frames
_OGG_FIRST_PAGE = 2  # a flag
# How a file begins, in the formats that need not declare their length. Each is too long to occur by chance.
_FILE_STARTS = {
    signatures.FLAC: re.compile(rb"fLaC[\0\x80]\0\0\x22"),
    signatures.MATROSKA: re.compile(rb"\x1a\x45\xdf\xa3.{1,40}\x42\x82.{1,8}(?:webm|matroska)", re.DOTALL),
    signatures.ASF: re.compile(re.escape(ASF_HEADER)),
}
_OGG_PAGE = re.compile(rb"OggS\0")


def split_parts(data: Contents, container: Container, path: PathLike) -> Iterator[tuple[Contents, Container]]:
    """Each recording in a file, with its container. Most files hold one, which is then `data` itself."""
    start = 0
    for _ in range(MAX_PARTS):
        start = mpeg.skip_id3(data, start) if container is not signatures.MP3 else start
        end = start + _first_length(_excerpt(data, start, len(data)), container)
        following = _next_container(data, end)
        # Other bytes after a recording are tags or padding, which only SPHERE's decoder would take for samples.
        part = _excerpt(data, start, end if following or container is signatures.SPHERE else len(data))
        if (frames := part if container is signatures.MP3 else _mp3_in_wav(part)) is not None:
            yield from ((own, signatures.MP3) for own in mpeg.mp3_parts(frames, path))
        else:
            yield part, container
        if following is None:
            return
        start, container = end, following
    raise HkuError(f"more than {MAX_PARTS:,} recordings are joined in it; split the file", path)


def _excerpt(data: Contents, start: int, end: int) -> Contents:
    if start == 0 and end >= len(data):
        return data
    return Excerpt(data, [range(start, min(end, len(data)))])


def _next_container(data: Contents, position: int) -> Container | None:
    if position >= len(data):
        return None
    # A tag that ends the file begins nothing.
    rest = _excerpt(data, mpeg.skip_id3(data, position), len(data))
    return signatures.by_signature(rest) or signatures.by_frames(rest, mid_frame=False)


def _mp3_in_wav(data: Contents) -> Contents | None:
    """The MP3 frames of a WAV file that holds them, or else None."""
    if bytes(data[:4]) != b"RIFF" or not {b"fmt ", b"data"} <= (chunks := find_chunks(data)).keys():
        return None
    at, start = chunks[b"fmt "][0], chunks[b"data"][0]
    return _excerpt(data, start, len(data)) if bytes(data[at : at + 2]) == _WAV_MP3 else None


def _first_length(data: Contents, container: Container) -> int:
    """The length in bytes of the first recording, which is at least 1. It is all of `data` if that cannot be told."""
    head = bytes(data[:12]).ljust(12, b"\0")
    if container is signatures.OGG:
        return _ogg_link_length(data)
    if container is signatures.MP4:
        return next((start for name, start, _ in mp4_boxes(data) if name == b"ftyp" and start), len(data))
    if container is signatures.SPHERE:
        return sphere_header(data).end or len(data)
    if container in _FILE_STARTS:
        return _search(data, _FILE_STARTS[container], 1)
    if container is signatures.AU:
        return max(sum(struct.unpack(">II", head[4:])), len(head))
    if head[:4] in (b"RIFF", b"RIFX", b"FORM") and container is not signatures.AVI:  # a long AVI has several RIFFs
        return 8 + int.from_bytes(head[4:8], "little" if head[:4] == b"RIFF" else "big")
    return len(data)


def _search(data: Contents, pattern: re.Pattern[bytes], start: int) -> int:
    """The position of the first match from `start` on, or else the length of `data`."""
    size = 4 * _OVERLAP  # small at first, as a match may be near
    while start < len(data):
        if found := pattern.search(data[start : start + size + _OVERLAP]):
            return start + found.start()
        start, size = start + size, min(4 * size, _WINDOW)
    return len(data)


def _ogg_link_length(data: Contents) -> int:
    """The length of the first link of an Ogg chain. Each link opens with the first pages of all its streams."""
    position, past_first_pages = 0, False
    while len(page := bytes(data[position : position + 27 + 255])) >= 27:
        if not _OGG_PAGE.match(page):
            position = _search(data, _OGG_PAGE, position + 1)
            continue
        if not page[5] & _OGG_FIRST_PAGE:
            past_first_pages = True
        elif past_first_pages:
            return position
        position += 27 + page[26] + sum(page[27 : 27 + page[26]])
    return len(data)
