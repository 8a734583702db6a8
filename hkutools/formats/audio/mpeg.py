"""The frame structure of MP3 and ADTS (raw AAC) files, which have no header that must give their length.

libsndfile reads an MP3 only as far as its Xing header says, or else as far as it guesses from the first frame's bit
rate. `mp3_parts` therefore counts the frames, and gives each joined file a true header.
"""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from hkutools.errors import located, log
from hkutools.formats.audio.lengths import require_bytes
from hkutools.formats.file_slices import Contents, Excerpt
from hkutools.runtime.files import PathLike

# Maps the first 6 bytes of a frame to its size in bytes, or to 0 if they are no frame header.
FrameSize = Callable[[bytes], int]

_CONFIRMING_FRAMES = 4  # this many headers in a row, each where the last one points, are no accident
_LONGEST_FRAME = 2048  # bytes
_WINDOW = 1 << 16  # bytes that are read at once
_SYNC = re.compile(rb"\xff(?=[\xe2-\xfd])")
_ID3 = re.compile(rb"ID3[\x02-\x04]\0(.)([\0-\x7f]{4})", re.DOTALL)
_ID3_HAS_FOOTER = 0x10
_SYNC_OR_TAG = re.compile(rb"\xff[\xe2-\xfd]|ID3[\x02-\x04]\0")
_MPEG_1, _LAYER_2, _LAYER_3 = 3, 2, 1  # their codes in a frame header
_RATES = {_MPEG_1: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_MPEG_1_KBITS = {
    _LAYER_2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    _LAYER_3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_MPEG_2_KBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_AC3_KBITS = (*_MPEG_1_KBITS[_LAYER_3], 384, 448, 512, 576, 640)
_XING = re.compile(rb"(?:Xing|Info)\0\0\0([\0-\x0f])(.{8})", re.DOTALL)
_HAS_FRAMES, _HAS_BYTES = 1, 2  # the Xing header's flags


def skip_id3(data: Contents, position: int) -> int:
    """The position after any ID3v2 tags that start at `position`."""
    while tag := _ID3.match(bytes(data[position : position + 10])):
        size = sum(byte << shift for byte, shift in zip(tag[2], (21, 14, 7, 0), strict=True))
        position += size + (20 if tag[1][0] & _ID3_HAS_FOOTER else 10)
    return position


def mp3_frame_size(header: bytes) -> int:
    """The size in bytes of an MPEG layer II or III frame, or 0 if `header` does not start one."""
    return _mp3_frame_size(header[:3])


@lru_cache(maxsize=1024)
def _mp3_frame_size(header: bytes) -> int:
    if len(header) < 3 or header[0] != 0xFF or header[1] < 0xE0:
        return 0
    version, layer = header[1] >> 3 & 3, header[1] >> 1 & 3
    bit_rate, rate, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version not in _RATES or layer not in _MPEG_1_KBITS or bit_rate in (0, 15) or rate == 3:
        return 0
    kbits = (_MPEG_1_KBITS[layer] if version == _MPEG_1 else _MPEG_2_KBITS)[bit_rate - 1]
    samples = 1152 if version == _MPEG_1 or layer == _LAYER_2 else 576
    return samples * kbits * 125 // _RATES[version][rate] + padding


def adts_frame_size(header: bytes) -> int:
    """The size in bytes of an ADTS frame, or 0 if `header` does not start one."""
    if len(header) < 6 or header[0] != 0xFF or header[1] & 0xF6 != 0xF0 or header[2] >> 2 & 15 > 12:
        return 0
    size = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
    return size if 7 < size <= _LONGEST_FRAME else 0


def starts_as_ac3(head: bytes) -> bool:
    """Whether the bytes start with an AC-3 or E-AC-3 frame that is followed by another."""
    if len(head) < 6 or not head.startswith(b"\x0b\x77"):
        return False
    if head[5] >> 3 > 10:  # E-AC-3 gives its size outright
        size = 2 * (int.from_bytes(head[2:4]) & 0x7FF) + 2
    elif head[4] >> 6 < 3 and (code := head[4] & 63) < 2 * len(_AC3_KBITS):
        rate = (48000, 44100, 32000)[head[4] >> 6]
        size = 2 * (96000 * _AC3_KBITS[code // 2] // rate + (code & 1 if rate == 44100 else 0))
    else:
        return False
    return size > 6 and head.startswith(b"\x0b\x77", size)


def has_frames(head: bytes, frame_size: FrameSize, mid_frame: bool) -> bool:
    """Whether a run of frames starts at the first byte or, with `mid_frame`, within one frame's length of it."""
    candidates = _SYNC.finditer(head, 0, _LONGEST_FRAME if mid_frame else 2)
    return any(_is_run(head, found.start(), frame_size) for found in candidates)


def _is_run(data: bytes, start: int, frame_size: FrameSize) -> bool:
    """Whether several frames of one format follow one another from `start`, or fewer fill all of `data`."""
    position = start
    for _ in range(_CONFIRMING_FRAMES):
        header = data[position : position + 6]
        size = frame_size(header)
        if not size or header[1] != data[start + 1] or (header[2] ^ data[start + 2]) & 0x0C:
            return False
        position += size
        if start == 0 and position == len(data):
            break
    return True


def _stream_format(header: bytes) -> tuple[int, int, bool]:
    """What cannot change within one MP3 file: its version and layer, its sample rate, and whether it is mono."""
    return header[1] & 0x1E, header[2] & 0x0C, header[3] >= 0xC0


@dataclass
class _Mp3:
    """One of the MP3 files that may have been joined."""

    header: bytes  # the header of its first frame
    declared_frames: int  # the count in a Xing header, whose own frame is then the first of `ranges`; else 0
    ranges: list[range] = field(default_factory=list)
    frames: int = 0  # the number of audio frames
    skipped: int = 0  # bytes between its frames that are not audio

    def add(self, start: int, stop: int) -> None:
        if self.ranges and self.ranges[-1].stop == start:
            start = self.ranges.pop().start
        elif self.ranges:
            self.skipped += start - self.ranges[-1].stop
        self.ranges.append(range(start, stop))

    def contents(self, data: Contents) -> Contents:
        if self.declared_frames or self.header[1] >> 1 & 3 != _LAYER_3:
            return Excerpt(data, self.ranges)
        header = bytes([0xFF, self.header[1] | 1, 0x90 | self.header[2] & 0x0C, self.header[3]])  # with no CRC
        is_mpeg_1, is_mono = header[1] >> 3 & 3 == _MPEG_1, header[3] >= 0xC0
        side_information = bytes((17 if is_mono else 32) if is_mpeg_1 else (9 if is_mono else 17))
        xing = header + side_information + struct.pack(">4sII", b"Xing", _HAS_FRAMES, self.frames)
        return Excerpt(data, self.ranges, xing.ljust(mp3_frame_size(header), b"\0"))


def mp3_parts(data: Contents, path: PathLike) -> list[Contents]:
    """Each of the files that were joined into this one, without tags, and with a header that counts all its frames."""
    files: list[_Mp3] = []
    for position, size, start, follows_tag in _mp3_frames(data):
        xing = _XING.search(start, 13)
        current = files[-1] if files else None
        if (
            current is None
            or xing
            or follows_tag
            or 0 < current.declared_frames == current.frames
            or _stream_format(start) != _stream_format(current.header)
        ):
            current = _Mp3(start[:4], _declared_frames(xing, data, position, path) if xing else 0)
            files.append(current)
        if not xing or current.declared_frames:
            current.add(position, position + size)
        current.frames += not xing
    if skipped := sum(file.skipped for file in files):
        log.warning("%s", located(f"{skipped} bytes between its MP3 frames are damaged, and are left out", path))
    # Layer I and free-format files have no frames that are known here.
    return [file.contents(data) for file in files if file.frames] or [data]


def _declared_frames(xing: re.Match[bytes], data: Contents, position: int, path: PathLike) -> int:
    """The frame count of the Xing header at `position`, or 0. The bytes that it declares must be there."""
    flags, counts = xing[1][0], list(struct.unpack(">II", xing[2]))
    frames = counts.pop(0) if flags & _HAS_FRAMES else 0
    if flags & _HAS_BYTES and counts[0] != len(data):  # some encoders count the tag too
        require_bytes(data, position, counts[0], path)
    return frames


def _mp3_frames(data: Contents) -> Iterator[tuple[int, int, bytes, bool]]:
    """Each whole frame's position, size and first bytes, and whether an ID3v2 tag comes between it and the last."""
    position, in_step, follows_tag = 0, False, False
    while position + 4 <= len(data):
        base, window = position, bytes(data[position : position + _WINDOW + _CONFIRMING_FRAMES * _LONGEST_FRAME])
        while (at := position - base) < min(_WINDOW, len(window)):
            start = window[at : at + 56]
            size = _mp3_frame_size(start[:3])
            if size and at + size <= len(window) and (in_step or _is_run(window, at, mp3_frame_size)):
                yield position, size, start, follows_tag
                position, in_step, follows_tag = position + size, True, False
            elif (after := skip_id3(data, position)) > position:
                position, in_step, follows_tag = after, True, True
            else:
                found = _SYNC_OR_TAG.search(window, at + 1)
                position, in_step = base + min(found.start() if found else len(window), _WINDOW), False
