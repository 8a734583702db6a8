"""CMU Sphinx's binary n-gram (`.lm.bin`), a trie that runs backwards: a unigram is the last word of its children.

It is little-endian, with logarithms to the base 1.0001. After the header come the tables of the values that the
higher orders index, the unigrams, each higher order as records packed from the low bit, and the words.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.lm.arpa import MAX_ORDER, NEVER, NgramLists, Ngrams
from hkutools.runtime.files import PathLike

MAGIC = b"Trie Language Model"
_VALUE_BITS = 16
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])
_SPARE_BYTES = 8


def parse_sphinx_lm(data: bytes, path: PathLike) -> NgramLists:
    """Parse the bytes of a Sphinx binary n-gram, which must start with MAGIC."""
    return _Reader(data, path).read()


class _PackedRecords:
    """An array of bit-packed records of equal width, read one field at a time."""

    def __init__(self, data: Ints, width: int, count: int) -> None:
        # Eight bytes from every byte on: any field lies within one of these.
        self.windows: Ints = np.ndarray((len(data) - 7,), "<i8", data, strides=(1,))
        self.next_bits = np.arange(count) * width

    def field(self, width: int) -> Ints:
        """The next field of every record."""
        values = self.windows[self.next_bits >> 3] >> (self.next_bits & 7) & (1 << width) - 1
        self.next_bits += width
        return values


class _Reader:
    def __init__(self, data: bytes, path: PathLike) -> None:
        self.data = data
        self.path = path
        self.byte = len(MAGIC)

    def damaged(self, what: str) -> HkuError:
        return HkuError(f"{what}; the file is damaged, so copy it again", self.path, byte=self.byte)

    def take(self, kind: DTypeLike, count: int) -> np.ndarray:
        size = np.dtype(kind).itemsize * count
        if self.byte + size > len(self.data):
            raise self.damaged(f"expected {size} more bytes, but found {len(self.data) - self.byte}")
        self.byte += size
        return np.frombuffer(self.data, kind, count, self.byte - size)

    def logs(self, values: Floats) -> Floats:
        """Convert Sphinx's logarithms to the base 10."""
        if not (values < 1e7).all():
            raise self.damaged("a probability is not a number, or is far above 1")
        return np.maximum(values * np.float32(math.log10(1.0001)), np.float32(NEVER))

    def read(self) -> NgramLists:
        order = int(self.take("u1", 1)[0])
        if not 1 <= order <= MAX_ORDER:
            raise self.damaged(f"the order is {order}, but must be from 1 to {MAX_ORDER}")
        counts = self.take("<u4", order).tolist()
        self.take("u1", 4 if order > 1 else 0)
        tables = [self.take("<f4", 1 << _VALUE_BITS) for _ in range(2 * order - 3)]
        unigrams = self.take(_UNIGRAM, counts[0] + 1)
        words: Ints = np.arange(counts[0], dtype=np.int32)[:, None]
        orders = [Ngrams(words, self.logs(unigrams["log_prob"][:-1]), self.logs(unigrams["backoff"][:-1]))]
        first_child: Ints = unigrams["first_child"].astype(np.int64)
        for level in range(1, order):
            # The header's count may be too high, so the pointers decide.
            children = np.diff(first_child)
            count = int(first_child[-1])
            if first_child[0] or count > counts[level] or (children < 0).any():
                raise self.damaged(f"the pointers to the {level + 1}-grams are out of order")
            word_bits = counts[0].bit_length()
            is_last = level == order - 1
            pointer_bits = 0 if is_last else counts[level + 1].bit_length()
            width = word_bits + _VALUE_BITS * (1 if is_last else 2) + pointer_bits
            size = ((counts[level] + 1) * width + 7) // 8 + _SPARE_BYTES
            records = _PackedRecords(self.take("u1", size), width, count + 1)
            word = records.field(word_bits)[:-1].astype(np.int32)
            if (word >= counts[0]).any():
                raise self.damaged(f"a {level + 1}-gram has a word beyond the vocabulary")
            backoffs: Floats = np.zeros(count, np.float32)
            if not is_last:
                backoffs = self.logs(tables[2 * level - 1][records.field(_VALUE_BITS)[:-1]])
            log_probs = self.logs(tables[2 * level - 2][records.field(_VALUE_BITS)[:-1]])
            first_child = records.field(pointer_bits)
            words = np.column_stack([word, np.repeat(words, children, axis=0)])
            orders.append(Ngrams(words, log_probs, backoffs))
        return NgramLists(self.vocabulary(counts[0]), orders)

    def vocabulary(self, count: int) -> list[str]:
        names = self.take("u1", int(self.take("<u4", 1)[0])).tobytes()
        words = names.decode("utf-8", "surrogateescape").split("\0")[:-1]
        if not count or len(words) != count or len(set(words) - {""}) != count:
            raise self.damaged(f"expected {count} different words, but found {len(set(words) - {''})}")
        return words
