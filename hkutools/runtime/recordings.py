"""Recognises an audio file by its first bytes, so that no output takes the place of a recording."""

import os
import re
import struct

from hkutools.runtime.magic_numbers import MAGIC_NUMBERS, TRANSPORT_STREAM, first_match

HEAD_BYTES = 1024  # enough for every signature here
HTK_WAVEFORM = "HTK waveform"

# The readers find the first four by following their frames. To protect a file, one frame's header is evidence enough.
_SIGNATURES = MAGIC_NUMBERS | {
    "mpegts": TRANSPORT_STREAM,
    "mp3": rb"ID3[\2-\4]\0|\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd][\x10-\xef]",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9][\x0c-\xef]",
    "ac3": rb"\x0b\x77...[\x20-\x87]",
    "other": rb"dns\...\0\0|Creative Voice File\x1a",
}
# Only its name shows that a headerless file, or an MP3 that starts in mid-frame, is audio.
_AUDIO_EXTENSIONS = (".raw", ".pcm", ".sig", ".wav", ".sph", ".ul", ".ulaw", ".alaw", ".gsm", ".mp3", ".aac")
_GZIP = b"\x1f\x8b\x08"


def recording_format(path: str, head: bytes, size: int) -> str | None:
    """The audio format of a file of `size` bytes that starts with `head`, or None if it is not a recording."""
    if (base_kind := _htk_base_kind(head, size)) is not None:
        return None if base_kind else HTK_WAVEFORM
    # A text may start with a word such as FORM, but has no control bytes. Only SPHERE's header is text itself.
    if (name := first_match(_SIGNATURES, head)) and (name == "nistsphere" or re.search(rb"[\0-\x08]", head)):
        return name
    if has_audio_extension(path) and not head.startswith(_GZIP) and re.search(rb"[\0-\x08\xf8-\xff]", head):
        return "headerless"
    return None


def is_feature_file(head: bytes, size: int) -> bool:
    """Whether a file of `size` bytes that starts with `head` holds HTK features, and not samples."""
    return bool(_htk_base_kind(head, size))


def has_audio_extension(path: str) -> bool:
    """Whether a file is named as audio that may have no header."""
    return path.lower().endswith(_AUDIO_EXTENSIONS)


def file_head(path: str) -> tuple[bytes, int]:
    """The first bytes of a regular file, and its size. A file that cannot be read counts as empty."""
    try:
        with open(path, "rb", buffering=0) as stream:
            return stream.read(HEAD_BYTES), os.fstat(stream.fileno()).st_size
    except OSError, ValueError:
        return b"", 0


def _htk_base_kind(head: bytes, size: int) -> int | None:
    """The base parameter kind (0 is WAVEFORM) if the file has an HTK header that accounts for its size."""
    for order in "><" if len(head) >= 12 else "":
        rows, period, row_bytes, code = struct.unpack_from(order + "iihH", head)
        if period >= 0 and row_bytes > 0 and size - 12 - rows * row_bytes in (0, 2):
            return int(code & 0o77)
    return None
