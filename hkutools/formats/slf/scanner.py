"""Compiled loops over the bytes of an SLF file: where its fields are, and what they hold."""

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, kernel, unsigned

# The fields of nodes and arcs that matter. HTK goes by a name's first letter, so that lm= and language= are both l=.
LETTERS = "IJSEtvalrWLd"
NODE, ARC, _LAST_NUMBER, _ALIGNMENT = (LETTERS.index(letter) for letter in "IJrd")
_COLUMN = np.array([LETTERS.find(chr(code)) for code in range(256)], np.int8)
_IN_NAME = np.array([chr(code).isalnum() or chr(code) == "_" for code in range(256)]) & (np.arange(256) < 128)
_POWERS = np.array([float(10**power) for power in range(16)])
_NEWLINE, _SPACE, _HASH, _POINT, _EQUALS, _BACKSLASH, _COLON, _PLUS, _MINUS, _ZERO, _NINE = b"\n #.=\\:+-09"
_QUOTE, _APOSTROPHE, _TAB, _RETURN = b"\"'\t\r"
BINARY = ord("~")  # in place of =, before four bytes


@inline
def _is_space(byte: int) -> bool:
    """Whether a byte is white space, which includes the end of a line."""
    return byte <= _SPACE and (byte == _SPACE or _TAB <= byte <= _RETURN)


@inline
def _value_end(data: Ints, at: int) -> int:
    """Return the offset after the text value that starts at `at`. A quote that is never closed is part of the value."""
    first = data[unsigned(at)]
    if first in (_QUOTE, _APOSTROPHE):
        end = at + 1
        while data[end] != first and data[end] != _NEWLINE:
            end += 2 if data[end] == _BACKSLASH and data[end + 1] != _NEWLINE else 1
        if data[end] == first and _is_space(data[end + 1]):
            return end + 1
    while not _is_space(data[unsigned(at)]):
        if data[unsigned(at)] == _BACKSLASH and data[at + 1] != _NEWLINE:
            at += 1
        at += 1
    return at


@inline
def _long_name_counts(column: int, byte: int) -> bool:
    """Whether a long name stands for its first letter, given its value's first byte. Other programs add their own."""
    if column <= ARC:
        return False
    if column <= _LAST_NUMBER:
        return _ZERO <= byte <= _NINE or byte in (_PLUS, _MINUS, _POINT)
    return column != _ALIGNMENT or byte == _COLON


@kernel
def find_fields(data: Ints, line_starts: Ints, values: Ints) -> tuple[int, int]:
    """Note where each line and each value starts.

    data         (bytes,) the file, which ends with a newline
    line_starts  (lines,) out: the offset of each line's first field or full stop; stays -1 if it has neither
    values       (len(LETTERS), lines) out: the offset of each field's value; stays 0 if the line lacks it

    Returns the number of lines read, and the offset of the text that is no field, or -1 if all was read.
    """
    at = 0
    line = 0
    while at < len(data):
        byte = data[unsigned(at)]
        if _is_space(byte):
            line += byte == _NEWLINE
            at += 1
            continue
        starts_line = line_starts[line] < 0
        if starts_line and byte != _HASH:
            line_starts[line] = at
        if byte == _HASH or (byte == _POINT and starts_line):
            while data[at] != _NEWLINE:
                at += 1
            continue
        name = at
        while _IN_NAME[data[unsigned(at)]]:
            at += 1
        value = at + 1
        binary = data[unsigned(at)] == BINARY and value + 4 < len(data)
        if at == name or not (binary or (data[unsigned(at)] == _EQUALS and not _is_space(data[unsigned(value)]))):
            return line, name
        column = _COLUMN[byte]
        if column >= 0 and (at == name + 1 or _long_name_counts(column, data[value])):
            if binary and column > _LAST_NUMBER:
                return line, name
            values[unsigned(column), unsigned(line)] = value
        at = value + 4 if binary else _value_end(data, value)
    return line, -1


@kernel
def plain_numbers(data: Ints, offsets: Ints, absent: float) -> Floats:
    """Parse the numbers at `offsets` (rows,), with `absent` for an offset of 0.

    A decimal of up to 15 digits is one division of exact numbers, so it is rounded correctly. Any other gives NaN.
    """
    numbers = np.full(len(offsets), absent)
    for row, offset in enumerate(offsets):
        if offset == 0:
            continue
        numbers[row] = np.nan
        if data[offset - 1] == BINARY:
            continue
        negative = data[offset] == _MINUS
        at = offset + negative
        whole = 0
        digits = 0
        point = -1
        while digits < len(_POWERS):
            byte = data[unsigned(at)]
            if _ZERO <= byte <= _NINE:
                whole = 10 * whole + byte - _ZERO
                digits += 1
            elif byte == _POINT and point < 0:
                point = digits
            else:
                if digits and _is_space(byte):
                    size = whole / _POWERS[digits - point] if point >= 0 else float(whole)
                    numbers[row] = -size if negative else size
                break
            at += 1
    return numbers


@kernel
def text_values(data: Ints, offsets: Ints) -> Ints:
    """Gather the text values at `offsets` (rows,), each followed by a newline. An offset of 0 gives none."""
    size = len(offsets)
    for offset in offsets:
        if offset:
            size += _value_end(data, offset) - offset
    text = np.empty(size, np.uint8)
    size = 0
    for offset in offsets:
        if offset:
            for at in range(offset, _value_end(data, offset)):
                text[size] = data[at]
                size += 1
        text[size] = _NEWLINE
        size += 1
    return text
