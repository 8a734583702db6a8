"""The file of an encoder's projection: our container, as `hku-projection 1`.

The JSON gives the shape, the frame period and the encoder's name. The payload is the weights, row by row, and then the
biases, as little-endian float32.
"""

from typing import Any

import numpy as np

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.formats.native.container import Container
from hkutools.model.projection import Projection
from hkutools.runtime.journal import read_consistent

_FORMAT = Container("hku-projection", 1, "projections", "copy it again, or make it again with projection-train")
_RANGES = {"width": (1, 2**16), "size": (1, 2**16), "period": (10**4, 10**7)}


def format_projection(projection: Projection) -> bytes:
    """The bytes of a projection's file."""
    rows = np.vstack([projection.weights, projection.biases]).astype("<f4")
    if not np.isfinite(rows).all():
        raise HkuError("the projection is not finite, so nothing was written; check the features")
    width, size = projection.weights.shape
    header = {"width": width, "size": size, "period": projection.period, "encoder": projection.encoder_source}
    return _FORMAT.format(header, [rows.tobytes()])


def read_projection(path: str) -> Projection:
    """Read and check a projection. It is saved in one step with its models, and so is read as they are."""
    data = expanded(read_consistent(path), path)
    if (projection := _FORMAT.parse(data, path, _parsed)) is None:
        problem = "not a projection" if data else "the file is empty"
        raise HkuError(f"{problem}; give the file that projection-train wrote with -o", path)
    return projection


def _parsed(header: Any, payload: memoryview) -> Projection:
    if not isinstance(header, dict) or header.keys() != {*_RANGES, "encoder"} or not isinstance(header["encoder"], str):
        raise ValueError("expected a width, a size, a period and an encoder")
    for key, (low, high) in _RANGES.items():
        if type(header[key]) is not int or not low <= header[key] <= high:
            raise ValueError(f"the {key} is out of range")
    rows = np.frombuffer(payload, "<f4").astype(np.float32).reshape(header["width"] + 1, header["size"])
    if not np.isfinite(rows).all():
        raise ValueError("a weight is not finite")
    return Projection(rows[:-1], rows[-1], header["period"], header["encoder"])
