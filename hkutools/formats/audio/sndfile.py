"""Decoding with libsndfile, through soundfile: WAV, FLAC, SPHERE, AIFF, AU, CAF, Ogg and MP3."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.audio.lengths import require_samples
from hkutools.formats.file_slices import Contents, ContentsReader, FileSlices
from hkutools.runtime.files import PathLike

if TYPE_CHECKING:
    import soundfile

BLOCK_VALUES = 1 << 18  # samples in a block, over all its channels
_UNKNOWN_LENGTH = 1 << 62  # libsndfile counts more samples than this when a header gives none
# The codings in which a seek gives the very samples that reading from the start would.
_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class Block(NamedTuple):
    """A stretch of decoded audio with all its channels."""

    samples: Floats  # (samples, channels), with full scale at 1
    rate: int  # in Hz
    format: str  # the container's name


class UnsupportedError(HkuError):
    """libsndfile cannot open a file, which FFmpeg may still decode."""


@contextlib.contextmanager
def opened(data: Contents, path: PathLike) -> Iterator[soundfile.SoundFile]:
    """Open a file's contents. libsndfile's errors become `HkuError`."""
    import soundfile

    class Sound(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """False, or soundfile would seek after every read, which fails at the end of a FLAC of unknown length."""
            return False

    if isinstance(data, FileSlices):
        os.lseek(data.descriptor, 0, os.SEEK_SET)
    kind: type[HkuError] = UnsupportedError
    try:
        with (
            ContentsReader(data) as reader,
            Sound(data.descriptor if isinstance(data, FileSlices) else reader, "r", closefd=False) as sound,
        ):
            kind = HkuError
            yield sound
    except soundfile.LibsndfileError as error:
        raise kind(f"cannot decode the audio, which may be truncated: {error.error_string}", path) from None


def exact_length(sound: soundfile.SoundFile) -> int | None:
    """The number of samples in each channel, if the header gives it and a seek is exact."""
    return int(sound.frames) if sound.frames < _UNKNOWN_LENGTH and sound.subtype.startswith(_EXACT_SEEKS) else None


def read_blocks(sound: soundfile.SoundFile, path: PathLike, rows: range | None = None) -> Iterator[Block]:
    """Decode the samples `rows`, or else all of them. At least one block comes, which may be empty.

    Reading in blocks means that a false length allocates nothing.
    """
    position, end = (0, _UNKNOWN_LENGTH) if rows is None else (rows.start, rows.start + len(rows))
    if position:
        sound.seek(position)
    step, first = max(1, BLOCK_VALUES // sound.channels), position
    while len(samples := sound.read(min(step, end - position), "float32", always_2d=True)) or position == first:
        position += len(samples)
        yield Block(samples, max(sound.samplerate, 1), sound.format)
        if position in (first, end):
            break
    if position < end and (length := exact_length(sound)) is not None:
        require_samples(length, position, path)
