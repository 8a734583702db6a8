"""Carrying an encoder's frames over to the frame times of HTK's features, by linear interpolation."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.native.encoder import EncoderInfo

# Frame t starts at t periods and is centred half of the usual 25 ms window later, so that times agree with MFCC's.
_HALF_WINDOW_SECONDS = 0.0125


def at_frame_rate(frames: Floats, info: EncoderInfo, period: int) -> Floats:
    """An encoder's frames (frames, width) with one every `period` units of 100 ns, up to the centre of its last."""
    step = period * 1e-7 * info.sample_rate / info.frame_shift
    first = (_HALF_WINDOW_SECONDS * info.sample_rate - info.frame_offset) / info.frame_shift
    last = len(frames) - 1
    count = max(1, 1 + int((last - first) / step + 1e-6))
    positions = np.clip(first + step * np.arange(count), 0, last)
    before = positions.astype(np.intp)
    share = (positions - before).astype(np.float32)[:, None]
    result: Floats = (1 - share) * frames[before] + share * frames[np.minimum(before + 1, last)]
    return result
