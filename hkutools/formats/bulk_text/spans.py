"""Vectorised parsing of numbers and words in text, with no Python object for each and without numba.

A span is a pair of offsets. Its bytes are loaded eight at a time, as one little-endian integer.
"""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Floats, Ints

_MARGIN = 16  # the longest span that is loaded
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
_POWERS = 10 ** np.arange(_MARGIN + 1)
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for multiplicative hashing


def _each_byte(value: int) -> np.uint64:
    return np.uint64(value * 0x0101010101010101)


class Spans:
    """A text whose spans can be parsed as numbers or hashed as words."""

    def __init__(self, text: bytes) -> None:
        padded = bytes(_MARGIN) + text + bytes(_MARGIN)
        self._codes = np.frombuffer(padded, np.uint8)[_MARGIN:]
        self._eights = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))

    def keys(self, starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
        """Each span's first eight bytes and its next eight, with zeros after its end."""
        lengths = stops - starts
        head = self._eights[starts + _MARGIN] & _LOW_BYTES[np.minimum(lengths, 8)]
        tail = self._eights[starts + _MARGIN + 8] & _LOW_BYTES[np.clip(lengths - 8, 0, 8)]
        return head, tail

    def whole_numbers(self, starts: Ints, stops: Ints) -> Ints:
        """The value of each span of 1 to 16 digits, and -1 for any other."""
        lengths = stops - starts
        numbers = self._last_digits(stops, np.clip(lengths, 0, 8))
        if lengths.max(initial=0) > 8:
            high = self._last_digits(stops - 8, np.clip(lengths - 8, 0, 8))
            numbers = np.where((high | numbers) < 0, -1, high * _POWERS[8] + numbers)
        numbers[(lengths < 1) | (lengths > 16)] = -1
        return numbers

    def _last_digits(self, stops: Ints, counts: Ints) -> Ints:
        digits = (self._eights[stops + _MARGIN - 8] ^ _each_byte(ord("0"))) & ~_LOW_BYTES[8 - counts]
        is_wrong = ((digits + _each_byte(0x80 - 10)) | digits) & _each_byte(0x80) != 0
        # Neighbours are joined three times: into numbers of two digits, of four, and of eight.
        for width, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0x00000000FFFFFFFF)):
            digits = (digits * np.uint64(10**width) + (digits >> np.uint64(8 * width))) & np.uint64(mask)
        return np.where(is_wrong, -1, digits.view(np.int64))

    def decimals(self, starts: Ints, stops: Ints) -> Floats:
        """The value of each span such as -1.25, with one digit before its point, correctly rounded; or else NaN."""
        is_negative = self._codes[starts] == ord("-")
        starts = starts + is_negative
        units = self._codes[starts] - np.uint8(ord("0"))
        fraction = self.whole_numbers(starts + 2, stops)
        places = np.clip(stops - starts - 2, 0, _MARGIN)
        is_plain = (units <= 9) & (self._codes[starts + 1] == ord(".")) & (fraction >= 0) & (places < 15)
        size = (units * _POWERS[places] + fraction) / _POWERS[places]
        return np.where(is_plain, np.where(is_negative, -size, size), np.nan)


class WordTable:
    """A hash table from words to their ids. It misses words of over 16 bytes, and a few that collide."""

    def __init__(self, words: Sequence[bytes]) -> None:
        lengths = np.array([*map(len, words), 0])  # an empty word fills the empty slots
        stops = np.cumsum(lengths)
        self._head, self._tail = Spans(b"".join(words)).keys(stops - lengths, stops)
        bits = (16 * len(lengths)).bit_length()
        self._shift = np.uint64(64 - bits)
        self._slots = np.full(2**bits, -1, np.int32)
        short = np.flatnonzero(lengths[:-1] <= _MARGIN)
        self._slots[self._slot(self._head[short], self._tail[short])] = short

    def _slot(self, head: Ints, tail: Ints) -> Ints:
        return ((head * _SCRAMBLE + tail) * _SCRAMBLE >> self._shift).view(np.int64)

    def ids(self, spans: Spans, starts: Ints, stops: Ints) -> Ints:
        """Each span's word id, or -1 if it was not found. The text must hold no NUL."""
        head, tail = spans.keys(starts, stops)
        ids = self._slots[self._slot(head, tail)]
        is_found = (self._head[ids] == head) & (self._tail[ids] == tail) & (stops - starts <= _MARGIN)
        return np.where(is_found, ids, -1)
