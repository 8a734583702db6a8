"""A pretrained speech encoder as one ONNX file: mono samples in, frames out. The metadata keys are ours."""

import hashlib
import os
from dataclasses import dataclass

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.formats.native.onnx_file import read_outline
from hkutools.runtime.files import read_bytes

VERSION = 1
MAX_BYTES = 2**31 - 1  # the size limit of a protocol buffer, and so of an ONNX model that refers to no other file

_VERSION_KEY, _CHECKSUM_KEY = "hku_encoder", "graph_sha256"
_MIN_WINDOW_FRAMES = 16  # a long recording goes through in windows, which need room to overlap
_REMEDY = "give a file that hku encoder-export wrote"


@dataclass(frozen=True)
class EncoderInfo:
    """An encoder's metadata. Frame k is centred on sample `frame_offset + k * frame_shift`."""

    sample_rate: int
    frame_shift: int
    frame_offset: int
    max_samples: int  # the longest input that the model takes
    source: str
    licence: str

    def metadata(self, graph: bytes) -> dict[str, str]:
        """The model's metadata entries, with a checksum of its serialised graph."""
        entries = {name: str(value) for name, value in vars(self).items()}
        return {_VERSION_KEY: str(VERSION), **entries, _CHECKSUM_KEY: hashlib.sha256(graph).hexdigest()}


def read_encoder(path: str) -> tuple[EncoderInfo, bytes]:
    """An encoder's metadata, and the checked bytes of its file."""
    if os.path.isdir(path):
        raise HkuError("this is a folder; turn the model into one file with hku encoder-export", path)
    if os.path.isfile(path) and os.path.getsize(path) > MAX_BYTES:
        raise HkuError(f"it is larger than the 2 GiB that an ONNX file can hold; {_REMEDY}", path)
    data = expanded(read_bytes(path), path)
    return parse_encoder(data, path), data


def parse_encoder(data: bytes, path: str) -> EncoderInfo:
    """Check the bytes of an encoder's file, and return its metadata."""
    try:
        outline = read_outline(data)
    except ValueError as error:
        cause = error if data else "it is empty"
        raise HkuError(f"not an ONNX model, or a damaged one: {cause}; {_REMEDY}", path) from None
    if outline.refers_to_files:
        raise HkuError("the model refers to other files; save it as one file, with no external data", path)
    metadata = outline.metadata
    if _VERSION_KEY not in metadata:
        raise HkuError(f"this ONNX model has no metadata entry {_VERSION_KEY}, so it is no encoder; {_REMEDY}", path)
    if metadata[_VERSION_KEY] != str(VERSION):
        problem = f"the encoder's format is version {metadata[_VERSION_KEY][:20]!r}, and this release reads {VERSION}"
        raise HkuError(f"{problem}; upgrade hkutools", path)
    if _CHECKSUM_KEY in metadata and metadata[_CHECKSUM_KEY] != hashlib.sha256(outline.graph).hexdigest():
        remedy = f"copy or export it again, or if you edited it, remove its metadata entry {_CHECKSUM_KEY}"
        raise HkuError(f"the model does not match its checksum; {remedy}", path)

    def number(key: str, low: int, high: int) -> int:
        text = metadata.get(key, "")
        if not (text.isdecimal() and len(text) < 12 and low <= int(text) <= high):
            found = f"it is {text[:20]!r}" if key in metadata else "it is missing"
            raise HkuError(f"the metadata entry {key} must be a whole number from {low} to {high}, but {found}", path)
        return int(text)

    rate = number("sample_rate", 1000, 192_000)
    shift = number("frame_shift", 1, rate)
    offset, longest = number("frame_offset", 0, rate), number("max_samples", _MIN_WINDOW_FRAMES * shift, 10**10)
    return EncoderInfo(rate, shift, offset, longest, metadata.get("source", ""), metadata.get("licence", ""))
