"""Whether a container holds as much audio as it declares. libsndfile reads what there is, and says nothing."""

import os
import re
import struct
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.file_slices import Contents
from hkutools.runtime.files import PathLike

# A program that writes to a pipe cannot know the length, and declares none or a huge one.
FALSE_LENGTH = 0x3FFF0000
_LONGEST_OGG_PAGE = 27 + 255 + 255 * 255
_LAST_OGG_PAGE = 4  # a flag
_MOST_CHUNKS = 10000
# After the name come flags that say which of the counts of frames and of bytes follow.
_XING = re.compile(rb"(?:Xing|Info)\0\0\0(?:[\x03\x07\x0b\x0f]....|[\x02\x06\x0a\x0e])(....)", re.DOTALL)


class _Chunks(NamedTuple):
    """How a container lays out its chunks: each has a name, a size and a body."""

    first: int  # where the first one starts
    header: str  # the struct of the name and the size
    alignment: int
    audio: bytes  # the name of the one with the samples
    size_includes_header: bool = False


_LAYOUTS = {
    b"RIFF": _Chunks(12, "<4sI", 2, b"data"),
    b"RIFX": _Chunks(12, ">4sI", 2, b"data"),
    b"RF64": _Chunks(12, "<4sI", 2, b"data"),
    b"FORM": _Chunks(12, ">4sI", 2, b"SSND"),
    b"caff": _Chunks(8, ">4sQ", 1, b"data"),
    b"riff": _Chunks(40, "<4s12xQ", 8, b"data", size_includes_header=True),  # Wave64
}


def find_chunks(data: Contents) -> dict[bytes, tuple[int, int]]:
    """The start and declared size of each chunk's body, up to and including the one with the samples."""
    layout = _LAYOUTS[bytes(data[:4])]
    position, header_size = layout.first, struct.calcsize(layout.header)
    found: dict[bytes, tuple[int, int]] = {}
    for _ in range(_MOST_CHUNKS):
        if position + header_size > len(data) or layout.audio in found:
            break
        name, size = struct.unpack(layout.header, data[position : position + header_size])
        position += header_size
        size = max(size - header_size, 0) if layout.size_includes_header else size
        found[name] = (position, size)
        position += size + -size % layout.alignment
    return found


def check_complete(data: Contents, path: PathLike) -> None:
    """Refuse an AIFF, AU, CAF, MP3, Ogg or WAV file that was cut short."""
    magic = bytes(data[:4])
    if magic == b"OggS":
        _check_last_page(data, path)
    elif magic == b".snd" and len(data) >= 12:
        start, size = struct.unpack(">II", data[4:12])
        require_bytes(data, start, size, path)
    elif magic in _LAYOUTS:
        chunks = find_chunks(data)
        start, size = chunks.get(_LAYOUTS[magic].audio, (0, 0))
        if b"ds64" in chunks and start:  # RF64 keeps its sizes apart
            at = chunks[b"ds64"][0] + 8
            size = int.from_bytes(data[at : at + 8], "little")
        require_bytes(data, start, size, path)
    elif magic[:3] == b"ID3" or magic[:1] == b"\xff":
        require_bytes(data, *_mp3_extent(data), path)


def require_bytes(data: Contents, start: int, size: int, path: PathLike) -> None:
    """Refuse a file in which `size` bytes of audio should follow `start`, and do not."""
    present = max(len(data) - start, 0)
    if present < size < FALSE_LENGTH and os.path.isfile(path):
        raise HkuError(f"truncated: it declares {size} bytes of audio and has {present}", path)
    if present < size:
        warn_of_false_length(size, present, path)


def warn_of_false_length(size: int, present: int, path: PathLike) -> None:
    """Say that a file is read to its end, whatever it declares."""
    text = f"the header declares {size} bytes of audio, as from a pipe; reading the {present} present"
    log.warning("%s", located(text, path))


def _check_last_page(data: Contents, path: PathLike) -> None:
    tail = bytes(data[max(len(data) - 2 * _LONGEST_OGG_PAGE, 0) :])
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    segments = page[26] if len(page) > 26 else 0
    size = 27 + segments + sum(page[27 : 27 + segments])
    if len(page) < size or (len(page) > size and not page[5] & _LAST_OGG_PAGE):
        raise HkuError("truncated: it ends in the middle of an Ogg page", path)
    if not page[5] & _LAST_OGG_PAGE:
        log.warning("%s", located("its last Ogg page is not marked as the last, so it may be truncated", path))


def _mp3_extent(data: Contents) -> tuple[int, int]:
    """Where the frames start, and their bytes as a Xing or Info header gives them; 0 without one."""
    start = 0
    if bytes(data[:3]) == b"ID3":
        for byte in bytes(data[6:10]):
            start = start << 7 | byte & 0x7F
        start += 10
    found = _XING.search(bytes(data[start : start + 56]))
    if not found:
        return start, 0
    size = int.from_bytes(found[1], "big")
    # Some encoders count the tag too.
    return (0 if size == len(data) else start), size
