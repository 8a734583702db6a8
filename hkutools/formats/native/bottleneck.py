"""Our file format for a bottleneck network.

Its container is `hku-bottleneck 1`. The JSON gives the frame period and each layer's shape. The numbers are each
layer's weights, row by row, and then its biases, as little-endian float32.
"""

from typing import Any

import numpy as np

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.formats.native.container import Container
from hkutools.model.bottleneck import Bottleneck, Layer
from hkutools.runtime.journal import read_consistent

_FORMAT = Container("hku-bottleneck", 1, "bottleneck networks", "copy it again, or make it again with bottleneck-train")
_LIMITS = {"size_in": 4096, "size_out": 4096, "taps": 31, "spacing": 30}  # a layer's fields, and their largest values
_MOST_LAYERS = 32
_LONGEST_PERIOD = 10**9


def format_bottleneck(network: Bottleneck) -> bytes:
    """Serialise a network, whose weights must be finite."""
    arrays = [array for layer in network.layers for array in (layer.weights, layer.biases)]
    if not all(np.isfinite(array).all() for array in arrays):
        raise HkuError("the network's weights are not finite, so nothing was written; check the features")
    shapes = [{name: getattr(layer, name) for name in _LIMITS} for layer in network.layers]
    header = {"period": network.period, "layers": shapes}
    return _FORMAT.format(header, (array.astype("<f4").tobytes() for array in arrays))


def read_bottleneck(path: str) -> Bottleneck:
    """Read and check a network's file. After an interrupted save, this is the version that goes with the models."""
    data = expanded(read_consistent(path), path)
    parsed = _FORMAT.parse(data, path, _parsed)
    if parsed is None:
        problem = "not a bottleneck network" if data else "the file is empty"
        raise HkuError(f"{problem}; give the file that bottleneck-train wrote with -o", path)
    layers, period = parsed
    return Bottleneck(layers, period, path)


def _parsed(header: Any, body: memoryview) -> tuple[tuple[Layer, ...], int]:
    if not isinstance(header, dict) or header.keys() != {"period", "layers"}:
        raise ValueError("expected a period and layers")
    if not _is_count(header["period"], _LONGEST_PERIOD):
        raise ValueError("the period is out of range")
    shapes = header["layers"]
    if not isinstance(shapes, list) or not 2 <= len(shapes) <= _MOST_LAYERS or not all(map(_is_shape, shapes)):
        raise ValueError(f"expected 2 to {_MOST_LAYERS} layers, each with {', '.join(_LIMITS)}")
    widths = {shape["size_out"] for shape in shapes[:-1]} | {shape["size_in"] for shape in shapes[1:]}
    if len(widths) > 1:
        raise ValueError("the hidden layers differ in width")
    # A layer's biases are one more row.
    sizes = [(shape["taps"] * shape["size_in"] + 1) * shape["size_out"] for shape in shapes]
    if 4 * sum(sizes) != len(body):
        raise ValueError(f"expected {4 * sum(sizes)} bytes of weights, found {len(body)}")
    values = np.frombuffer(body, "<f4").astype(np.float32)
    if not np.isfinite(values).all():
        raise ValueError("a weight is not finite")
    layers = []
    for shape, own in zip(shapes, np.split(values, np.cumsum(sizes)[:-1]), strict=True):
        rows = own.reshape(-1, shape["size_out"])
        layers.append(Layer(rows[:-1], rows[-1], shape["taps"], shape["spacing"]))
    return tuple(layers), header["period"]


def _is_count(value: Any, most: int) -> bool:
    return type(value) is int and 1 <= value <= most


def _is_shape(shape: Any) -> bool:
    if not isinstance(shape, dict) or shape.keys() != _LIMITS.keys():
        return False
    return all(_is_count(shape[name], most) for name, most in _LIMITS.items()) and shape["taps"] % 2 == 1
