"""A small time-delay neural network (TDNN) that tells speech from music and noise, whatever their level.

It looks only at the telephone band, so one set of weights serves every sample rate. `hkutools.training.vad` trains it.
"""

from functools import cache
from importlib import resources

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkutools.arrays import Floats

type Weights = dict[str, Floats]

STEP_SECONDS = 0.04  # between two outputs, and the length of a frame; there are two frames to a step
STRETCH_STEPS = 100  # the input is normalised over this many steps at most
DILATIONS = (1, 2, 4, 8)  # of the residual layers, which together see 0.6 s to each side
WEIGHTS_FILE = "speech_detector.npz"
WEIGHTS_VERSION = 1

# In FFT bins of 25 Hz. Single bins resolve a voice's harmonics up to 1300 Hz, and wider bands go on to 3700 Hz.
_BAND_EDGES = np.concatenate([np.arange(4, 52), np.rint(np.geomspace(52, 148, 17)).astype(int)])
N_BANDS = len(_BAND_EDGES) - 1
N_INPUTS = 3 * 2 * N_BANDS  # three frames, each in two forms
_FLOOR = 1e-6  # of the highest power; it makes digital silence look like any other


def speech_log_odds(samples: Floats, rate: float) -> Floats:
    """The log odds that there is speech in each step of `STEP_SECONDS`. Audio shorter than two steps gives none."""
    powers = band_powers(samples, rate)
    steps = max(len(powers) - 1, 0) // 2
    log_odds = np.zeros(steps, np.float32)
    margin = sum(DILATIONS)
    for first in range(0, steps, STRETCH_STEPS - 2 * margin):
        start = max(min(first - margin, steps - STRETCH_STEPS), 0)
        inputs = network_inputs(powers[None, 2 * start : 2 * (start + STRETCH_STEPS) + 1])
        outputs = layer_outputs(_weights(), inputs)[-1][0, first - start :, 0]
        log_odds[first : first + len(outputs)] = outputs
    return log_odds


def band_powers(samples: Floats, rate: float) -> Floats:
    """The power spectra (..., frames, bands) of samples (..., samples), with frames that overlap by half."""
    size = round(STEP_SECONDS * rate)
    if samples.shape[-1] < size:
        return np.zeros((*samples.shape[:-1], 0, N_BANDS), np.float32)
    starts = np.arange(0, samples.shape[-1] - size + 0.5, STEP_SECONDS * rate / 2).round().astype(int)
    frames = sliding_window_view(samples, size, axis=-1)[..., np.minimum(starts, samples.shape[-1] - size), :]
    spectra = np.fft.rfft(frames * np.hanning(size).astype(np.float32))[..., : _BAND_EDGES[-1]]
    powers: Floats = (spectra.real**2 + spectra.imag**2) @ _band_weights()[: spectra.shape[-1]]
    return powers


def network_inputs(powers: Floats) -> Floats:
    """The inputs (stretches, steps, N_INPUTS) from band powers (stretches, frames, bands).

    Each log spectrum is given twice: less its band's mean over time, and relative to the stretch's peak.
    """
    peaks = np.maximum(powers.max(axis=(1, 2), keepdims=True), np.float32(1e-20))
    logs = np.log(powers / peaks + np.float32(_FLOOR))
    frames = np.concatenate([(logs - logs.mean(axis=1, keepdims=True)) / 2, (logs + 8) / 4], axis=2)
    end = (frames.shape[1] - 1) // 2 * 2
    return np.concatenate([frames[:, lag : end + lag : 2] for lag in range(3)], axis=2)


def layer_outputs(weights: Weights, inputs: Floats) -> list[Floats]:
    """Each layer's output (stretches, steps, size). The last has size 1, and is the log odds of speech."""
    outputs = [np.maximum(_affine(weights, "input", inputs), 0)]
    outputs.append(np.maximum(_affine(weights, "hidden", outputs[-1]), 0))
    for dilation in DILATIONS:
        change = _affine(weights, f"context{dilation}", with_context(outputs[-1], dilation))
        outputs.append(outputs[-1] + np.maximum(change, 0))
    return [*outputs, _affine(weights, "output", outputs[-1])]


def with_context(values: Floats, dilation: int) -> Floats:
    """Each step's values between those of the steps `dilation` before and after it, which are zero past the ends."""
    size = values.shape[2]
    spliced = np.zeros((*values.shape[:2], 3 * size), values.dtype)
    spliced[:, dilation:, :size] = values[:, :-dilation]
    spliced[:, :, size : 2 * size] = values
    spliced[:, :-dilation, 2 * size :] = values[:, dilation:]
    return spliced


def _affine(weights: Weights, layer: str, values: Floats) -> Floats:
    flat: Floats = values.reshape(-1, values.shape[2]) @ weights[layer] + weights[f"{layer}_bias"]
    return flat.reshape(*values.shape[:2], -1)


@cache
def _band_weights() -> Floats:
    """(bins, bands) that averages the bins of each band."""
    bins = np.arange(_BAND_EDGES[-1])[:, None]
    inside = (bins >= _BAND_EDGES[:-1]) & (bins < _BAND_EDGES[1:])
    averages: Floats = (inside / inside.sum(axis=0)).astype(np.float32)
    return averages


@cache
def _weights() -> Weights:
    with resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files if name != "version"}
