"""The fields of an SLF file, a column at a time, with errors that name the line."""

import os
import re
from functools import cache, cached_property

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, located, log
from hkutools.formats.compression import read_expanded
from hkutools.formats.slf import scanner
from hkutools.formats.text import decode_text, encode_text, escape_trail_bytes, unescape
from hkutools.runtime.files import PathLike

MAX_BYTES = 2**31 - 2
MAX_NUMBER = 1e30

_QUOTED = r"""(?P<quote>["'])(?P<inside>(?:\\.|(?!(?P=quote))[^\\])*)(?P=quote)"""
_FIELD = re.compile(rf"\b(?P<name>\w+)=(?P<value>{_QUOTED}(?!\S)|(?:\\.|\S)+)|#.*", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NEEDS_UNQUOTING = re.compile(r"""\\|\n["']""")
_BINARY_ARC = re.compile(rb"\nJ~.... S~", re.DOTALL)


def _unquoted(value: str) -> str:
    """Remove a text value's quotes and escapes."""
    quoted = re.fullmatch(_QUOTED, value) if value.startswith(("'", '"')) else None
    return unescape(quoted["inside"] if quoted else value)


def _contents(path: str) -> bytes:
    data = read_expanded(path)
    if b"\0" in data and _BINARY_ARC.search(data):
        return data + b"\n"
    if not data.isascii() or any(byte in data for byte in b"\0\r\x1a"):
        data = encode_text(escape_trail_bytes(decode_text(data, path)))
    return data if data.endswith(b"\n") else data + b"\n"


class Fields:
    """The name=value fields of a scanned SLF file.

    Its rows are its lines, counted from 0, and each method takes the rows to look at. The row `blank` has no fields.
    It follows the last line, or is the first that could not be scanned.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = os.fspath(path)
        self._bytes = _contents(self.path)
        if len(self._bytes) > MAX_BYTES:
            raise HkuError("a lattice or network can be at most 2 GB; prune it", path)
        self._data = np.frombuffer(self._bytes, np.uint8)
        self._warned = False
        most_lines = np.count_nonzero(self._data == ord("\n")) + 1
        starts = np.full(most_lines, -1, np.int32)
        values = np.zeros((len(scanner.LETTERS), most_lines), np.int32)
        self.blank, self._fault = scanner.find_fields(self._data, starts, values)
        starts[self.blank] = -1
        values[:, self.blank] = 0
        self._starts = starts
        self._values = dict(zip(scanner.LETTERS, values, strict=True))
        is_arc = values[scanner.ARC] > 0
        is_node = (values[scanner.NODE] > 0) & ~is_arc
        others = np.flatnonzero((starts >= 0) & ~is_arc & ~is_node)
        is_stop = self._data[starts[others]] == ord(".")
        self.arcs = np.flatnonzero(is_arc)
        self.nodes = np.flatnonzero(is_node)
        self.headers = others[~is_stop]
        self.stops = others[is_stop]

    @property
    def is_whole(self) -> bool:
        """Whether every line was scanned."""
        return self._fault < 0

    def check_whole(self) -> None:
        """Refuse a file with a line that could not be scanned."""
        if not self.is_whole:
            found = self._line_from(self._fault)[:40].strip()
            raise self.error(f"expected name=value, found {found}; a grammar needs net-build first", self.blank)

    def error(self, message: str, row: int) -> HkuError:
        """Make an error that names a row's line."""
        return HkuError(message, self.path, int(row) + 1)

    def warn(self, message: str, row: int) -> None:
        """Give a warning, unless this file has had one."""
        if not self._warned:
            log.warning("%s", located(message, self.path, int(row) + 1))
        self._warned = True

    def _line_from(self, offset: int) -> str:
        return self._bytes[offset : self._bytes.index(b"\n", offset)].decode("utf-8", "surrogateescape")

    def named(self, row: int) -> dict[str, str]:
        """Return the fields of a header line, by their whole names."""
        found = _FIELD.finditer(self._line_from(self._starts[row]))
        return {field["name"]: _unquoted(field["value"]) for field in found if field["name"]}

    def has(self, letter: str, rows: Ints) -> Bools:
        """Return whether each row has the field."""
        return self._values[letter][rows] > 0

    def texts(self, letter: str, rows: Ints) -> list[str]:
        """Return a field's values as they are written, and "" where it is missing."""
        text = scanner.text_values(self._data, self._values[letter][rows]).tobytes()
        return text.decode("utf-8", "surrogateescape").split("\n")[:-1]

    def names(self, letter: str, rows: Ints) -> list[str]:
        """Return a field's values without their quotes and escapes."""
        texts = self.texts(letter, rows)
        if not _NEEDS_UNQUOTING.search("\n" + "\n".join(texts)):
            return texts
        return list(map(cache(_unquoted), texts))

    def number(self, name: str, text: str, row: int) -> float:
        """Parse one value as a number. Like HTK, this reads as far as it can, but it warns of what is left."""
        found = _NUMBER.match(text)
        if not found or abs(value := float(found[0])) > MAX_NUMBER:
            raise self.error(f"{name}={text[:40]} is not a number in range", row)
        if found.end() < len(text):
            self.warn(f"{name}={text[:40]} is read as {value:g}", row)
        return value

    def numbers(self, letter: str, rows: Ints, absent: float = 0.0) -> Floats:
        """Parse a field's values as numbers."""
        offsets = self._values[letter][rows]
        numbers = scanner.plain_numbers(self._data, offsets, float(absent))
        unread = np.flatnonzero(np.isnan(numbers))
        if not len(unread):
            return numbers
        is_binary = self._data[offsets[unread] - 1] == scanner.BINARY
        binary, other = unread[is_binary], unread[~is_binary]
        with np.errstate(invalid="ignore"):
            numbers[binary] = self._binary(offsets[binary], self._byte_order + ("i4" if letter in "IJSEv" else "f4"))
        if len(wrong := binary[~(np.abs(numbers[binary]) <= MAX_NUMBER)]):
            raise self.error(f"the binary field {letter}~ is not a number in range", rows[wrong[0]])
        texts = zip(self.texts(letter, rows[other]), rows[other].tolist(), strict=True)
        numbers[other] = [self.number(letter, _unquoted(text), row) for text, row in texts]
        return numbers

    def _binary(self, offsets: Ints, kind: str) -> Floats | Ints:
        return self._data[offsets[:, None] + np.arange(4)].view(kind).ravel()

    @cached_property
    def _byte_order(self) -> str:
        """The byte order of binary fields: the one in which the first arcs' numbers are smaller."""
        offsets = np.concatenate([self._values[letter][self.arcs[:2]] for letter in "JSE"])
        offsets = offsets[self._data[offsets - 1] == scanner.BINARY]
        return min("><", key=lambda order: int(self._binary(offsets, order + "u4").max(initial=0)))

    def indices(self, letter: str, rows: Ints, size: int) -> Ints:
        """Parse a field that every row must have, as whole numbers below `size`."""
        numbers = self.numbers(letter, rows, absent=-1)
        wrong = (numbers < 0) | (numbers >= size) | (numbers != np.floor(numbers))
        if wrong.any():
            at = wrong.argmax()
            if not self.has(letter, rows)[at]:
                raise self.error(f"the field {letter}= is missing", rows[at])
            raise self.error(f"{letter}={numbers[at]:.12g} must be a whole number from 0 to {size - 1}", rows[at])
        return numbers.astype(np.int32)
