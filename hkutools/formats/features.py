"""HTK's feature files: a 12-byte header and a matrix, perhaps compressed (_C) and checksummed (_K)."""

from __future__ import annotations

import functools
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.files import PathLike, read_bytes, write_bytes
from hkutools.model.kind import BASES, QUALIFIERS, Kind

HEADER_SIZE = 12
MAX_VECTOR_SIZE = 8191  # the header counts a frame's bytes in a signed short
_COMPRESSED, _CHECKSUM = QUALIFIERS["C"], QUALIFIERS["K"]
_SCALE_ROWS = 4  # two float vectors take the room of four frames of shorts
_CHECKSUM_MODULUS = 36897
_CHECKSUM_BLOCK = 1 << 14


@dataclass(frozen=True)
class Features:
    """`data` is float32 (frames, size); `kind` has no _C or _K; `period` is in units of 100 ns."""

    data: Floats
    kind: Kind
    period: int


class Header(NamedTuple):
    rows: int
    period: int
    row_bytes: int
    code: int
    order: str  # ">" or "<"

    @property
    def is_waveform(self) -> bool:
        return self.code & 0o77 == 0

    @property
    def file_size(self) -> int:
        return HEADER_SIZE + self.rows * self.row_bytes + (2 if self.code & _CHECKSUM else 0)


def parse_header(data: bytes, path: PathLike) -> Header:
    """Read a header in whichever byte order agrees with the size of the file."""
    if len(data) < HEADER_SIZE:
        raise HkuError(f"too short for a header: {len(data)} bytes" if data else "the file is empty", path)
    plausible = []
    for order in "><":
        header = Header._make((*struct.unpack_from(order + "iihH", data), order))
        if header.rows >= 0 and header.period >= 0 and header.row_bytes > 0 and header.code & 0o77 < len(BASES):
            if header.file_size == len(data):
                return header
            if header.period <= 10**8 and header.row_bytes % 2 == 0 and header.is_waveform <= (header.row_bytes == 2):
                plausible.append(header)
    if not plausible:
        raise HkuError("neither an HTK file nor a known audio format; for headerless audio set SOURCEFORMAT", path)
    header = min(plausible, key=lambda h: abs(h.file_size - len(data)))
    # Some writers leave the checksum in place and clear its flag.
    if len(data) == header.file_size + 2:
        return header
    cause = "truncated" if len(data) < header.file_size else "longer than declared"
    raise HkuError(
        f"{cause}: its HTK header declares {header.file_size} bytes and it has {len(data)}; make it again", path
    )


def decode_features(data: bytes, header: Header, path: PathLike) -> Features:
    """The features in a file's bytes. They may hold NaN: see `require_finite`."""
    rows, period, row_bytes, code, order = header
    kind = _stored_kind(code)
    if kind is None:
        raise HkuError(f"it holds {Kind(code)} data, and feature vectors of real numbers were expected", path)
    width = 2 if code & _COMPRESSED else 4
    size = row_bytes // width
    if row_bytes % width or (code & _COMPRESSED and rows < _SCALE_ROWS):
        raise HkuError(f"{rows} frames of {row_bytes} bytes do not suit the kind {Kind(code)}", path, byte=0)
    if code & _CHECKSUM:
        end = header.file_size - 2
        if _checksum(memoryview(data)[HEADER_SIZE:end], order) != struct.unpack_from(order + "H", data, end)[0]:
            raise HkuError("the checksum does not match: the file is damaged; make it again", path, byte=end)
    if not code & _COMPRESSED:
        values = np.frombuffer(data, order + "f4", rows * size, HEADER_SIZE).astype(np.float32)
        return Features(values.reshape(rows, size), kind, period)
    scale, offset = np.frombuffer(data, order + "f4", 2 * size, HEADER_SIZE).astype(np.float32).reshape(2, size)
    shorts = np.frombuffer(data, order + "i2", (rows - _SCALE_ROWS) * size, HEADER_SIZE + 8 * size)
    values = shorts.astype(np.float32).reshape(-1, size)
    with np.errstate(all="ignore"):
        values += offset
        values /= scale
    return Features(values, kind, period)


def read_features(path: PathLike) -> Features:
    """A feature file as it is stored. `FeatureReader` also converts to TARGETKIND."""
    data = read_bytes(path)
    features = decode_features(data, parse_header(data, path), path)
    require_finite(features.data, path)
    return features


def require_finite(values: Floats, path: PathLike) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        frame, column = np.argwhere(~finite)[0]
        found = "NaN" if np.isnan(values[frame, column]) else "infinite"
        raise HkuError(f"value {column + 1} of frame {frame} is {found}; make the features again", path)


def write_features(
    path: PathLike, features: Features, compressed: bool = False, checksum: bool = False, order: str = ">"
) -> None:
    with np.errstate(over="ignore"):
        values = np.asarray(features.data, np.float32)
    if values.ndim != 2 or not 0 < values.shape[1] <= MAX_VECTOR_SIZE:
        raise HkuError(f"cannot store an array of shape {values.shape} as frames of 1 to {MAX_VECTOR_SIZE}", path)
    require_finite(values, path)
    rows, size = values.shape
    code = features.kind.code & ~(_COMPRESSED | _CHECKSUM) | (_CHECKSUM if checksum else 0)
    if compressed and rows:
        header = struct.pack(order + "iihH", rows + _SCALE_ROWS, features.period, 2 * size, code | _COMPRESSED)
        body = _compress(values, order)
    else:
        header = struct.pack(order + "iihH", rows, features.period, 4 * size, code)
        body = values.astype(order + "f4").tobytes()
    tail = struct.pack(order + "H", _checksum(memoryview(body), order)) if checksum else b""
    write_bytes(path, header + body + tail)


@functools.cache
def _stored_kind(code: int) -> Kind | None:
    kind = Kind(code).minus("CK")
    return None if kind.base in ("WAVEFORM", "IREFC", "DISCRETE", "ANON") or kind.has("V") else kind


def _compress(values: Floats, order: str) -> bytes:
    """Young et al. (2009), section 5.10: each column is stretched over the range of a short."""
    high, low = values.max(axis=0).astype(np.float64), values.min(axis=0).astype(np.float64)
    flat = high - low < 1e-30
    span = np.where(flat, 1.0, high - low)
    scale = np.where(flat, 1.0, 2 * 32767 / span).astype(np.float32)
    offset = np.where(flat, high, (high + low) * 32767 / span).astype(np.float32)
    shorts = np.clip(np.rint(values * scale - offset), -32767, 32767)
    return np.stack([scale, offset]).astype(order + "f4").tobytes() + shorts.astype(order + "i2").tobytes()


def _checksum(body: memoryview, order: str) -> int:
    """The shorts of the body, read as the digits of one number in base 65536, modulo 36897."""
    digits = np.frombuffer(body, order + "u2")
    total = 0
    for start in range(0, len(digits), _CHECKSUM_BLOCK):
        block = digits[start : start + _CHECKSUM_BLOCK].astype(np.float64)
        # The sum stays below 2**53, so it is exact.
        value = int(block.dot(_place_values()[-len(block) :]))
        total = (total * pow(65536, len(block), _CHECKSUM_MODULUS) + value) % _CHECKSUM_MODULUS
    return total


@functools.cache
def _place_values() -> Floats:
    powers = np.ones(1, np.int64)
    while len(powers) < _CHECKSUM_BLOCK:
        powers = np.append(powers, powers * pow(65536, len(powers), _CHECKSUM_MODULUS) % _CHECKSUM_MODULUS)
    return powers[::-1].astype(np.float64)
