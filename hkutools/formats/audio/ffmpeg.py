"""Decoding with FFmpeg, through PyAV (the extra `media`): M4A, AAC, WebM, WMA, the sound of videos, and more.

FFmpeg sees nothing but the bytes that it is handed. It is given no path, is told which demuxer to use, and is allowed
no protocol, so a file cannot make it open another file or a URL.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, cast

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.formats.audio import signatures
from hkutools.formats.audio.signatures import Container
from hkutools.formats.audio.sndfile import BLOCK_VALUES, Block
from hkutools.formats.file_slices import Contents, ContentsReader
from hkutools.runtime.files import PathLike

if TYPE_CHECKING:
    import av

MAX_CHANNELS = 64
MAX_SILENCE = 1800.0  # seconds of gaps in one file's timestamps that are filled

_SHORTEST_GAP = 0.1  # seconds; timestamps jitter by less
_LONGEST_BROADCAST_GAP = 10.0  # seconds; in an MPEG stream, a larger jump only starts a new clock
_LOWEST_RATE, _HIGHEST_RATE = 1000, 768000  # in Hz


def is_installed() -> bool:
    """Whether PyAV can be imported."""
    try:
        import av  # noqa: F401
    except ImportError:
        return False
    return True


def missing_extra(problem: str, path: PathLike) -> HkuError:
    """The error for a file that needs FFmpeg when that is not installed. `problem` says what the file is."""
    from hkutools.runtime.extras import install_advice

    return HkuError(f"{problem}, which needs FFmpeg; convert it to WAV or FLAC, or {install_advice('media')}", path)


def decode(data: Contents, container: Container, path: PathLike) -> Iterator[Block]:
    """Decode a file's main audio track. Gaps in its timestamps become silence, so that times match the picture."""
    try:
        import av
    except ImportError:
        raise missing_extra(f"its format is {container.name}", path) from None

    options = {"protocol_whitelist": "none", "format_whitelist": container.demuxer}
    try:
        with (
            ContentsReader(data) as reader,
            av.open(reader, "r", format=container.demuxer, container_options=options) as file,
        ):
            frames = _frames(file, _main_track(file, container, path), path)
            blocks = _on_the_timeline(frames, (file.start_time or 0) / av.time_base, container, path)
            yield from _gathered(blocks)
    except (av.FFmpegError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise HkuError(f"cannot decode it as {container.name}, so it may be damaged: {cause}", path) from None


def _main_track(file: av.container.InputContainer, container: Container, path: PathLike) -> av.AudioStream:
    """The first audio track that is marked as a default, or else the first."""
    import av

    tracks = file.streams.audio
    if not tracks:
        raise HkuError(f"its format is {container.name}, but it has no audio track", path)
    track = next((one for one in tracks if one.disposition & av.stream.Disposition.default), tracks[0])
    if len(tracks) > 1:
        text = f"it has {len(tracks)} audio tracks, and only number {tracks.index(track) + 1} is read"
        log.warning("%s", located(text, path))
    if track.codec_context is None:
        raise HkuError("FFmpeg has no decoder for its audio, which may be encrypted; convert it to WAV", path)
    return track


def _frames(file: av.container.InputContainer, track: av.AudioStream, path: PathLike) -> Iterator[av.AudioFrame]:
    """The track's decoded frames. A packet that does not decode is skipped, as at the seam of two joined files."""
    import av

    decoded = damaged = 0
    for packet in file.demux(track):
        try:
            frames = track.decode(packet)
        except av.FFmpegError:
            damaged += 1
            continue
        decoded += len(frames)
        yield from frames
    if not decoded:
        raise HkuError("none of its audio can be decoded; it may be empty, damaged or encrypted", path)
    if damaged:
        log.warning("%s", located(f"{damaged} of its audio packets are damaged, and are left out", path))


def _on_the_timeline(
    frames: Iterable[av.AudioFrame], origin: float, container: Container, path: PathLike
) -> Iterator[Block]:
    """Each frame's samples, with silence before a frame that starts late. `origin` is the file's first timestamp."""
    is_broadcast = container in (signatures.MPEG_TS, signatures.MPEG_PS)
    now, filled = origin, 0.0
    for frame in frames:
        rate, channels = frame.sample_rate, frame.layout.nb_channels
        if not (_LOWEST_RATE <= rate <= _HIGHEST_RATE and 1 <= channels <= MAX_CHANNELS):
            raise HkuError(f"damaged or unsupported: its audio has {channels} channels at {rate} Hz", path)
        gap = 0.0 if frame.time is None else frame.time - now
        if gap > _SHORTEST_GAP and not (is_broadcast and gap > _LONGEST_BROADCAST_GAP):
            filled += gap
            if filled > MAX_SILENCE:
                problem = f"its timestamps leave more than {MAX_SILENCE / 60:g} minutes without audio"
                raise HkuError(f"{problem}, so it may be damaged; convert it to WAV", path)
            step = BLOCK_VALUES // channels
            for left in range(round(gap * rate), 0, -step):
                yield Block(np.zeros((min(left, step), channels), np.float32), rate, container.name)
        now += frame.samples / rate + (gap if abs(gap) > _SHORTEST_GAP else 0)
        yield Block(_full_scale_at_one(frame), rate, container.name)


def _full_scale_at_one(frame: av.AudioFrame) -> Floats:
    """A frame's samples as (samples, channels) float32."""
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, frame.layout.nb_channels)
    if values.dtype.kind == "f":
        return cast("Floats", values)
    scaled: Floats = values.astype(np.float32) / np.float32(1 << 8 * values.itemsize - 1)
    return scaled - 1 if values.dtype.kind == "u" else scaled


def _gathered(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same samples in blocks of about `BLOCK_VALUES`, since a codec's frames are too short to work on singly."""
    for (rate, _, name), alike in groupby(blocks, lambda block: (block.rate, block.samples.shape[1], block.format)):
        waiting, size = [], 0
        for block in alike:
            waiting.append(block.samples)
            size += block.samples.size
            if size >= BLOCK_VALUES:
                yield Block(np.concatenate(waiting), rate, name)
                waiting, size = [], 0
        if waiting:
            yield Block(np.concatenate(waiting), rate, name)


def resampled(blocks: Iterable[Floats], rate: int, new_rate: int, path: PathLike) -> Iterator[Floats]:
    """Bring a part of a joined file, in blocks of one channel, from its own rate to that of the first part."""
    problem = f"its sample rate changes from {new_rate} to {rate} Hz part of the way through"
    try:
        import av
    except ImportError:
        raise missing_extra(problem, path) from None
    if not _LOWEST_RATE <= min(rate, new_rate) <= max(rate, new_rate) <= _HIGHEST_RATE:
        raise HkuError(f"damaged: {problem}", path)

    resampler = av.AudioResampler("flt", "mono", new_rate)
    for samples in filter(len, blocks):
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples, np.float32)[None], "flt", "mono")
        frame.sample_rate = rate
        yield from (np.array(output.to_ndarray()[0], np.float32) for output in resampler.resample(frame))
    yield from (np.array(output.to_ndarray()[0], np.float32) for output in resampler.resample(None))
