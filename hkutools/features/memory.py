"""Audio and features that are in memory, as inputs that every stage takes in place of files."""

import numpy as np
from numpy.typing import ArrayLike

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.audio.channels import Downmix
from hkutools.formats.audio.waveform import MAX_RATE, MIN_RATE, Audio
from hkutools.formats.features import Features, require_finite
from hkutools.formats.lists.script import Source
from hkutools.model.kind import Kind

# Real samples may clip a little. Far beyond that, they are in other units.
_LOUDEST = 16.0


def held_audio(name: str, samples: ArrayLike, rate: float) -> Source:
    """An input of (samples,) or (samples, channels), whose channels are averaged.

    Real numbers have their full scale at 1, as soundfile and librosa give them. Whole numbers are 16-bit samples.
    """
    values = np.asarray(samples)
    if values.ndim == 2 and values.shape[1] > values.shape[0] > 0:
        raise HkuError(f"the shape {values.shape} has more channels than samples; transpose it", name)
    if not MIN_RATE <= rate <= MAX_RATE:
        raise HkuError(f"a sample rate of {rate:g} Hz is outside {MIN_RATE} to {MAX_RATE} Hz", name)
    return Source(name, name, held=Audio(mono_samples(name, values), 1e7 / rate))


def mono_samples(name: str, samples: ArrayLike, downmix: Downmix | None = None) -> Floats:
    """Convert what `held_audio` takes to one channel in 16-bit units. All chunks of a stream share a `downmix`."""
    values = np.asarray(samples)
    if values.dtype.kind not in "if" or values.ndim not in (1, 2) or not values.size:
        found = f"{values.dtype} of shape {values.shape}"
        raise HkuError(f"expected signed samples as (samples,) or (samples, channels), found {found}", name)
    real = values.dtype.kind == "f"
    peak = max(float(values.max()), -float(values.min()))
    if not peak <= (_LOUDEST if real else 32768):
        raise HkuError(f"a sample has the size {peak:g}; give real numbers from -1 to 1, or 16-bit integers", name)
    scaled = values.astype(np.float32).reshape(len(values), -1) * np.float32(32768 if real else 1)
    return (downmix or Downmix(None, name))(scaled)


def held_features(name: str, frames: ArrayLike, kind: Kind, period: int) -> Source:
    """An input of (frames, size). Like a file's, they are converted to TARGETKIND when they are read."""
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(frames, np.float32)
    if values.ndim != 2 or not values.size:
        raise HkuError(f"found features of shape {values.shape}; expected (frames, values), with at least one of each")
    if period <= 0:
        raise HkuError(f"the frame period is {period}; give it in units of 100 ns, as 100000 for 10 ms", name)
    require_finite(values, name)
    return Source(name, name, held=Features(values, kind.minus("CK"), period))
