"""Detecting truncated files, from the lengths that containers declare. Decoders silently read what there is."""

import os
import struct
from collections.abc import Iterator
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.file_slices import Contents
from hkutools.runtime.files import PathLike

# A program that writes to a pipe cannot know the length, and declares none or a huge one.
FALSE_LENGTH = 0x3FFF0000
_LONGEST_OGG_PAGE = 27 + 255 + 255 * 255
_LAST_OGG_PAGE = 4  # a flag
_MOST_CHUNKS = 10000
_MOST_BOXES = 1 << 20
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


class _ChunkLayout(NamedTuple):
    """How a container lays out its chunks: each has a name, a size and a body."""

    first: int  # where the first one starts
    header: str  # the struct of the name and the size
    alignment: int
    audio: bytes  # the name of the one with the samples
    size_includes_header: bool = False


_LAYOUTS = {
    b"RIFF": _ChunkLayout(12, "<4sI", 2, b"data"),
    b"RIFX": _ChunkLayout(12, ">4sI", 2, b"data"),
    b"RF64": _ChunkLayout(12, "<4sI", 2, b"data"),
    b"BW64": _ChunkLayout(12, "<4sI", 2, b"data"),
    b"FORM": _ChunkLayout(12, ">4sI", 2, b"SSND"),
    b"caff": _ChunkLayout(8, ">4sQ", 1, b"data"),
    b"riff": _ChunkLayout(40, "<4s12xQ", 8, b"data", size_includes_header=True),  # Wave64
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


def mp4_boxes(data: Contents) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and declared size of each top-level box of an MP4 file."""
    position = 0
    for _ in range(_MOST_BOXES):
        header = bytes(data[position : position + 16])
        size, name = int.from_bytes(header[:4]), header[4:8]
        if size == 1:  # the size has 64 bits
            size = int.from_bytes(header[8:])
        if size < 8 or not name.isalnum():  # 0 stands for the rest of the file
            return
        yield name, position, size
        position += size


def check_complete(data: Contents, path: PathLike) -> None:
    """Refuse a file that is shorter than its container declares. MP3 and SPHERE are checked as they are read."""
    magic = bytes(data[:4])
    if magic == b"OggS":
        _check_last_page(data, path)
    elif (declared := _declared_file_size(data)) is not None:
        if declared > len(data):
            raise HkuError(f"truncated: it declares {declared} bytes and has {len(data)}; copy it again", path)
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


def _declared_file_size(data: Contents) -> int | None:
    """The size that an MP4, Matroska, AVI or ASF file declares, or 0 if it was streamed. None for other formats."""
    head = bytes(data[:256])
    if head[4:8] in (b"ftyp", b"moov"):
        return max((start + size for name, start, size in mp4_boxes(data) if name in (b"mdat", b"moov")), default=0)
    if head.startswith(b"RIFF") and head[8:12] == b"AVI ":
        size = int.from_bytes(head[4:8], "little")
        return 8 + size if size < 0xFFFFFFFF else 0
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        before, _, number = head.partition(_MATROSKA_SEGMENT)
        width = 9 - number[0].bit_length() if number else 0  # its leading zeros give its width
        unknown = (1 << 7 * width) - 1
        size = int.from_bytes(number[:width]) & unknown
        return len(before) + len(_MATROSKA_SEGMENT) + width + size if size != unknown else 0
    if head.startswith(b"\x30\x26\xb2\x75"):
        properties = bytes(data[: 1 << 16]).partition(_ASF_FILE_PROPERTIES)[2]
        is_broadcast = len(properties) <= 72 or properties[72] & 1
        return 0 if is_broadcast else int.from_bytes(properties[24:32], "little")
    return None


def require_samples(declared: int, present: int, path: PathLike) -> None:
    """Refuse a file that has fewer samples than it declares."""
    if declared > present:
        raise HkuError(f"truncated: it declares {declared} samples and has {present}", path)


def require_bytes(data: Contents, start: int, size: int, path: PathLike) -> None:
    """Refuse a file in which `size` bytes of audio should follow `start`, and do not."""
    present = max(len(data) - start, 0)
    if present < size < FALSE_LENGTH and os.path.isfile(path):
        raise HkuError(f"truncated: it declares {size} bytes of audio and has {present}", path)
    if present < size:
        warn_of_false_length(size, present, path)


def warn_of_false_length(size: int, present: int, path: PathLike) -> None:
    """Warn that a file is read to its end, whatever length it declares."""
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
