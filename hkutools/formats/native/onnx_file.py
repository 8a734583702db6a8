"""What must be known of an ONNX file before it is run: its metadata, and whether it refers to other files.

onnxruntime would open such files while it loads a model, so the protocol buffer is read here first. The field numbers
are those of onnx.proto.
"""

from collections.abc import Iterator
from typing import NamedTuple

_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5
_MODEL_GRAPH, _MODEL_METADATA = 7, 14
_NODE_OPERATOR = 4
_TENSOR_EXTERNAL_DATA, _TENSOR_DATA_LOCATION = 13, 14
_MAX_DEPTH = 64

# For each kind of message, the fields that can lead to a tensor or a node, and the kind of message that each holds.
_CHILDREN = {
    "model": {_MODEL_GRAPH: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse tensor"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse tensor", 23: "sparse tensor"},
    "sparse tensor": {1: "tensor", 2: "tensor"},
    "tensor": {},
}


class OnnxOutline(NamedTuple):
    """The parts of an ONNX model that are read without running it."""

    metadata: dict[str, str]
    graph: memoryview  # the serialised operators and weights
    refers_to_files: bool


def read_outline(data: bytes) -> OnnxOutline:
    """Outline a serialised model. Raises ValueError if the bytes are not one."""
    model = memoryview(data)
    metadata, graphs = {}, []
    for number, value in _fields(model):
        if number == _MODEL_GRAPH and isinstance(value, memoryview):
            graphs.append(value)
        elif number == _MODEL_METADATA and isinstance(value, memoryview):
            entry = {part: str(text, "utf-8") for part, text in _fields(value) if isinstance(text, memoryview)}
            metadata[entry.get(1, "")] = entry.get(2, "")
    if len(graphs) != 1:
        raise ValueError(f"it has {len(graphs)} graphs")
    return OnnxOutline(metadata, graphs[0], _refers_to_files(model, "model", depth=0))


def _refers_to_files(message: memoryview, kind: str, depth: int) -> bool:
    if depth > _MAX_DEPTH:
        raise ValueError("its graphs are nested too deeply")
    for number, value in _fields(message):
        if kind == "tensor" and number in (_TENSOR_EXTERNAL_DATA, _TENSOR_DATA_LOCATION) and value != 0:
            return True
        # This operator stands for a graph that was compiled for some device and stored apart.
        if kind == "node" and number == _NODE_OPERATOR and value == memoryview(b"EPContext"):
            return True
        child = _CHILDREN[kind].get(number)
        if child and isinstance(value, memoryview) and _refers_to_files(value, child, depth + 1):
            return True
    return False


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Each field of a protocol buffer message: its number, and its integer or its bytes."""
    position = 0
    while position < len(message):
        tag, position = _varint(message, position)
        number, wire_type = divmod(tag, 8)
        if number == 0 or wire_type not in (_VARINT, _FIXED_64, _BYTES, _FIXED_32):
            raise ValueError("it is not a protocol buffer")
        if wire_type == _VARINT:
            value, position = _varint(message, position)
            yield number, value
            continue
        if wire_type == _BYTES:
            size, position = _varint(message, position)
        else:
            size = 8 if wire_type == _FIXED_64 else 4
        if position + size > len(message):
            raise ValueError("it ends too soon")
        yield number, message[position : position + size]
        position += size


def _varint(message: memoryview, position: int) -> tuple[int, int]:
    """The variable-length integer at `position`, and the position after it."""
    value = 0
    for count, byte in enumerate(message[position : position + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, position + count + 1
    raise ValueError("it ends too soon")
