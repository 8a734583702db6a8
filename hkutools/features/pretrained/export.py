"""Export a pretrained model as an encoder's ONNX file, and check the result against the original."""

import contextlib
import copy
import io
import logging
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import onnx
import torch
import transformers
from onnxruntime import quantization

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features.pretrained.loading import load_model, stated_licence
from hkutools.features.pretrained.session import EncoderSession
from hkutools.features.pretrained.source_model import SourceModel
from hkutools.formats.native.encoder import MAX_BYTES, EncoderInfo, parse_encoder

# The largest root-mean-square difference from the original that passes, as a share of the original's own.
_TOLERANCE, _QUANTISED_TOLERANCE = 0.01, 0.25


class Exported(NamedTuple):
    """An encoder's file, and what a user is told of it."""

    data: bytes
    info: EncoderInfo
    layers: Sequence[int]
    depth: int
    width: int
    quantised: bool
    difference: float  # the export's relative error against the original model's output


def export_encoder(source: str, layers: Sequence[int], quantise: bool | None, licence: str | None) -> Exported:
    """Export the chosen layers of a folder's or the hub's model. Negative numbers count from the last layer.

    If `quantise` is None, a family that is known to bear it is quantised, as long as the result passes the check.
    """
    with _libraries_quiet():
        model = load_model(source)
        model.layers = _resolved(layers or [model.default_layer], model.depth, source)
        name = os.path.basename(os.path.abspath(source)) if os.path.isdir(source) else source
        licence = licence or stated_licence(source) or "not stated"
        info = EncoderInfo(model.sample_rate, model.frame_shift, model.frame_offset, model.max_samples, name, licence)
        traced = _traced(model, source)
        attempts = [quantise] if quantise is not None else [True, False] if model.bears_quantising else [False]
        for quantised in attempts:
            data = _serialised(_quantised(traced) if quantised else traced, info, model.layers)
            width, difference = _compared(EncoderSession(parse_encoder(data, source), data, source), model)
            if difference <= (_QUANTISED_TOLERANCE if quantised else _TOLERANCE):
                return Exported(data, info, model.layers, model.depth, width, quantised, difference)
    remedy = "export it without quantising" if quantise else "try other releases of torch and transformers"
    problem = f"the exported model differs from the original by {difference:.1%}, so nothing was written"
    raise HkuError(f"{problem}; {remedy}", source)


def _serialised(proto: onnx.ModelProto, info: EncoderInfo, layers: Sequence[int]) -> bytes:
    """The bytes of the model's file, with our metadata."""
    metadata = info.metadata(proto.graph.SerializeToString())
    onnx.helper.set_model_props(proto, metadata | {"layers": ",".join(map(str, layers))})
    return bytes(proto.SerializeToString())


def _resolved(layers: Sequence[int], depth: int, source: str) -> list[int]:
    for layer in layers:
        if not 1 <= abs(layer) <= depth:
            raise HkuError(f"it has no layer {layer}; choose from 1 to {depth}, or from -1 for the last", source)
    resolved = [layer if layer > 0 else depth + 1 + layer for layer in layers]
    if len(set(resolved)) < len(resolved):
        raise HkuError(f"a layer is named twice; the model has {depth}, so -1 is layer {depth}", source)
    return resolved


def _traced(model: SourceModel, source: str) -> onnx.ModelProto:
    """The model as an ONNX graph whose input has any length. Layers above the chosen ones are left out."""
    program = torch.onnx.export(
        model.eval(),
        (torch.zeros(1, model.max_samples // 3),),
        input_names=["samples"],
        output_names=["frames"],
        dynamic_shapes=({1: torch.export.Dim.DYNAMIC},),
        verbose=False,
    )
    assert program is not None
    size = sum(value.const_value.nbytes for value in program.model.graph.initializers.values() if value.const_value)
    if size > 0.99 * MAX_BYTES:
        raise HkuError(
            f"its weights take {size / 2**30:.1f} GiB, and an ONNX file holds 2; choose lower layers", source
        )
    proto: onnx.ModelProto = program.model_proto
    # The exporter's notes hold this machine's paths, and the shapes of its one example.
    graph = proto.graph
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]
    return proto


def _quantised(proto: onnx.ModelProto) -> onnx.ModelProto:
    """The model with integer weights in most of its matrix products."""
    # The input of a feed-forward block's second product has outliers, which one scale for the whole tensor cannot span.
    narrowing = {w.name for w in proto.graph.initializer if len(w.dims) == 2 and w.dims[0] > w.dims[1]}
    kept = [node.name for node in proto.graph.node if node.op_type == "MatMul" and node.input[1] in narrowing]
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "quantised.onnx")
        # The weights get 7 bits, since on processors without VNNI the products of 8-bit numbers saturate.
        quantization.quantize_dynamic(
            copy.deepcopy(proto),
            path,
            op_types_to_quantize=["MatMul"],
            per_channel=True,
            reduce_range=True,
            nodes_to_exclude=kept,
        )
        return onnx.load(path)


def _compared(session: EncoderSession, model: SourceModel) -> tuple[int, float]:
    """The width of a frame, and the largest relative difference from the original over inputs of several lengths."""
    session.run(np.zeros(1))
    differences = []
    for count in (model.max_samples // 29 + 1, model.max_samples // 7, model.max_samples):
        samples = _synthetic_speech(count, model.sample_rate)
        with torch.no_grad():
            expected = model.reference(torch.from_numpy(samples)[None])[0].numpy()
        found = session.run(samples)
        same_shape = found.shape == expected.shape
        differences.append(np.linalg.norm(found - expected) / np.linalg.norm(expected) if same_shape else np.inf)
    return expected.shape[1], float(np.max(differences))


def _synthetic_speech(count: int, rate: int) -> Floats:
    """Syllables of a buzz whose pitch and formant move, in faint noise and with silence at the end."""
    time = np.arange(count) / rate
    pitch = 140 + 30 * np.sin(2 * np.pi * 0.7 * time)
    formant = 1200 + 800 * np.sin(2 * np.pi * 1.9 * time)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    buzz = sum(np.sin(n * phase) / (n + ((n * pitch - formant) / 150) ** 2) for n in range(1, 21))
    samples = 0.1 * buzz * np.maximum(0, np.sin(2 * np.pi * 3 * time)) + np.random.default_rng(0).normal(0, 2e-3, count)
    samples[-count // 20 :] = 0
    result: Floats = samples.astype(np.float32)
    return result


@contextlib.contextmanager
def _libraries_quiet() -> Iterator[None]:
    """Hold back the libraries' advice to their developers, such as on the weights of heads that are not exported."""
    transformers.logging.disable_progress_bar()
    # The quantiser logs through the root logger, which would give that a handler and print our own messages twice.
    logging.root.addHandler(silent := logging.NullHandler())
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(logging.NOTSET)
        logging.root.removeHandler(silent)
