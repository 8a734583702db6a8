"""Converts whole tables of numbers to and from the text and binary forms of model files, in array operations.

HTK writes every number as d.dddddde+dd, so the digits stand at fixed distances from the "e".
"""

import functools

import numpy as np

from hkutools.arrays import Bools, Floats, Ints

# Numbers handled at once: few enough for the temporary arrays to stay in the cache.
_BLOCK = 16384


def parse_binary_rows(data: bytes, starts: Ints, size: int, byte_order: str = ">") -> Floats:
    """Read a row of `size` four-byte floats at each offset, as (rows, size)."""
    at_every_byte = np.ndarray((len(data) - 4 * size + 1, size), f"{byte_order}f4", data, strides=(1, 4))
    rows = np.empty((len(starts), size))
    step = max(1, _BLOCK // size)
    with np.errstate(invalid="ignore"):
        for first in range(0, len(starts), step):
            rows[first : first + step] = at_every_byte[starts[first : first + step]]
    return rows


def parse_text_rows(data: bytes, starts: Ints, ends: Ints, size: int) -> tuple[Floats, Bools]:
    """Read a row from each of some ascending spans of text. Also returns which rows were read.

    A row that is not in HTK's own layout is left unset, for the caller to read in a slower way.
    """
    rows = np.empty((len(starts), size))
    done = np.zeros(len(starts), bool)
    # The margins keep every look around an "e" inside the data.
    candidates = np.flatnonzero((ends - starts >= 13 * size - 1) & (starts >= 16) & (ends <= len(data) - 8))
    step = max(1, _BLOCK // size)
    for first in range(0, len(candidates), step):
        block = candidates[first : first + step]
        rows[block], done[block] = _parse_block(data, starts[block], ends[block], size)
    return rows, done


def _parse_block(data: bytes, starts: Ints, ends: Ints, size: int) -> tuple[Floats, Bools]:
    """Treat the 16 bytes around each "e" as integers, and check and convert all their characters at once."""
    text = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(text[starts[0] : ends[-1]] == ord("e")) + starts[0]
    if not len(marks):
        return np.zeros((len(starts), size)), np.zeros(len(starts), bool)
    at = marks.take(np.searchsorted(marks, starts)[:, None] + np.arange(size), mode="clip")
    layout = np.dtype([("sign", "<u2"), ("digits", "<u8"), ("e", "u1"), ("power", "<u4"), ("spare", "u1")])
    fields = np.ndarray((len(data) - 15,), "V16", data, strides=(1,))[at - 10].view(layout)

    negative = fields["sign"] == 0x2D20  # " -"
    good = negative | (fields["sign"] >> 8 == ord(" "))
    # After these, a digit's byte holds its value, and the bytes of "." and "+" hold 0.
    digits = fields["digits"] ^ np.uint64(0x3030303030302E30)
    power = fields["power"] & np.uint32(0xFFFFFF) ^ np.uint32(0x30302B)
    # Adding 0x76 sets a byte's top bit if it is above 9.
    good &= ((digits + np.uint64(0x7676767676767F76)) | digits) & np.uint64(0x8080808080808080) == 0
    good &= ((power + np.uint32(0x767600)) | power) & np.uint32(0x8080F9) == 0
    exponent = (power >> 8 & 15) * 10 + (power >> 16 & 15)
    scale = _scales().take(exponent + (power & 6) * 128, mode="clip")
    good &= scale > 0

    # The numbers must fill the span, one space apart, with at most a line end after them.
    good[:, 0] &= at[:, 0] - negative[:, 0] == starts + 8
    good[:, 1:] &= np.diff(at) - negative[:, 1:] == 13
    spare = ends - (at[:, -1] + 4)
    ended = (spare >= 1) & (spare <= 2) & (text[ends - 1] == 10) & (text[at[:, -1] + 4] <= 32)

    # Move the first digit over the point, then add up pairs, fours and eights of digits.
    digits += (digits & np.uint64(0xFF)) * np.uint64(255)
    digits = (digits * np.uint64(10 << 8 | 1) >> np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
    digits = (digits * np.uint64(100 << 16 | 1) >> np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
    digits = digits * np.uint64(10000 << 32 | 1) >> np.uint64(32)
    return digits.view(np.int64) / (scale * (1 - 2 * negative.view(np.int8))), good.all(axis=1) & ended


@functools.cache
def _scales() -> Floats:
    """The divisor for each exponent, where a float holds it exactly; otherwise -1."""
    table = np.full(1024, -1.0)
    table[:7] = [10 ** (6 - power) for power in range(7)]
    minus = (ord("-") ^ ord("+")) * 128
    table[minus : minus + 17] = [float(10 ** (6 + power)) for power in range(17)]
    return table


def format_text_rows(rows: Floats) -> list[bytes]:
    """Format each row of finite numbers as a line of " %e" fields, after rounding to single precision."""
    heads, triples, tails, scales = _pieces()
    size = rows.shape[1]
    lines: list[bytes] = []
    step = max(1, _BLOCK // size)
    for first in range(0, len(rows), step):
        values = rows[first : first + step].astype(np.float32).astype(np.float64)
        magnitude = np.abs(values)
        power = np.floor(np.log10(np.where(magnitude > 0, magnitude, 1.0))).astype(np.intp) + 50
        digits = np.rint(magnitude * scales[power]).astype(np.uint32)
        carried = digits == 10**7
        digits[carried] = 10**6
        thousands, head = digits // 1000, digits // 10**6
        # Four bytes to a piece; the NULs that pad them are then deleted.
        text = np.empty((len(values), 4 * size + 1), "<u4")
        text[:, 0:-1:4] = heads.take(head + 10 * np.signbit(values))
        text[:, 1::4] = triples.take(thousands - head * 1000)
        text[:, 2::4] = triples.take(digits - thousands * 1000)
        text[:, 3::4] = tails.take(power + carried)
        text[:, -1] = ord("\n")
        lines += text.tobytes().translate(None, b"\0").splitlines(keepends=True)
    return lines


@functools.cache
def _pieces() -> tuple[Ints, Ints, Ints, Floats]:
    """The text for each sign and first digit, each three digits and each exponent; and each exponent's scale."""
    heads = b"".join(b" %s%d." % (sign, digit) for sign in (b"\0", b"-") for digit in range(10))
    triples = b"".join(b"%03d\0" % number for number in range(1000))
    tails = b"".join(b"e%+03d" % power for power in range(-50, 50))
    scales = np.array([float(f"1e{6 - power}") for power in range(-50, 50)])
    return np.frombuffer(heads, "<u4"), np.frombuffer(triples, "<u4"), np.frombuffer(tails, "<u4"), scales


def format_binary_rows(rows: Floats, byte_order: str = ">") -> list[bytes]:
    """Format each row as four-byte floats."""
    lines: list[bytes] = np.ascontiguousarray(rows, f"{byte_order}f4").view(f"V{4 * rows.shape[1]}").ravel().tolist()
    return lines
