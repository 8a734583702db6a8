"""The loop that runs on every load: choose columns, append derivatives, remove means."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inner, kernel


@inner
def _qualify_one(source: Floats, columns: Ints, taps: Floats, inputs: Ints, centred: int, out: Floats) -> bool:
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
                column = np.uint64(columns[b, i])  # unsigned, so numba does not test for a negative index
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
    sums = np.zeros(width)
    if centred:
        statics = blocks[0, start : start + count].reshape(frames, width)
        for t in range(frames):
            for i in range(centred):
                sums[i] += statics[t, i]
    means = (sums / frames).astype(np.float32)
    for b in range(len(blocks)):
        rows = blocks[b, start : start + count].reshape(frames, width)
        for i in range(width):
            column, mean = np.uint64(b * width + i), means[i] if b == 0 else np.float32(0)
            for t in range(frames):
                out[t, column] = rows[t, i] - mean
    values = out.reshape(-1)
    bad = False
    for i in range(len(values)):
        bad |= values[i] - values[i] != 0
    return not bad


@kernel
def qualify(source: Floats, starts: Ints, columns: Ints, taps: Floats, inputs: Ints, centred: int, out: Floats) -> bool:
    """Convert each utterance, rows starts[u]:starts[u + 1] of `source`, into `out`; say whether all is finite.

    `source` is (frames, stored size), `starts` (utterances + 1,), `columns` (stored blocks, width), `taps`
    (new blocks, length), `inputs` (new blocks,) and `out` (frames, blocks * width).
    """
    finite = True
    for u in range(len(starts) - 1):
        rows = slice(starts[u], starts[u + 1])
        finite &= _qualify_one(source[rows], columns, taps, inputs, centred, out[rows])
    return finite
