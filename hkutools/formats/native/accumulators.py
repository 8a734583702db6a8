"""Accumulator files, which hold one shard's statistics and the settings that they were made with. The format is ours.

The file is a checksummed container of type `hku-accumulators 1`. Its body is the arrays that its JSON header lists, as
little-endian float64.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.native.container import Container
from hkutools.runtime.files import read_bytes, write_bytes

_FORMAT = Container("hku-accumulators", 1, "accumulators", "make this shard again")
MAX_SHARDS = 10**6
_MAX_COUNT = 2**48
_MAX_VALUE = 1e100  # far above any sum of squares of float32, and safe to add up


@dataclass(frozen=True)
class Accumulators:
    """The contents of one accumulator file."""

    command: str
    number: int
    total: int  # the number of shards, or 0 if it was not given
    settings: dict[str, str]  # whatever must be the same in every shard
    utterances: list[str]
    skipped: list[str]
    frames: int
    log_likelihood: float
    arrays: dict[str, Floats]


def write_accumulators(path: str, shard: Accumulators) -> None:
    """Write one shard's file, all or nothing."""
    if not all(map(_in_range, shard.arrays.values())):
        raise HkuError("the sums overflow, so nothing was written; check the features and the models", path)
    header = vars(shard) | {"arrays": {name: array.shape for name, array in shard.arrays.items()}}
    numbers = (array.astype("<f8").tobytes() for array in shard.arrays.values())
    write_bytes(path, _FORMAT.format(header, numbers), durable=True)


def read_accumulators(path: str) -> Accumulators:
    """Read and check one shard's file. The arrays are read-only."""
    data = read_bytes(path)
    if shard := _FORMAT.parse(data, path, _parsed):
        return shard
    if re.match(rb'"[^"\n]{1,256}"\n', data):
        raise HkuError("this is HERest's accumulator format, which is not read; make the shard with -p N", path)
    problem = "not an accumulator file" if data else "the file is empty"
    raise HkuError(f"{problem}; with -p 0 the inputs are the .acc files that -p N wrote", path)


def _parsed(header: Any, body: memoryview) -> Accumulators:
    if not isinstance(header, dict) or header.keys() != _VALID.keys():
        raise ValueError(f"expected the fields {', '.join(_VALID)}")
    for name, valid in _VALID.items():
        if not valid(header[name]):
            raise ValueError(f"the field {name}")
    aligned = len(header["utterances"]) - len(header["skipped"])
    if aligned < 0 or (aligned > 0) != (header["frames"] > 0) or 0 < header["total"] < header["number"]:
        raise ValueError("the counts disagree")
    sizes = [math.prod(shape) for shape in header["arrays"].values()]
    if 8 * sum(sizes) != len(body):
        raise ValueError(f"expected {8 * sum(sizes)} bytes of sums, found {len(body)}")
    values, arrays = np.frombuffer(body, "<f8"), {}
    if not _in_range(values):
        raise ValueError("a sum is out of range")
    for (name, shape), size in zip(header["arrays"].items(), sizes, strict=True):
        arrays[name], values = values[:size].reshape(shape), values[size:]
    header["arrays"] = arrays
    return Accumulators(**header)


def _in_range(values: Floats) -> bool:
    return bool((np.abs(values) < _MAX_VALUE).all())


def _count(value: Any, low: int = 0, high: int = _MAX_COUNT) -> bool:
    return type(value) is int and low <= value <= high


def _text(value: Any) -> bool:
    # Only the surrogates that stand for a file name's undecodable bytes can be printed.
    return isinstance(value, str) and not re.search("[\ud800-\udc7f\udd00-\udfff]", value)


def _texts(value: Any) -> bool:
    return isinstance(value, list) and all(map(_text, value))


def _shape(value: Any) -> bool:
    return isinstance(value, list) and 1 <= len(value) <= 3 and all(map(_count, value))


_VALID: dict[str, Any] = {
    "command": _text,
    "number": lambda value: _count(value, 1, MAX_SHARDS),
    "total": lambda value: _count(value, 0, MAX_SHARDS),
    "settings": lambda value: isinstance(value, dict) and _texts([*value, *value.values()]),
    "utterances": lambda value: _texts(value) and len(value) > 0,
    "skipped": _texts,
    "frames": _count,
    "log_likelihood": lambda value: type(value) is float and abs(value) < _MAX_VALUE,
    "arrays": lambda value: isinstance(value, dict) and all(map(_shape, value.values())),
}
