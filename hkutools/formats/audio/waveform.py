"""Reading and writing audio as one channel in 16-bit units: containers, HTK waveforms and headerless samples."""

import contextlib
import os
import struct
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.audio import signatures
from hkutools.formats.audio.containers import decode_container, read_shorts
from hkutools.formats.config.reader import Config
from hkutools.formats.features import HEADER_SIZE, Header, parse_header
from hkutools.formats.file_slices import Contents, Span, sliced
from hkutools.runtime.files import PathLike, write_bytes

MIN_RATE, MAX_RATE = 1000, 768000
_SELF_DESCRIBING = ("HTK", "WAV", "WAVE", "NIST", "FLAC", "OGG", "MP3", "AIFF", "SUNAU8")
SOURCE_FORMATS = (*_SELF_DESCRIBING, "NOHEAD", "SCRIBE", "ALIEN", "TIMIT", "OGI")
TARGET_FORMATS = ("HTK", "WAV", "NOHEAD")
# The size of the header on TIMIT's prototype disc, and of OGI's variant. The released TIMIT is NIST.
_EARLY_TIMIT = {"TIMIT": 12, "OGI": 16}


@dataclass(frozen=True)
class Audio:
    """One channel of audio. `samples` is float32 with full scale at 32768; the sample `period` is in 100 ns."""

    samples: Floats
    period: float
    format: str = "HTK"
    channels: int = 1  # in the file

    @property
    def rate(self) -> float:
        """The sample rate in Hz."""
        return 1e7 / self.period


@dataclass(frozen=True)
class AudioSettings:
    """The configured way to read audio files. `header_size` is None unless the audio is headerless."""

    period: float = 0.0
    channel: int | None = None
    header_size: int | None = None
    order: str = "<"
    format: str = "HTK"
    lowest_rate: float = MIN_RATE
    warned: set[object] = field(default_factory=set, compare=False)

    def warn_once(self, topic: object, text: str, path: PathLike) -> None:
        """Warn about `topic` for the first file only, since the files of a corpus are usually alike."""
        if topic not in self.warned:
            self.warned.add(topic)
            log.warning("%s", located(text, path))

    @classmethod
    def from_config(cls, config: Config) -> AudioSettings:
        """The settings of SOURCEFORMAT, SOURCERATE, HEADERSIZE, BYTEORDER and STEREOMODE."""
        name = config.text("SOURCEFORMAT", "HTK").upper()
        if name not in SOURCE_FORMATS:
            problem = f"not supported{did_you_mean(name, SOURCE_FORMATS)}; use one of {', '.join(SOURCE_FORMATS)}"
            raise config.error("SOURCEFORMAT", problem)
        side = config.text("STEREOMODE", os.environ.get("STEREOMODE", "")).upper()
        if side not in ("", "LEFT", "RIGHT"):
            raise config.error("STEREOMODE", f"expected LEFT or RIGHT, found {side}")
        period = config.number("SOURCERATE", 0.0, "HWAVE HPARM")
        header_size = {"NOHEAD": 0, "SCRIBE": 0, "ALIEN": config.integer("HEADERSIZE", -1)}.get(name)
        if header_size is not None and header_size < 0:
            raise config.error("HEADERSIZE", "ALIEN audio needs the number of bytes to skip")
        if period < 0 or (header_size is not None and not period):
            raise config.error("SOURCERATE", "give the sample period in units of 100 ns (1250 for 8 kHz)")
        order = config.text("BYTEORDER", "NONVAX" if name == "OGI" else "VAX").upper()
        if order.startswith("L") and (header_size is not None or name in _EARLY_TIMIT):
            log.warning("%s", config.error("BYTEORDER", "taken for big-endian, as in HTK; little-endian is VAX"))
        return cls(period, {"LEFT": 0, "RIGHT": 1}.get(side), header_size, "<" if order == "VAX" else ">", name)


def read_audio(path: PathLike, settings: AudioSettings | None = None) -> Audio:
    """Read a whole audio file, plain or gzipped."""
    with sliced(path) as data:
        found = decode_audio(data, path, settings or AudioSettings())
    if isinstance(found, Header):
        raise HkuError("it holds features, and audio was expected", path)
    return found


def detect_container(data: Contents, path: PathLike, settings: AudioSettings) -> signatures.Container | None:
    """The container to decode a file as; None for an HTK file, for headerless audio, and for an unknown format."""
    if settings.header_size is not None:
        return None
    if (container := signatures.by_signature(data)) or settings.format in _EARLY_TIMIT:
        return container
    with contextlib.suppress(HkuError):
        if parse_header(data, path).file_size == len(data):
            return None
    if container := signatures.by_frames(data):
        return container
    with contextlib.suppress(HkuError):
        parse_header(data, path)
        return None
    signatures.refuse_playlist(data, path)
    start = bytes(data[:2])
    return signatures.MP3 if start[:1] == b"\xff" and start[1:] >= b"\xe0" else None  # layer I, or free-format


def decode_audio(data: Contents, path: PathLike, settings: AudioSettings, span: Span = range) -> Audio | Header:
    """Decode the samples that `span` selects, or return the header of a feature file. The content tells the format."""
    if container := detect_container(data, path, settings):
        samples, rate, name, channels = decode_container(data, container, path, settings.channel, span)
        return with_period(Audio(samples, 1e7 / rate, name, channels), settings, path)
    if settings.header_size is not None or settings.format in _EARLY_TIMIT:
        # One configuration can then serve for extraction and training. Samples all but never pass this check.
        with contextlib.suppress(HkuError):
            header = parse_header(data, path)
            exact = header.file_size == len(data) and not header.doubt
            if exact and header.rows and header.period >= 1000 and not header.is_waveform:
                return header
        _check_headerless(data, path, settings)
        return with_period(_decode_plain(data, path, settings, span), settings, path)
    header = parse_header(data, path)
    if header.doubt:
        settings.warn_once("header", header.doubt, path)
    if not header.is_waveform:
        return header
    if header.row_bytes != 2:
        raise HkuError(f"a waveform has 2 bytes a sample, and this declares {header.row_bytes}", path, byte=8)
    return with_period(
        Audio(read_shorts(data, HEADER_SIZE, span(header.rows), header.order), header.period), settings, path
    )


def _check_headerless(data: Contents, path: PathLike, settings: AudioSettings) -> None:
    """Refuse to take compressed audio for samples. A PCM container's header is taken for them, as in HTK."""
    container = signatures.by_signature(data) or signatures.by_frames(data, mid_frame=False)
    if container is None or settings.header_size:
        return
    reason = f"SOURCEFORMAT = {settings.format}"
    if not container.is_native or container in (signatures.MP3, signatures.OGG, signatures.FLAC):
        raise HkuError(f"its format is {container.name}, but {reason} says that it has no header; remove that", path)
    log.warning("%s", located(f"its header is read as samples, since {reason}", path))


def _decode_plain(data: Contents, path: PathLike, settings: AudioSettings, span: Span) -> Audio:
    """Decode 16-bit samples in a format that only SOURCEFORMAT identifies."""
    skipped = _EARLY_TIMIT[settings.format] if settings.header_size is None else settings.header_size
    count, period = max(len(data) - skipped, 0) // 2, settings.period
    if settings.header_size is None:
        quarter_microseconds, declared = struct.unpack(settings.order + "6xhi", bytes(data[:12]).ljust(12, b"\xff"))
        if not 0 <= declared <= count:
            problem = f"truncated, or not in the format {settings.format}: it declares {declared} samples"
            raise HkuError(f"{problem} and has {count}", path)
        count, period = declared, 2.5 * quarter_microseconds
    return Audio(read_shorts(data, skipped, span(count), settings.order), period, settings.format)


def with_period(audio: Audio, settings: AudioSettings, path: PathLike) -> Audio:
    """Check the sample period, and replace it with SOURCERATE if that is set."""
    period = settings.period or audio.period
    overruled = abs(period - audio.period) > 1 and audio.period
    # A low rate that goes against the header is nearly always a SOURCERATE in Hz.
    lowest = MIN_RATE if overruled else settings.lowest_rate
    units = "SOURCERATE is a period in units of 100 ns (625 for 16 kHz)"
    if not 1e7 / MAX_RATE <= period <= 1e7 / lowest:
        raise HkuError(f"a sample period of {period:g} is outside {lowest:g} to {MAX_RATE} Hz; {units}", path)
    if overruled:
        text = f"recorded at {audio.rate:g} Hz, but taken for {1e7 / period:g} Hz as SOURCERATE says"
        settings.warn_once(audio.period, text, path)
    elif settings.period > 1e7 / MIN_RATE:
        settings.warn_once("slow", f"taken to have only {1e7 / period:g} samples a second; {units}", path)
    return audio if period == audio.period else replace(audio, period=period)


def encode_audio(audio: Audio, file_format: str, order: str) -> bytes:
    """Encode audio as the bytes of a 16-bit file in one of TARGET_FORMATS."""
    shorts = np.clip(np.rint(audio.samples), -32768, 32767)
    header = b""
    if file_format == "WAV":
        rate, size, order = round(audio.rate), 2 * len(shorts), "<"
        fields = (b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size)
        header = struct.pack("<4sI8sIHHIIHH4sI", *fields)
    elif file_format == "HTK":
        header = struct.pack(order + "iihh", len(shorts), int(audio.period), 2, 0)
    return header + shorts.astype(order + "i2").tobytes()


def write_audio(path: PathLike, audio: Audio, file_format: str = "HTK", order: str = ">") -> None:
    """Write audio as a 16-bit file in one of TARGET_FORMATS."""
    write_bytes(path, encode_audio(audio, file_format, order))


def write_wav(path: PathLike, samples: Ints, rate: int) -> None:
    """Write 16-bit samples as a WAV file."""
    write_audio(path, Audio(samples.astype("f4"), 1e7 / rate), "WAV")
