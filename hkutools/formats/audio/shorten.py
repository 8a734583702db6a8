"""A decoder for shorten (Robinson, 1994), the lossless compression inside many of the LDC's SPHERE files.

FFmpeg decodes only its 16-bit samples, and telephone corpora such as Switchboard hold µ-law ones.
"""

from collections.abc import Iterator

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.file_slices import Contents
from hkutools.runtime.compiled.jit import inner, kernel
from hkutools.runtime.files import PathLike

_MAGIC = b"ajkg"
_WINDOW = 1 << 18  # bytes that are decoded at once; no valid block is longer
_MOST_CHANNELS, _LONGEST_BLOCK, _HIGHEST_ORDER, _MOST_MEANS = 16, 1 << 14, 64, 64
_ROWS = 1 << 16  # samples of each channel that are returned at once

# File types. Of the two for µ-law, the second tells minus zero from zero.
_MU_LAW, _SIGNED_BIG, _SIGNED_LITTLE, _MU_LAW_WITH_MINUS_ZERO = 0, 3, 5, 8
# Commands. Those below 4 predict a block with a polynomial of that order.
_QUIT, _BLOCK_SIZE, _BIT_SHIFT, _LPC, _ZERO, _VERBATIM = range(4, 10)
_LPC_BITS = 5  # the fraction bits of a predictor's coefficient
_MOST_SHIFT = 12
# The decoder's state: the position in bits, the block size, the bit shift, the channel that is next, and the status.
_POSITION, _SIZE, _SHIFT, _CHANNEL, _STATUS = range(5)
_RUNNING, _ENDED, _DAMAGED = range(3)


def shorten_blocks(data: Contents, start: int, path: PathLike) -> Iterator[Floats]:
    """Decode the stream that begins at byte `start`, as (samples, channels) blocks with full scale at 1."""
    head = bytes(data[start : start + 1024])
    if not head.startswith(_MAGIC) or head[4:5] not in (b"\1", b"\2"):
        raise HkuError("damaged: its header says shorten, but no shorten data of version 1 or 2 follows", path)
    version, state = head[4], np.array([40, 0, 0, 0, _RUNNING])
    file_type, channels, size, order, n_means = _header(np.frombuffer(head, np.uint8), state).tolist()
    if file_type not in (_MU_LAW, _SIGNED_BIG, _SIGNED_LITTLE, _MU_LAW_WITH_MINUS_ZERO):
        raise HkuError(f"shorten's sample type {file_type} is not supported; unpack the file with sph2pipe", path)
    if state[_STATUS] or not 1 <= channels <= _MOST_CHANNELS or order > _HIGHEST_ORDER or n_means > _MOST_MEANS:
        raise HkuError("damaged: its shorten header makes no sense", path, byte=start)
    state[_SIZE] = size
    history, means = np.zeros((channels, max(order, 3)), np.int64), np.zeros((channels, n_means), np.int64)
    values, shifts = np.zeros((2, _ROWS + _LONGEST_BLOCK, channels), np.int64)
    while state[_STATUS] == _RUNNING:
        start, state[_POSITION] = start + int(state[_POSITION]) // 8, state[_POSITION] % 8
        window = np.frombuffer(bytes(data[start : start + (1 + channels) * _WINDOW]), np.uint8)
        rows = _decode(window, state, version, history, means, values, shifts)
        if state[_STATUS] == _DAMAGED:
            at = min(start + int(state[_POSITION]) // 8, len(data))
            raise HkuError("truncated or damaged: its shorten data cannot be decoded", path, byte=at)
        yield _samples(values[:rows], shifts[:rows], file_type)


def _samples(values: Ints, shifts: Ints, file_type: int) -> Floats:
    if file_type in (_SIGNED_BIG, _SIGNED_LITTLE):
        linear = np.clip(values << shifts, -32768, 32767)
    else:
        # A value is the rank of a µ-law magnitude, among those that the block's bit shift allows.
        ranks = np.where(values < 0, -values - (file_type == _MU_LAW_WITH_MINUS_ZERO), values)
        linear = np.sign(values) * _mu_law_magnitudes()[shifts, np.minimum(ranks, 127)]
    samples: Floats = linear.astype(np.float32) / np.float32(32768)
    return samples


def _mu_law_magnitudes() -> Ints:
    """(shifts, 128): for each bit shift, the 16-bit sizes of the µ-law codes that have that many low zero bits."""
    segment, step = np.divmod(np.arange(128), 16)
    sizes = (8 * step + 132 << segment) - 132  # as ITU-T G.711 expands them
    # Shorten counts zero bits on this scale, which leaves out µ-law's bias in the top three segments.
    scale = (16 + step << segment) - 16 * (segment < 5)
    allowed = (sizes[scale % (1 << shift) == 0] for shift in range(_MOST_SHIFT + 1))
    return np.array([np.pad(own, (0, 128 - len(own))) for own in allowed])


@inner
def _unsigned(data: Ints, state: Ints, bits: int) -> int:
    """Read a Rice code: the high part in unary, and then `bits` low bits. Past the end, the status is set."""
    position, end, value = state[_POSITION], 8 * len(data), 0
    while position < end and not data[position >> 3] >> 7 - (position & 7) & 1:
        position += 1
        value += 1
    if position + bits >= end or bits > 31:
        state[_STATUS] = _DAMAGED
        return 0
    for at in range(position + 1, position + 1 + bits):
        value = 2 * value + (int(data[at >> 3]) >> 7 - (at & 7) & 1)
    state[_POSITION] = position + 1 + bits
    return value


@inner
def _signed(data: Ints, state: Ints, bits: int) -> int:
    value = _unsigned(data, state, bits + 1)
    return -1 - (value >> 1) if value & 1 else value >> 1


@inner
def _long(data: Ints, state: Ints) -> int:
    return _unsigned(data, state, _unsigned(data, state, 2))


@kernel
def _header(data: Ints, state: Ints) -> Ints:
    """The file type, channels, block size, highest predictor order and number of means."""
    fields = np.zeros(5, np.int64)
    for field in range(5):
        fields[field] = _long(data, state)
    for _ in range(min(_long(data, state), len(data))):
        _unsigned(data, state, 7)
    return fields


@inner
def _quotient(total: int, count: int) -> int:
    """Division that rounds towards zero, as shorten's does."""
    return total // count if total >= 0 else -(-total // count)


@kernel
def _decode(data: Ints, state: Ints, version: int, history: Ints, means: Ints, values: Ints, shifts: Ints) -> int:
    """Decode whole blocks of every channel into `values` and `shifts`, and return the number of rows filled."""
    channels, reach = history.shape
    rows = 0
    while state[_STATUS] == _RUNNING and (state[_CHANNEL] or (rows < _ROWS and state[_POSITION] < 8 * _WINDOW)):
        command, size, channel = _unsigned(data, state, 2), state[_SIZE], state[_CHANNEL]
        if state[_STATUS] or command > _VERBATIM or not 1 <= size <= _LONGEST_BLOCK or state[_SHIFT] > _MOST_SHIFT:
            state[_STATUS] = _DAMAGED
        elif command == _QUIT:
            state[_STATUS] = _ENDED
        elif command == _BLOCK_SIZE:
            state[_SIZE] = _long(data, state)
        elif command == _BIT_SHIFT:
            state[_SHIFT] = _unsigned(data, state, 2)
        elif command == _VERBATIM:
            for _ in range(min(_unsigned(data, state, 5), len(data))):
                _unsigned(data, state, 8)
        else:
            block = _block(data, state, command, version, history[channel], means[channel])
            for row in range(size):
                values[rows + row, channel], shifts[rows + row, channel] = block[reach + row], state[_SHIFT]
            state[_CHANNEL] = (channel + 1) % channels
            if channel == channels - 1:
                rows += size
    return rows


@inner
def _block(data: Ints, state: Ints, command: int, version: int, history: Ints, means: Ints) -> Ints:
    """One channel's next block, after its `history`. That and the `means` of its last blocks are brought up to date."""
    reach, size, is_rounded = len(history), state[_SIZE], int(version > 1)
    block, weights = np.zeros(reach + size, np.int64), np.zeros(reach, np.int64)
    for at in range(reach):
        block[at] = history[at]
    offset = 0
    if len(means):
        offset = _quotient(int(means.sum()) + is_rounded * (len(means) // 2), len(means)) >> is_rounded * state[_SHIFT]
    if command != _ZERO:
        bits = _unsigned(data, state, 3)
        order = _unsigned(data, state, 2) if command == _LPC else command
        if order > reach:
            state[_STATUS] = _DAMAGED
            return block
        fraction_bits, rounding = (_LPC_BITS, is_rounded << _LPC_BITS) if command == _LPC else (0, 0)
        for lag in range(order):
            if command == _LPC:
                weights[lag] = _signed(data, state, _LPC_BITS)
            else:  # binomial coefficients of alternating sign
                weights[lag] = -weights[lag - 1] * (order - lag) // (lag + 1) if lag else order
        for at in range(reach, reach + size):
            prediction = rounding
            for lag in range(order):
                prediction += weights[lag] * (block[at - 1 - lag] - offset)
            block[at] = _signed(data, state, bits) + (prediction >> fraction_bits) + offset
    for at in range(len(means) - 1):
        means[at] = means[at + 1]
    if len(means):
        means[-1] = _quotient(block[reach:].sum() + is_rounded * (size // 2), size) << is_rounded * state[_SHIFT]
    for at in range(reach):
        history[at] = block[size + at]
    return block
