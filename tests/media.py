"""Compressed audio and video files for tests, made with PyAV and with a small shorten encoder."""

import io
from fractions import Fraction

import numpy as np

# For each file extension: FFmpeg's muxer, the audio codec, and the video codec if the file has a picture.
KINDS = {
    "m4a": ("ipod", "aac", None),
    "aac": ("adts", "aac", None),
    "webm": ("webm", "libopus", None),
    "wma": ("asf", "wmav2", None),
    "mp3": ("mp3", "libmp3lame", None),
    "mp2": ("mp2", "mp2", None),
    "ac3": ("ac3", "ac3", None),
    "oga": ("ogg", "flac", None),
    "wv": ("wv", "wavpack", None),
    "mp4": ("mp4", "aac", "mpeg4"),
    "mov": ("mov", "pcm_s16le", "mpeg4"),
    "mkv": ("matroska", "flac", "mpeg4"),
    "avi": ("avi", "libmp3lame", "mpeg4"),
    "ts": ("mpegts", "aac", "mpeg2video"),
    "mpg": ("mpeg", "mp2", "mpeg2video"),
}


class _Pipe:
    """An output that cannot seek, so a muxer cannot go back to fill in lengths."""

    def __init__(self, buffer):
        self.write = buffer.write


def encoded(kind, samples, rate=48000, piped=False, delay=0.0, options=None):
    """The bytes of a file with these mono samples, whose full scale is 1. The sound starts `delay` seconds in."""
    import av

    muxer, codec, picture = KINDS[kind]
    buffer = io.BytesIO()
    with av.open(_Pipe(buffer) if piped else buffer, "w", format=muxer, options=options) as file:
        video = file.add_stream(picture, rate=25, width=32, height=32) if picture else None
        if samples is not None:
            audio = file.add_stream(codec, rate=rate, layout="mono")
            audio.codec_context.bit_rate = 64000
            frame = av.AudioFrame.from_ndarray(np.asarray(samples, np.float32)[None], "flt", "mono")
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), round(delay * rate)
        if video:
            for _ in range(10):
                file.mux(video.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), "rgb24")))
            file.mux(video.encode(None))
        if samples is not None:
            file.mux([*audio.encode(frame), *audio.encode(None)])
    return buffer.getvalue()


def sphere_header(count, channels=1, coding="pcm", width=2):
    fields = f"sample_count -i {count}\nsample_rate -i 8000\nchannel_count -i {channels}\nsample_n_bytes -i {width}\n"
    fields += f"sample_byte_format -s{width} {'01'[-width:]}\nsample_coding -s{len(coding)} {coding}\n"
    return f"NIST_1A\n   1024\n{fields}end_head\n".encode().ljust(1024)


def shortened(values, file_type=5, block=256):
    """Whole numbers (samples, channels) in shorten's version 2 (Robinson, 1994), by its polynomial predictors."""

    def rice(value, bits):
        return "0" * (value >> bits) + "1" + (format(value & (1 << bits) - 1, f"0{bits}b") if bits else "")

    def whole(value):
        return rice(value.bit_length(), 2) + rice(value, value.bit_length())

    channels = values.shape[1]
    bits = [whole(field) for field in (file_type, channels, block, 0, 0, 0)]
    padded = np.vstack([np.zeros((3, channels), int), values])
    for number, first in enumerate(range(0, len(values), block)):
        if len(values) - first < block:
            bits += [rice(5, 2), whole(len(values) - first)]
        for column in padded.T:
            order = number % 4
            errors = np.diff(column[first + 3 - order : first + 3 + block], order).tolist()
            bits += [rice(order, 2), rice(8, 3), *(rice(2 * e if e >= 0 else -2 * e - 1, 9) for e in errors)]
    text = "".join(bits) + rice(4, 2)
    text += "0" * (-len(text) % 32)
    return b"ajkg\2" + int(text, 2).to_bytes(len(text) // 8)
