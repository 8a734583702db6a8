"""Audio files as one channel of samples in 16-bit units: whatever soundfile reads, HTK's own, and headerless."""

from __future__ import annotations

import contextlib
import io
import os
import re
import struct
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config import Config
from hkutools.formats.features import HEADER_SIZE, Header, parse_header
from hkutools.formats.files import PathLike, read_bytes, write_bytes

MIN_RATE, MAX_RATE = 1000, 768000
MAX_SAMPLES = 1 << 29
MAX_AMPLITUDE = 32768.0 * 32768.0
MODULES = "HWAVE HPARM HCOPY"
SOURCE_FORMATS = ("HTK", "WAV", "WAVE", "NIST", "FLAC", "OGG", "MP3", "AIFF", "SUNAU8", "NOHEAD", "ALIEN")
TARGET_FORMATS = ("HTK", "WAV", "NOHEAD")
_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"NIST_1A", b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"ID3")
# A program that writes a WAV to a pipe cannot know its length, and declares none or a huge one.
_FALSE_LENGTH = 0x3FFF0000


@dataclass(frozen=True)
class Audio:
    """`samples` is float32, with full scale at 32768; `period` is in units of 100 ns."""

    samples: Floats
    period: float
    format: str = "HTK"

    @property
    def rate(self) -> float:
        return 1e7 / self.period


@dataclass(frozen=True)
class AudioSettings:
    """What a file's header does not say. `header_size` is None unless the audio is headerless."""

    period: float = 0.0
    channel: int | None = None
    header_size: int | None = None
    order: str = "<"
    # The periods that SOURCERATE has overruled, so that a whole corpus gives one warning.
    overruled: set[float] = field(default_factory=set, compare=False)

    @classmethod
    def from_config(cls, config: Config) -> AudioSettings:
        name = config.text("SOURCEFORMAT", "HTK", MODULES).upper()
        if name not in SOURCE_FORMATS:
            problem = f"not supported{did_you_mean(name, SOURCE_FORMATS)}; use one of {', '.join(SOURCE_FORMATS)}"
            raise config.error("SOURCEFORMAT", problem, MODULES)
        side = config.text("STEREOMODE", os.environ.get("STEREOMODE", ""), MODULES).upper()
        if side not in ("", "LEFT", "RIGHT"):
            raise config.error("STEREOMODE", f"expected LEFT or RIGHT, found {side}", MODULES)
        period = config.number("SOURCERATE", 0.0, MODULES)
        header_size = {"NOHEAD": 0, "ALIEN": config.integer("HEADERSIZE", -1, MODULES)}.get(name)
        if header_size is not None and header_size < 0:
            raise config.error("HEADERSIZE", "ALIEN audio needs the number of bytes to skip", MODULES)
        if period < 0 or (header_size is not None and not period):
            raise config.error("SOURCERATE", "give the sample period in units of 100 ns (1250 for 8 kHz)", MODULES)
        order = config.text("BYTEORDER", "VAX", MODULES).upper()
        if order in ("LITTLE", "LE"):
            raise config.error("BYTEORDER", "HTK takes this for big-endian; write VAX or NONVAX", MODULES)
        return cls(period, {"LEFT": 0, "RIGHT": 1}.get(side), header_size, "<" if order == "VAX" else ">")


def read_audio(path: PathLike, settings: AudioSettings | None = None) -> Audio:
    found = decode_audio(read_bytes(path), path, settings or AudioSettings())
    if isinstance(found, Header):
        raise HkuError("it holds features, and audio was expected", path)
    return found


def decode_audio(data: bytes, path: PathLike, settings: AudioSettings) -> Audio | Header:
    """The audio in a file's bytes, or the header if they are HTK features. The content tells the format."""
    if settings.header_size is not None:
        # One configuration can then serve for extraction and training. Samples all but never pass this check.
        with contextlib.suppress(HkuError):
            header = parse_header(data, path)
            if header.file_size == len(data) and header.rows and header.period >= 1000 and not header.is_waveform:
                return header
        if settings.header_size == 0 and data.startswith(_MAGIC):
            log.warning("%s", located("its header is read as samples, since SOURCEFORMAT = NOHEAD", path))
        body = data[settings.header_size :]
        samples = np.frombuffer(body, settings.order + "i2", len(body) // 2).astype(np.float32)
        audio = Audio(samples, settings.period, "ALIEN" if settings.header_size else "NOHEAD")
    elif data.startswith(_MAGIC):
        audio = _decode_container(data, path, settings.channel)
    else:
        try:
            header = parse_header(data, path)
        except HkuError:
            if data[:1] != b"\xff" or data[1:2] < b"\xe0":
                raise
            audio = _decode_container(data, path, settings.channel)  # an MP3 with no tag
        else:
            if not header.is_waveform:
                return header
            if header.row_bytes != 2:
                raise HkuError(f"a waveform has 2 bytes a sample, and this declares {header.row_bytes}", path, byte=8)
            samples = np.frombuffer(data, header.order + "i2", header.rows, HEADER_SIZE).astype(np.float32)
            audio = Audio(samples, header.period)
    return with_period(audio, settings, path)


def write_audio(path: PathLike, audio: Audio, file_format: str = "HTK", order: str = ">") -> None:
    """Write 16-bit samples in one of TARGET_FORMATS."""
    shorts = np.clip(np.rint(audio.samples), -32768, 32767)
    header = b""
    if file_format == "WAV":
        rate, size, order = round(audio.rate), 2 * len(shorts), "<"
        fields = (b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size)
        header = struct.pack("<4sI8sIHHIIHH4sI", *fields)
    elif file_format == "HTK":
        header = struct.pack(order + "iihh", len(shorts), int(audio.period), 2, 0)
    write_bytes(path, header + shorts.astype(order + "i2").tobytes())


def with_period(audio: Audio, settings: AudioSettings, path: PathLike) -> Audio:
    """The audio at the period that SOURCERATE gives, if it gives one."""
    period = settings.period
    if period and period != audio.period:
        if abs(period - audio.period) > 1 and audio.period and audio.period not in settings.overruled:
            settings.overruled.add(audio.period)
            text = f"recorded at {audio.rate:g} Hz, but taken for {1e7 / period:g} Hz as SOURCERATE says"
            log.warning("%s", located(text, path))
        audio = Audio(audio.samples, period, audio.format)
    if not 1e7 / MAX_RATE <= audio.period <= 1e7 / MIN_RATE:
        raise HkuError(
            f"a sample period of {audio.period:g} is outside {MIN_RATE} to {MAX_RATE} Hz; "
            "SOURCERATE is a period in units of 100 ns (625 for 16 kHz)",
            path,
        )
    return audio


def _decode_container(data: bytes, path: PathLike, channel: int | None) -> Audio:
    if data.startswith(b"RIFF"):
        data, layout, body = _scan_wav(data, path)
        # Plain 16-bit WAV is most of every corpus, and opening it with soundfile costs more than its analysis.
        if len(layout) >= 16:
            coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
            if coding == 1 and bits == 16 and channels and rate:
                shorts = np.frombuffer(body, "<i2", len(body) // (2 * channels) * channels)
                return Audio(one_channel(shorts.astype(np.float32).reshape(-1, channels), channel), 1e7 / rate, "WAV")
    elif data.startswith(b"NIST") and b"shorten" in data[:1024]:
        raise HkuError("NIST audio compressed with shorten is not supported; unpack it with sph2pipe", path)
    audio = _decode_with_soundfile(data, path, channel)
    count = re.search(rb"sample_count -i (\d{1,18})", data[:1024]) if audio.format == "NIST" else None
    if count and int(count[1]) > len(audio.samples):
        raise HkuError(f"truncated: it declares {int(count[1])} samples and has {len(audio.samples)}", path)
    return audio


def _scan_wav(data: bytes, path: PathLike) -> tuple[bytes, bytes, memoryview]:
    """The file with a true length, its format chunk and its samples."""
    position, layout = 12, b""
    while position + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, position)
        position += 8
        if name == b"data":
            present = len(data) - position
            closed = size == 0 and struct.unpack_from("<I", data, 4)[0] == len(data) - 8
            if size > present or (size == 0 and not closed):
                if 0 < size < _FALSE_LENGTH and os.path.isfile(path):
                    raise HkuError(f"truncated: it declares {size} bytes of audio and has {present}", path)
                text = f"the header declares {size} bytes of audio, as from a pipe; reading the {present} present"
                log.warning("%s", located(text, path))
                size = min(present, 0xFFFFFFFF - position)
                lengths = struct.pack("<I", position + size - 8), struct.pack("<I", size)
                data = b"RIFF" + lengths[0] + data[8 : position - 4] + lengths[1] + data[position:]
            return data, layout, memoryview(data)[position : position + size]
        if name == b"fmt ":
            layout = data[position : position + size]
        position += size + size % 2
    raise HkuError("truncated or damaged: this WAV file has no data chunk", path)


def _decode_with_soundfile(data: bytes, path: PathLike, channel: int | None) -> Audio:
    import soundfile

    blocks, total = [np.zeros(0, np.float32)], 0
    try:
        with soundfile.SoundFile(_Buffer(data)) as sound:
            # Block by block, so that a false length allocates nothing.
            while len(block := sound.read(max(1, (1 << 18) // sound.channels), "float32", always_2d=True)):
                if not np.abs(block).max() <= MAX_AMPLITUDE / 32768:
                    raise HkuError("the audio holds NaN, infinite or absurdly large samples", path)
                blocks.append(one_channel(block * np.float32(32768), channel))
                total += len(block)
                if total > MAX_SAMPLES:
                    raise HkuError(f"more than {MAX_SAMPLES} samples; cut the recording into parts", path)
            return Audio(np.concatenate(blocks), 1e7 / max(sound.samplerate, 1), sound.format)
    except soundfile.LibsndfileError as error:
        raise HkuError(f"cannot decode the audio, which may be truncated: {error.error_string}", path) from None


class _Buffer(io.BytesIO):
    """A damaged header can ask for any position, and an exception cannot pass through libsndfile."""

    def seek(self, offset: int, whence: int = 0, /) -> int:
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()


def one_channel(samples: Floats, channel: int | None) -> Floats:
    """Of (samples, channels), the given channel, or with None their average."""
    if channel is not None or samples.shape[1] == 1:
        return np.ascontiguousarray(samples[:, min(channel or 0, samples.shape[1] - 1)])
    mean = samples.mean(axis=1)
    # HTK averages 16-bit channels in whole numbers; finer samples keep their fractions.
    return np.trunc(mean) if np.array_equal(samples, np.trunc(samples)) else mean


def write_wav(path: PathLike, samples: Ints, rate: int) -> None:
    write_audio(path, Audio(samples.astype("f4"), 1e7 / rate), "WAV")
