"""HTK's feature files: a 12-byte header and a matrix, perhaps compressed (_C) and checksummed (_K)."""

import functools
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.formats.file_slices import Contents, Span, whole
from hkutools.model.kind import BASES, QUALIFIERS, Kind
from hkutools.runtime.files import PathLike, write_bytes

HEADER_SIZE = 12
MAX_VECTOR_SIZE = 8191  # the header counts a frame's bytes in a signed short
_COMPRESSED, _CHECKSUM = QUALIFIERS["C"], QUALIFIERS["K"]
_SCALE_ROWS = 4  # two float vectors take the room of four frames of shorts
_CHECKSUM_MODULUS = 36897
_CHECKSUM_BLOCK = 1 << 14
_LONGEST_PERIOD = 10**6  # the longest frame shift that HTK reads


@dataclass(frozen=True)
class Features:
    """An utterance's features. `data` is float32 (frames, size), `kind` has no _C or _K, and `period` is in 100 ns."""

    data: Floats
    kind: Kind
    period: int


class Header(NamedTuple):
    """The 12-byte header of an HTK file. `rows` is the true count, even where the file gives another."""

    rows: int
    period: int
    row_bytes: int
    code: int
    order: str  # ">" or "<"
    doubt: str = ""  # what to warn of, if the header does not agree with the file

    @property
    def is_waveform(self) -> bool:
        """Whether the file holds audio samples, and not feature vectors."""
        return self.code & 0o77 == 0

    @property
    def file_size(self) -> int:
        """The bytes that the header accounts for."""
        return HEADER_SIZE + self.rows * self.row_bytes + (2 if self.code & _CHECKSUM else 0)


def parse_header(data: Contents, path: PathLike) -> Header:
    """Read a header in whichever byte order agrees with the size of the file."""
    size = len(data)
    if size < HEADER_SIZE:
        raise HkuError(f"too short for a header: {size} bytes" if size else "the file is empty", path)
    plausible = []
    for order in "><":
        rows, period, row_bytes, code = struct.unpack(order + "iihH", data[:HEADER_SIZE])
        header = Header(rows, period, row_bytes, code, order)
        if rows >= 0 and period >= 0 and row_bytes > 0 and code & 0o77 < len(BASES):
            if header.file_size == size:
                return header
            if period <= 10**8 and row_bytes % 2 == 0 and (row_bytes == 2 or not header.is_waveform):
                plausible.append(header)
    if not plausible:
        raise HkuError("neither an HTK file nor a known audio format; for headerless audio set SOURCEFORMAT", path)
    for header in plausible:
        if repaired := _repaired(header, size):
            return repaired
    header = min(plausible, key=lambda h: abs(h.file_size - size))
    cause = "truncated" if size < header.file_size else "longer than declared"
    raise HkuError(f"{cause}: its HTK header declares {header.file_size} bytes and it has {size}; make it again", path)


def _repaired(header: Header, size: int) -> Header | None:
    """Correct a header that disagrees with the file's `size` in a way that HTK tolerates. Otherwise return None."""
    spare = size - header.file_size
    if spare == 2:  # some writers leave the checksum in place and clear its flag
        return header
    if not header.rows or not 0 < header.period <= _LONGEST_PERIOD:
        return None
    if spare > 0:
        doubt = f"longer than declared: the {spare} bytes after its {header.rows} frames are left out, as in HTK"
        return header._replace(doubt=doubt)
    body = header.rows * header.row_bytes + spare
    frames, rest = divmod(body, header.row_bytes)
    if rest or header.is_waveform or header.code & _COMPRESSED or body not in (4 * header.rows, header.rows):
        return None
    unit = "bytes" if body == header.rows else "values"
    return header._replace(rows=frames, doubt=f"its header counts {header.rows} {unit} in place of {frames} frames")


def decode_features(data: Contents, header: Header, path: PathLike, span: Span = range) -> Features:
    """The frames that `span` picks from a file's contents. They may hold NaN: see `require_finite`."""
    kind, order = _stored_kind(header.code), header.order
    if kind is None:
        raise HkuError(f"it holds {Kind(header.code)} data, and feature vectors of real numbers were expected", path)
    width, skipped = (2, _SCALE_ROWS) if header.code & _COMPRESSED else (4, 0)
    size, spare = divmod(header.row_bytes, width)
    if spare or header.rows < skipped:
        problem = f"{header.rows} frames of {header.row_bytes} bytes do not suit the kind {Kind(header.code)}"
        raise HkuError(problem, path, byte=0)
    rows = span(header.rows - skipped)
    # As in HTK, a segment goes unchecked, since the checksum needs the whole file.
    if header.code & _CHECKSUM and len(rows) == header.rows - skipped:
        end = header.file_size - 2
        if _checksum(data[HEADER_SIZE:end], order) != struct.unpack(order + "H", data[end : end + 2])[0]:
            raise HkuError("the checksum does not match: the file is damaged; make it again", path, byte=end)
    first = HEADER_SIZE + skipped * header.row_bytes
    body = data[first + rows.start * header.row_bytes : first + rows.stop * header.row_bytes]
    values = np.frombuffer(body, order + ("i2" if skipped else "f4")).astype(np.float32).reshape(-1, size)
    if skipped:
        scale, offset = np.frombuffer(data[HEADER_SIZE:first], order + "f4").astype(np.float32).reshape(2, size)
        with np.errstate(all="ignore"):
            values += offset
            values /= scale
    return Features(values, kind, header.period)


def read_features(path: PathLike) -> Features:
    """Read a feature file as it is stored. `FeatureReader` also converts to TARGETKIND."""
    data = whole(path)
    header = parse_header(data, path)
    if header.doubt:
        log.warning("%s", located(header.doubt, path))
    features = decode_features(data, header, path)
    require_finite(features.data, path)
    return features


def require_finite(values: Floats, path: PathLike) -> None:
    """Refuse (frames, size) values with a NaN or an infinity, and say where it is."""
    finite = np.isfinite(values)
    if not finite.all():
        frame, column = np.argwhere(~finite)[0]
        found = "NaN" if np.isnan(values[frame, column]) else "infinite"
        raise HkuError(f"value {column + 1} of frame {frame} is {found}; make the features again", path)


def write_features(
    path: PathLike, features: Features, compressed: bool = False, checksum: bool = False, order: str = ">"
) -> None:
    """Write a feature file, with `order` as its byte order."""
    write_bytes(path, encode_features(path, features, compressed, checksum, order))


def encode_features(path: PathLike, features: Features, compressed: bool, checksum: bool, order: str) -> bytes:
    """The bytes of a feature file. `path` is for messages."""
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
    tail = struct.pack(order + "H", _checksum(body, order)) if checksum else b""
    return header + body + tail


@functools.cache
def _stored_kind(code: int) -> Kind | None:
    kind = Kind(code).minus("CK")
    return None if kind.base in ("WAVEFORM", "IREFC", "DISCRETE", "ANON") or kind.has("V") else kind


def _compress(values: Floats, order: str) -> bytes:
    """Compress frames by scaling each column to the range of a short (Young et al., 2009, section 5.10)."""
    high, low = values.max(axis=0).astype(np.float64), values.min(axis=0).astype(np.float64)
    flat = high - low < 1e-30
    span = np.where(flat, 1.0, high - low)
    scale = np.where(flat, 1.0, 2 * 32767 / span).astype(np.float32)
    offset = np.where(flat, high, (high + low) * 32767 / span).astype(np.float32)
    shorts = np.clip(np.rint(values * scale - offset), -32767, 32767)
    return np.stack([scale, offset]).astype(order + "f4").tobytes() + shorts.astype(order + "i2").tobytes()


def _checksum(body: bytes | memoryview, order: str) -> int:
    """HTK's checksum (_K): the shorts of the body, read as the digits of one number in base 65536, modulo 36897."""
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
