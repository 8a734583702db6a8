"""The hash-table order in which HTK lists macro names, which decides its files' layout and some results of HHEd."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hkutools.arrays import Ints

_BUCKETS = 250007
_BASE = 31


def table_order[T](items: Iterable[T], name: Callable[[T], str]) -> list[T]:
    """Sort by a hash of the name; of two that collide, the later comes first."""
    backwards = list(items)[::-1]
    if not backwards:
        return []
    buckets = _buckets([name(item) for item in backwards])
    return [backwards[index] for index in np.argsort(buckets, kind="stable").tolist()]


def _buckets(names: Sequence[str]) -> Ints:
    """Hash each name: its signed bytes as the digits of a 32-bit number in base 31, modulo the table's size."""
    encoded = [name.encode("utf-8", "surrogateescape") or b"\0" for name in names]
    lengths = np.fromiter(map(len, encoded), np.intp, len(encoded))
    ends = np.cumsum(lengths)
    digits = np.frombuffer(b"".join(encoded), np.int8).astype(np.uint32)
    places = np.repeat(ends - 1, lengths) - np.arange(len(digits))
    powers = np.full(lengths.max(), _BASE, np.uint32)
    powers[0] = 1
    terms = digits * np.cumprod(powers, dtype=np.uint32)[places]
    hashes: Ints = np.add.reduceat(terms, ends - lengths, dtype=np.uint32)
    return hashes % _BUCKETS
