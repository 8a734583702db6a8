"""The loop that runs on every load: choose columns, append derivatives, remove means."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.jit import kernel


@kernel
def qualify(source: Floats, columns: Ints, taps: Floats, inputs: Ints, centred: int, out: Floats) -> bool:
    """Fill `out` (frames, blocks * width), and say whether all of it is finite.

    `columns` (stored blocks, width) picks the first blocks from `source`. Each further block k is
    block `inputs[k]` filtered along time by `taps[k]`, with the end frames repeated. The first
    `centred` columns lose their mean.
    """
    frames = len(source)
    stored, width = columns.shape
    reach = taps.shape[1] // 2
    # A block is held flat, with its repeated frames, so that a filter is a few long vector loops.
    start, count = reach * width, frames * width
    blocks = np.zeros((stored + len(taps), count + 2 * start), np.float32)
    for b in range(len(blocks)):
        block = blocks[b]
        body = block[start : start + count]
        if b < stored:
            rows = body.reshape(frames, width)
            for i in range(width):
                column = columns[b, i]
                for t in range(frames):
                    rows[t, i] = source[t, column]
        else:
            before, weights = blocks[inputs[b - stored]], taps[b - stored]
            for k in range(len(weights)):
                weight, shifted = weights[k], before[k * width : k * width + count]
                if weight != 0:
                    for i in range(count):
                        body[i] += weight * shifted[i]
        for r in range(reach):
            for i in range(width):
                block[r * width + i] = body[i]
                block[start + count + r * width + i] = body[count - width + i]
    for b in range(len(blocks)):
        rows = blocks[b, start : start + count].reshape(frames, width)
        for i in range(width):
            column = b * width + i
            mean = np.float32(0)
            if column < centred:
                total = 0.0
                for t in range(frames):
                    total += rows[t, i]
                mean = np.float32(total / frames)
            for t in range(frames):
                out[t, column] = rows[t, i] - mean
    values = out.reshape(-1)
    bad = 0
    for i in range(len(values)):
        bad += not abs(values[i]) < np.inf
    return bad == 0
