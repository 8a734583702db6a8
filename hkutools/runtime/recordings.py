"""Recognises an audio file by its first bytes, so that no output takes the place of a recording."""

import os
import re
import struct

HEAD_BYTES = 64  # enough for every signature here
HTK_WAVEFORM = "HTK waveform"

_SIGNATURES = {
    "WAV": rb"(?:RIFF|RIFX|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11",
    "AIFF": rb"FORM....(?:AIF[FC]|8SVX|16SV)",
    "AU": rb"\.snd\0|dns\...\0\0",
    "CAF": rb"caff\0",
    "FLAC": rb"fLaC[\0\x80]",
    "Ogg": rb"OggS\0",
    "NIST SPHERE": rb"NIST_1A\r?\n",
    "MP3": rb"ID3[\2-\4]\0|\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd][\x10-\xef]",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9][\x0c-\xef]",
    "MP4": rb"\0...(?:ftyp|moov|mdat|wide)",
    "Matroska": rb"\x1a\x45\xdf\xa3",
    "WMA": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "AVI": rb"RIFF....AVI ",
    "AMR": rb"#!AMR(?:-WB)?\n",
    "other": rb"(?:wvpk|ajkg|FLV\1|MAC ).{0,3}[\0-\x08\x0f]|Creative Voice File\x1a",
}
_ANY_SIGNATURE = b"|".join(b"(%s)" % pattern for pattern in _SIGNATURES.values())
# Only its name shows that a headerless file, or an MP3 that starts in mid-frame, is audio.
_AUDIO_EXTENSIONS = (".raw", ".pcm", ".sig", ".wav", ".sph", ".ul", ".ulaw", ".alaw", ".gsm", ".mp3", ".aac")
_GZIP = b"\x1f\x8b\x08"


def recording_format(path: str, head: bytes, size: int) -> str | None:
    """The audio format of a file of `size` bytes that starts with `head`, or None if it is not a recording."""
    if (base_kind := _htk_base_kind(head, size)) is not None:
        return None if base_kind else HTK_WAVEFORM
    if found := re.match(_ANY_SIGNATURE, head, re.DOTALL):
        return list(_SIGNATURES)[(found.lastindex or 1) - 1]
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
