"""A tiny model in the encoder's format: the log energy of each frame in twelve bands."""

from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper

RATE, SHIFT, WIDTH = 8000, 160, 12
METADATA = {"hku_encoder": 1, "sample_rate": RATE, "frame_shift": SHIFT, "frame_offset": 0, "max_samples": 40 * SHIFT}
METADATA |= {"source": "toy", "licence": "MIT"}
FLOOR = 1e-4


def filters(width=WIDTH):
    """A cosine and a sine for each band, of 61 samples."""
    phases = 2 * np.pi / RATE * np.outer(np.linspace(300, 3400, width), np.arange(-30, 31))
    return np.vstack([np.cos(phases), np.sin(phases)]) * np.hanning(61)


def expected_frames(samples):
    """What the model gives, without onnxruntime."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(samples, 30), 61)[::SHIFT]
    squares = (windows @ filters().T) ** 2
    return np.log(squares[:, :WIDTH] + squares[:, WIDTH:] + FLOOR)


def model(floor=FLOOR, width=WIDTH, **changes):
    """`changes` replace metadata, and None removes an entry."""
    pairs = np.vstack([np.eye(width)] * 2)
    values = {"filters": filters(width)[:, None], "pairs": pairs, "floor": np.array(floor)}
    weights = [numpy_helper.from_array(value.astype(np.float32), name) for name, value in values.items()]
    nodes = [
        helper.make_node("Constant", [], ["shape"], value_ints=[1, 1, -1]),
        helper.make_node("Reshape", ["samples", "shape"], ["channel"]),
        helper.make_node("Conv", ["channel", "filters"], ["filtered"], strides=[SHIFT], pads=[30, 30]),
        helper.make_node("Transpose", ["filtered"], ["by_frame"], perm=[0, 2, 1]),
        helper.make_node("Mul", ["by_frame", "by_frame"], ["squares"]),
        helper.make_node("MatMul", ["squares", "pairs"], ["energies"]),
        helper.make_node("Add", ["energies", "floor"], ["floored"]),
        helper.make_node("Log", ["floored"], ["frames"]),
    ]
    samples = helper.make_tensor_value_info("samples", TensorProto.FLOAT, ["count"])
    frames = helper.make_tensor_value_info("frames", TensorProto.FLOAT, [1, "frames", width])
    graph = helper.make_graph(nodes, "toy", [samples], [frames], weights)
    proto = helper.make_model(graph, ir_version=10, opset_imports=[helper.make_opsetid("", 20)])
    helper.set_model_props(proto, {key: str(value) for key, value in (METADATA | changes).items() if value is not None})
    return proto


def write(path, **changes):
    Path(path).write_bytes(model(**changes).SerializeToString())
