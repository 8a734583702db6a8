"""An encoder's ONNX model, loaded into onnxruntime."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.native.encoder import EncoderInfo
from hkutools.runtime.extras import install_advice

# Attention costs the square of a window's length in time and memory, so no window is longer than this.
_MAX_WINDOW_SECONDS = 30
_OVERLAP_SHARE = 0.2  # neighbouring windows overlap by this share of the longest window
# These run a model on this machine's GPU. onnxruntime lists other providers too, one of which is a network service.
_GPU_PROVIDERS = ("CUDAExecutionProvider", "MIGraphXExecutionProvider", "DmlExecutionProvider")


class EncoderSession:
    """Runs an encoder on recordings of any length. Threads may share one."""

    def __init__(self, info: EncoderInfo, model: bytes, path: str) -> None:
        self.info, self._path = info, path
        self._session = _load(model, path)
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type != "tensor(float)" or len(inputs[0].shape) not in (1, 2):
            found = ", ".join(f"{one.type} {one.shape}" for one in inputs) or "nothing"
            raise HkuError(f"an encoder takes one float32 tensor of samples, and this model takes {found}", path)
        self._input = inputs[0]
        self._output_name = self._session.get_outputs()[0].name
        self._window_frames = min(info.max_samples, _MAX_WINDOW_SECONDS * info.sample_rate) // info.frame_shift

    def encode(self, samples: Floats) -> Iterator[Floats]:
        """Yield the frames (frames, width) of samples between -1 and 1, a window at a time.

        The windows of a long recording overlap, and each frame comes from the one in which it has more context.
        """
        shift = self.info.frame_shift
        frames = -(-len(samples) // shift)
        if frames <= self._window_frames:
            yield self.run(samples)
            return
        margin = max(1, int(self._window_frames * _OVERLAP_SHARE / 2))
        # Equal parts, so that the last window is not a scrap with little context.
        count = -(-frames // (self._window_frames - 2 * margin))
        for start, end in itertools.pairwise(frames * part // count for part in range(count + 1)):
            first = max(0, start - margin)
            encoded = self.run(samples[first * shift : (end + margin) * shift])
            if end < frames and len(encoded) < end - first:
                raise self._wrong_count(len(encoded), end + margin - first)
            yield encoded[start - first : end - first]

    def run(self, samples: Floats) -> Floats:
        """The model's frames (frames, width) for one window of samples."""
        shaped = samples.astype(np.float32).reshape((1, -1) if len(self._input.shape) == 2 else -1)
        try:
            (output,) = self._session.run([self._output_name], {self._input.name: shaped})
        except Exception as error:  # onnxruntime's errors share no narrower class
            raise HkuError(f"the encoder fails on {len(samples)} samples: {_cause(error)}", self._path) from None
        frames = np.asarray(output)
        if frames.ndim == 3 and len(frames) == 1:
            frames = frames[0]
        if frames.ndim != 2 or frames.dtype.kind != "f" or not frames.size:
            problem = f"this model gives {frames.dtype} {list(frames.shape)} for {len(samples)} samples"
            raise HkuError(f"an encoder gives floats of the shape [frames, width], and {problem}", self._path)
        expected = len(samples) // self.info.frame_shift
        # A frame needs the samples on both sides of its centre, so some may be missing at the end.
        if abs(len(frames) - expected) > 2 + 2 * self.info.frame_offset // self.info.frame_shift:
            raise self._wrong_count(len(frames), expected)
        if not np.isfinite(frames).all():
            raise HkuError("the encoder gives values that are not finite; export it again", self._path)
        return frames.astype(np.float32, copy=False)

    def _wrong_count(self, found: int, expected: int) -> HkuError:
        problem = f"the encoder gives {found} frames where its frame_shift of {self.info.frame_shift} means {expected}"
        return HkuError(f"{problem}; correct its metadata", self._path)


def _load(model: bytes, path: str) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise HkuError(f"an encoder needs onnxruntime; {install_advice('encoder')}", path) from None
    options = onnxruntime.SessionOptions()
    # Utterances are shared out among our own threads, which keeps the result independent of their number.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # Every utterance has another length, and an arena or a plan for each would only grow.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    options.log_severity_level = 4  # errors come as exceptions
    gpus = [name for name in _GPU_PROVIDERS if name in onnxruntime.get_available_providers()]
    try:
        return onnxruntime.InferenceSession(model, options, providers=[*gpus, "CPUExecutionProvider"])
    except Exception as error:
        raise HkuError(f"onnxruntime cannot load it: {_cause(error)}; export it again", path) from None


def _cause(error: Exception) -> str:
    """onnxruntime's message on one line, without the error code before it."""
    return " ".join(str(error).split(" : ", 3)[-1].split())[:300]
