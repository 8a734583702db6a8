"""Pre-emphasis, windowing and the real FFT in one kernel, which takes LANES frames at a time in SIMD lanes.

The transform is Cooley and Tukey's decimation in time, for real signals and in place. A spectrum of n points keeps the
real part of bin k in row k, and the imaginary part in row n - k. A row holds one value for each of the frames.
The radix is 4, with one last step of 2 if need be.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, kernel
from hkutools.runtime.compiled.simd import (
    LANES,
    add,
    fma,
    load,
    multiply,
    splat,
    sqrt,
    store,
    subtract,
    transpose,
)

_ROOT_HALF = math.sqrt(0.5)
_LINE_BYTES = 64  # the size of a CPU cache line


class Plan(NamedTuple):
    """The window, the digit-reversal order and the twiddle factors of one FFT size."""

    window: Floats  # (length,)
    rows: Ints  # (size,) the row in which each sample starts
    cosines: Floats  # (size,) cos(2 pi k / size)
    sines: Floats  # (size,)


def suits(length: int, size: int) -> bool:
    """Whether `spectra` takes frames of `length` samples, padded to `size`."""
    return length >= LANES and size >= 2 * LANES and size.bit_count() == 1


def plan_for(window: Floats, size: int) -> Plan:
    """The tables for a float32 window and a size that `suits`."""
    rows = np.zeros(1, np.int64)
    while len(rows) < size:
        radix = min(4, size // len(rows))
        # Sample i goes to part i % radix, in which it is sample i // radix.
        rows = (rows[:, None] + len(rows) * np.arange(radix)).ravel()
    angles = 2 * np.pi / size * np.arange(size)
    return Plan(window, rows, np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32))


@inline
def _get(work: Floats, row: int) -> Any:
    return load(work, row * LANES)


@inline
def _put(work: Floats, row: int, values: Any) -> None:
    store(work, row * LANES, values)


@inline
def _turned(work: Floats, first: int, part: int, k: int, cosine: float, sine: float) -> tuple[Any, Any]:
    """Bin `k` of the spectrum of `part` points that starts in row `first`, times cosine - i sine."""
    real, imaginary = _get(work, first + k), _get(work, first + part - k)
    c, s = splat(cosine), splat(sine)
    return add(multiply(c, real), multiply(s, imaginary)), subtract(multiply(c, imaginary), multiply(s, real))


@inline
def _join_real_bins(work: Floats, first: int, part: int) -> None:
    """The share of `_join_four` that comes from bins 0 and part / 2, which are real."""
    a, b = _get(work, first), _get(work, first + part)
    c, d = _get(work, first + 2 * part), _get(work, first + 3 * part)
    even, odd = add(a, c), add(b, d)
    _put(work, first, add(even, odd))
    _put(work, first + part, subtract(a, c))
    _put(work, first + 2 * part, subtract(even, odd))
    _put(work, first + 3 * part, subtract(d, b))
    if part == 1:
        return
    middle = first + part // 2
    a, b = _get(work, middle), _get(work, middle + part)
    c, d = _get(work, middle + 2 * part), _get(work, middle + 3 * part)
    odd_real = multiply(splat(_ROOT_HALF), subtract(b, d))
    odd_imaginary = multiply(splat(-_ROOT_HALF), add(b, d))
    _put(work, middle, add(a, odd_real))
    _put(work, middle + part, subtract(a, odd_real))
    _put(work, middle + 2 * part, add(odd_imaginary, c))
    _put(work, middle + 3 * part, subtract(odd_imaginary, c))


@inline
def _join_four(plan: Plan, work: Floats, first: int, part: int) -> None:
    """Make one spectrum of the four of `part` points each, a to d, that start in row `first`."""
    _join_real_bins(work, first, part)
    cosines, sines = plan.cosines, plan.sines
    stride = len(cosines) // (4 * part)
    for k in range(1, part // 2):
        angle = np.uint64(k * stride)
        twice = angle + angle
        thrice = twice + angle
        a_real, a_imaginary = _get(work, first + k), _get(work, first + part - k)
        b_real, b_imaginary = _turned(work, first + part, part, k, cosines[angle], sines[angle])
        c_real, c_imaginary = _turned(work, first + 2 * part, part, k, cosines[twice], sines[twice])
        d_real, d_imaginary = _turned(work, first + 3 * part, part, k, cosines[thrice], sines[thrice])

        # Bins k and 2 part - k come from (a + c) and (b + d).
        even_real, even_imaginary = add(a_real, c_real), add(a_imaginary, c_imaginary)
        odd_real, odd_imaginary = add(b_real, d_real), add(b_imaginary, d_imaginary)
        _put(work, first + k, add(even_real, odd_real))
        _put(work, first + 4 * part - k, add(odd_imaginary, even_imaginary))
        _put(work, first + 2 * part - k, subtract(even_real, odd_real))
        _put(work, first + 2 * part + k, subtract(odd_imaginary, even_imaginary))

        # Bins part + k and part - k come from (a - c) and -i (b - d).
        even_real, even_imaginary = subtract(a_real, c_real), subtract(a_imaginary, c_imaginary)
        odd_real, odd_imaginary = subtract(b_imaginary, d_imaginary), subtract(d_real, b_real)
        _put(work, first + part + k, add(even_real, odd_real))
        _put(work, first + 3 * part - k, add(odd_imaginary, even_imaginary))
        _put(work, first + part - k, subtract(even_real, odd_real))
        _put(work, first + 3 * part + k, subtract(odd_imaginary, even_imaginary))


@inline
def _join_two(plan: Plan, work: Floats, part: int) -> None:
    """Make the whole spectrum from its two halves, a and b, of `part` points each."""
    a, b = _get(work, 0), _get(work, part)
    _put(work, 0, add(a, b))
    _put(work, part, subtract(a, b))
    _put(work, part + part // 2, subtract(splat(0.0), _get(work, part + part // 2)))
    for k in range(1, part // 2):
        a_real, a_imaginary = _get(work, k), _get(work, part - k)
        b_real, b_imaginary = _turned(work, part, part, k, plan.cosines[k], plan.sines[k])
        _put(work, k, add(a_real, b_real))
        _put(work, 2 * part - k, add(b_imaginary, a_imaginary))
        _put(work, part - k, subtract(a_real, b_real))
        _put(work, part + k, subtract(b_imaginary, a_imaginary))


@inline
def _transform(plan: Plan, work: Floats) -> None:
    """Turn the samples in `work`, placed as `plan.rows` says, into their spectra."""
    size, part = len(plan.rows), 1
    while 4 * part <= size:
        for first in range(0, size, 4 * part):
            _join_four(plan, work, first, part)
        part *= 4
    if part < size:
        _join_two(plan, work, part)


@inline
def _take_frames(plan: Plan, samples: Floats, step: int, emphasis: float, offset: Any, work: Floats) -> None:
    """Fill `work` with the first LANES frames of `samples`, emphasised, less `offset`, windowed and padded."""
    length, size = len(plan.window), len(plan.rows)
    factor, previous = splat(emphasis), splat(0.0)
    for begin in range(0, length, LANES):
        # The last square overlaps the one before it, so as not to read past the frame.
        corner = min(begin, length - LANES)
        transpose(samples, corner, step, work, size * LANES, LANES)
        for i in range(begin, corner + LANES):
            sample, weight = _get(work, size + i - corner), splat(plan.window[np.uint64(i)])
            if i:
                weighted = multiply(subtract(sample, multiply(previous, factor)), weight)
            else:
                weighted = multiply(multiply(splat(1 - emphasis), weight), sample)
            _put(work, plan.rows[np.uint64(i)], subtract(weighted, multiply(offset, weight)))
            previous = sample
    for i in range(length, size):
        _put(work, plan.rows[np.uint64(i)], splat(0.0))


@inline
def _take_magnitudes(work: Floats, size: int, power: bool) -> None:
    """Leave in row k the magnitude of bin k over `size`, or its square."""
    zero, scale = splat(0.0), splat(1 / size)
    for k in range(size // 2 + 1):
        real = multiply(_get(work, k), scale)
        imaginary = multiply(_get(work, size - k), scale) if 0 < k < size // 2 else zero
        square = fma(real, real, multiply(imaginary, imaginary))
        _put(work, k, square if power else sqrt(square))


@kernel
def spectra(plan: Plan, samples: Floats, step: int, emphasis: float, offsets: Floats, power: bool, out: Floats) -> None:
    """Fill `out` (at least LANES frames, size / 2 + 1) with magnitude spectra over `size`, or their squares.

    Frame t starts at `samples[t * step]`. It is emphasised, loses `offsets[t]` (frames,), and is windowed.
    """
    frames, bins = out.shape
    size = len(plan.rows)
    # The spectra's rows, then a square on its way in, and room to start on a line of the cache.
    room = np.empty((size + LANES + 1) * LANES, np.float32)
    work = room[-np.int64(room.ctypes.data) % _LINE_BYTES // room.itemsize :]
    for begin in range(0, frames, LANES):
        t = min(begin, frames - LANES)  # the last group overlaps the one before it
        _take_frames(plan, samples[t * step :], step, emphasis, load(offsets, t), work)
        _transform(plan, work)
        _take_magnitudes(work, size, power)
        for first_bin in range(0, bins, LANES):
            k = min(first_bin, bins - LANES)
            transpose(work, k * LANES, LANES, out, t * bins + k, bins)
