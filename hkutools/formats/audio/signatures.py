"""Telling an audio or video container from its first bytes. File names play no part."""

import re
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.audio import mpeg
from hkutools.formats.file_slices import Contents
from hkutools.runtime.files import PathLike

HEAD_BYTES = 8192  # enough to identify any container


class Container(NamedTuple):
    """A file format that holds audio."""

    name: str  # as messages give it
    demuxer: str  # FFmpeg's name for it
    is_native: bool = False  # whether it is read without FFmpeg


WAV = Container("WAV", "wav", is_native=True)
AIFF = Container("AIFF", "aiff", is_native=True)
FLAC = Container("FLAC", "flac", is_native=True)
OGG = Container("Ogg", "ogg", is_native=True)
MP3 = Container("MP3", "mp3", is_native=True)
SPHERE = Container("NIST SPHERE", "nistsphere", is_native=True)
AU = Container("AU", "au", is_native=True)
MP4 = Container("MP4, M4A or MOV", "mov")
MATROSKA = Container("WebM or Matroska", "matroska")
ASF = Container("WMA or WMV", "asf")
AVI = Container("AVI", "avi")
AAC = Container("AAC", "aac")
AC3 = Container("AC-3", "ac3")
MPEG_TS = Container("MPEG transport stream", "mpegts")
MPEG_PS = Container("MPEG video", "mpeg")

ASF_HEADER = bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c")

# None of these formats is a playlist, and FFmpeg is never left to choose a demuxer itself.
_SIGNATURES = {
    rb"RIFF....AVI ": AVI,
    rb"RIFF|RIFX|RF64|BW64": WAV,
    rb"NIST_1A": SPHERE,
    rb"fLaC": FLAC,
    rb"OggS": OGG,
    rb"FORM": AIFF,
    rb"\.snd": AU,
    rb"riff": Container("Wave64", "w64", is_native=True),
    rb"caff": Container("CAF", "caf", is_native=True),
    rb"....(?:ftyp|styp|moov|mdat)|\0\0..(?:wide|free|skip)": MP4,
    rb"\x1a\x45\xdf\xa3": MATROSKA,
    re.escape(ASF_HEADER): ASF,
    rb"#!AMR": Container("AMR", "amr"),
    rb"FLV\x01": Container("FLV", "flv"),
    rb"\0\0\x01\xba[\x21-\x7f]....[^\0]": MPEG_PS,
    rb"wvpk": Container("WavPack", "wv"),
    rb"MAC .[\x0e\x0f]": Container("Monkey's Audio", "ape"),
    rb"TTA1": Container("TTA", "tta"),
    rb"ajkg[\0-\x03]": Container("shorten", "shn"),
    rb"\.RMF\0\0": Container("RealMedia", "rm"),
    rb"\x02dss": Container("DSS", "dss"),
}
_ANY_SIGNATURE = re.compile(b"|".join(b"(%s)" % pattern for pattern in _SIGNATURES), re.DOTALL)
_CONTAINERS = list(_SIGNATURES.values())
# A transport stream's packets have 188 bytes, and camcorders put 4 more before each. The first one holds a table.
_TRANSPORT_STREAM = re.compile(
    rb"G[\x40-\x5f].[\x10-\x3f].{184}(?:G.{187}){3}|....G[\x40-\x5f].[\x10-\x3f].{184}(?:....G.{187}){3}", re.DOTALL
)
_FRAME_START = re.compile(rb"\xff[\xe2-\xfd]|\x0b\x77|G|....G", re.DOTALL)
_PLAYLIST = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|ffconcat |\[playlist\]|\[Reference\]|v=0\r?\n"
    rb"|(?:<\?xml[^>]*>\s*)?<(?:MPD|asx)\b)",
    re.IGNORECASE,
)


def by_signature(data: Contents) -> Container | None:
    """The container whose magic number starts the file, or follows its ID3 tags. Raw samples all but never match."""
    start = mpeg.skip_id3(data, 0)
    if found := _ANY_SIGNATURE.match(bytes(data[start : start + 16])):
        return _CONTAINERS[(found.lastindex or 1) - 1]
    if start:
        return by_frames(data[start : start + HEAD_BYTES]) or MP3
    return None


def by_frames(data: Contents, mid_frame: bool = True) -> Container | None:
    """The format of a file that is only a run of frames. With `mid_frame`, it may start part of the way through one."""
    if not mid_frame and not _FRAME_START.match(data[:5]):
        return None  # with little read
    head = bytes(data[:HEAD_BYTES])
    if _TRANSPORT_STREAM.match(head):
        return MPEG_TS
    if mpeg.starts_as_ac3(head):
        return AC3
    for container, parse in ((MP3, mpeg.mp3_frame_size), (AAC, mpeg.adts_frame_size)):
        if mpeg.has_frames(head, parse, mid_frame):
            return container
    return None


def identify(data: Contents) -> Container | None:
    """The file's container, by its magic number or else by its frames."""
    return by_signature(data) or by_frames(data)


def refuse_playlist(data: Contents, path: PathLike) -> None:
    """Raise an error if the file is a list of other files or URLs."""
    if _PLAYLIST.match(bytes(data[:256])):
        raise HkuError("it is a playlist, and the files and URLs in one are never opened; name the recordings", path)
