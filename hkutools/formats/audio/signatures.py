"""Telling an audio or video container from its first bytes. File names play no part."""

import re
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.audio import mpeg
from hkutools.formats.file_slices import Contents
from hkutools.runtime.files import PathLike
from hkutools.runtime.magic_numbers import MAGIC_NUMBERS, TRANSPORT_STREAM, first_match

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

# None of these formats is a playlist, and FFmpeg is never left to choose a demuxer itself.
_BY_DEMUXER = {
    container.demuxer: container
    for container in (
        *(AVI, WAV, SPHERE, FLAC, OGG, AIFF, AU, MP4, MATROSKA, ASF, MPEG_PS),
        Container("Wave64", "w64", is_native=True),
        Container("CAF", "caf", is_native=True),
        Container("AMR", "amr"),
        Container("FLV", "flv"),
        Container("WavPack", "wv"),
        Container("Monkey's Audio", "ape"),
        Container("TTA", "tta"),
        Container("shorten", "shn"),
        Container("RealMedia", "rm"),
        Container("DSS", "dss"),
    )
}
_TRANSPORT_STREAM = re.compile(TRANSPORT_STREAM, re.DOTALL)
_FRAME_START = re.compile(rb"\xff[\xe2-\xfd]|\x0b\x77|G|....G", re.DOTALL)
_PLAYLIST = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|ffconcat |\[playlist\]|\[Reference\]|v=0\r?\n"
    rb"|(?:<\?xml[^>]*>\s*)?<(?:MPD|asx)\b)",
    re.IGNORECASE,
)


def by_signature(data: Contents) -> Container | None:
    """The container whose magic number starts the file, or follows its ID3 tags. Raw samples all but never match."""
    start = mpeg.skip_id3(data, 0)
    if demuxer := first_match(MAGIC_NUMBERS, bytes(data[start : start + 16])):
        return _BY_DEMUXER[demuxer]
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
