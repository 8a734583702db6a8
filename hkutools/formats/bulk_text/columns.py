"""Vectorised printf: format millions of lines from arrays, one column at a time.

A column is a (rows, width) array of bytes, whose shorter rows are padded with bytes of 0.
"""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.text import encode_text

_SPACE, _ZERO, _POINT, _MINUS = np.frombuffer(b" 0.-", np.uint8)


def constant(text: str, rows: int) -> Ints:
    """A column with the same text in every row."""
    values = np.frombuffer(encode_text(text), np.uint8)
    return np.broadcast_to(values, (rows, len(values)))


def strings(texts: Sequence[str]) -> Ints:
    """A column with a row for each text. Index the result to repeat rows."""
    encoded = [encode_text(text) for text in texts]
    lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
    column = np.zeros((len(encoded), lengths.max(initial=0)), np.uint8)
    column[np.arange(column.shape[1]) < lengths[:, None]] = np.frombuffer(b"".join(encoded), np.uint8)
    return column


def numbers(values: Floats | Ints, width: int = 0, decimals: int = 0) -> Ints:
    """A column of numbers, as printf's %-{width}.{decimals}f writes them. Rounding is exact for single precision."""
    scaled = np.rint(np.abs(values, dtype=np.float64) * 10**decimals)
    largest = scaled.max(initial=0)
    if not largest < 1e15:
        return strings([f"{value:<{width}.{decimals}f}" for value in values.tolist()])
    rest = scaled.astype(np.uint32 if largest < 2**32 else np.uint64)
    places: list[Ints] = []  # from the right
    length = np.zeros(len(values), np.uint8)
    for place in range(max(len(str(int(largest))), decimals + 1)):
        if decimals and place == decimals:
            places.append(np.full(len(values), _POINT, np.uint8))
            length += 1
        shown = (rest > 0) | (place <= decimals)
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8)
        places.append((digit + _ZERO) * shown)
        length += shown
        rest = higher
    negative = np.signbit(values)
    if negative.any():
        places.append(negative * _MINUS)
        length += negative
    padding = [(length <= place) * _SPACE for place in range(length.min(initial=width), width)]
    return np.array(places[::-1] + padding).T


def raw(values: Floats | Ints) -> Ints:
    """A column of the values in binary. Each byte has 256 added, so that a 0 is not taken for padding."""
    return np.ascontiguousarray(values).view(np.uint8).reshape(len(values), values.itemsize).astype(np.uint16) + 256


def blanked(column: Ints, shown: Bools) -> Ints:
    """The column with nothing in the rows that are not shown."""
    return column * shown[:, None]


def joined(columns: Sequence[Ints]) -> bytes:
    """Join the columns side by side, and return the rows as bytes without their padding."""
    # Numbers are made a place at a time, so they are copied quickest that way round.
    table = np.empty((sum(column.shape[1] for column in columns), len(columns[0])), np.result_type(*columns))
    np.concatenate([column.T for column in columns], out=table)
    if table.dtype == np.uint8:
        return table.T.tobytes().translate(None, b"\0")
    return table.T[table.T != 0].astype(np.uint8).tobytes()
