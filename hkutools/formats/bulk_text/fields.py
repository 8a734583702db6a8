"""A large text file as arrays of its fields' positions, so that no Python code runs for each line."""

import os

import numpy as np
from numpy.typing import NDArray

from hkutools.arrays import Bools, Ints
from hkutools.errors import HkuError
from hkutools.formats.text import encode_text, read_text, split_names
from hkutools.runtime.files import PathLike

Names = NDArray[np.bytes_]
MAX_FIELD = 255  # bytes, as in HTK
_BLANKS = bytes.maketrans(b"\t\f\v", b"   ")
_PIECE = 2**17  # bytes
_SHORT = 8  # bytes that fit in one number
_LOW_BYTES = np.array([256**count - 1 for count in range(_SHORT + 1)], np.uint64)


def as_text(name: bytes) -> str:
    """Decode a name as UTF-8, keeping other bytes as surrogate escapes."""
    return name.decode("utf-8", "surrogateescape")


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The indices of the ranges [start, start + length), concatenated."""
    offsets = np.cumsum(lengths) - lengths
    indices = np.repeat(starts - offsets, lengths)
    indices += np.arange(len(indices))
    return indices


class Fields:
    """A text file split at whitespace.

    Field n is `data[starts[n]:ends[n]]`. Line n + 1 has `counts[n]` fields, from number `firsts[n]` on.
    """

    def __init__(self, path: PathLike, text: str | None = None) -> None:
        """Split the file `path`, or its `text` if that has been read already."""
        self.path = os.fspath(path)
        self.text = encode_text(read_text(path) if text is None else text).translate(_BLANKS)
        # The padding lets a window of any field's width start at any field.
        self.data = np.frombuffer(bytearray().join([b"\n", self.text, b"\n", b" " * MAX_FIELD]), np.uint8)
        self._line_ends = np.flatnonzero(self.data == ord("\n"))
        self.starts, self.ends = _field_bounds(self.data)
        bounds = np.searchsorted(self.starts, self._line_ends.astype(self.starts.dtype))
        self.firsts = bounds[:-1]
        self.counts = np.diff(bounds)

    def start_with(self, fields: Ints | slice, characters: bytes) -> Bools:
        """Whether each field's first byte is one of `characters`."""
        is_one = np.zeros(256, bool)
        is_one[list(characters)] = True
        return is_one[self.data[self.starts[fields]]]

    def end_with(self, fields: Ints, character: bytes) -> Bools:
        """Whether each field's last byte is `character`."""
        return np.equal(self.data[self.ends[fields] - 1], ord(character))

    def line_of(self, fields: Ints) -> Ints:
        """The index of each field's line."""
        return np.searchsorted(self.firsts, fields, side="right") - 1

    def name(self, field: int) -> bytes:
        """The bytes of one field."""
        return self.data[self.starts[field] : self.ends[field]].tobytes()

    def line(self, index: int) -> list[str]:
        """The fields of one line."""
        first = int(self.firsts[index])
        return [as_text(self.name(field)) for field in range(first, first + self.counts[index])]

    def names(self, fields: Ints, trim: int = 0) -> Names:
        """These fields as an array of byte strings, less `trim` bytes at each end."""
        starts = self.starts[fields] + trim
        lengths = self.ends[fields] - trim - starts
        width = int(lengths.max(initial=1))
        if width > MAX_FIELD:
            line = self.line_of(fields[lengths > MAX_FIELD])[0] + 1
            raise HkuError(f"a name may have up to {MAX_FIELD} bytes; is this the right file?", self.path, int(line))
        names = self._at_every_byte(f"S{width}")[starts]
        padded = names.view(np.uint8).reshape(-1, width)
        padded *= np.tri(width + 1, width, -1, np.uint8).take(lengths, axis=0)
        return names

    def as_numbers(self, fields: Ints) -> NDArray[np.uint64]:
        """The little-endian number in each field's bytes; or 0 for a field that is too long for that."""
        starts = self.starts[fields]
        lengths = self.ends[fields] - starts
        lengths[lengths > _SHORT] = 0
        return np.bitwise_and(self._at_every_byte("<u8")[starts], _LOW_BYTES.take(lengths))

    def _at_every_byte(self, dtype: str) -> NDArray:
        """A view of the data in which an item starts at each byte."""
        return np.ndarray(len(self.data) - MAX_FIELD + 1, dtype, self.data.data, strides=(1,))

    def unquote(self, only: Ints | None = None) -> None:
        """Undo quotes and backslashes in place, which makes no line longer. `only` limits that to these lines."""
        marked: list[Ints] = [np.flatnonzero(self.data == ord("\\"))] if b"\\" in self.text else []
        if b"'" in self.text or b'"' in self.text:
            marked.append(self.starts[self.start_with(slice(None), b"'\"")])
        if not marked:
            return
        lines = np.unique(np.searchsorted(self._line_ends, np.concatenate(marked)) - 1)
        lines = lines[self.counts[lines] > 0]
        if only is not None:
            lines = np.intersect1d(lines, only)
        data, starts, ends = self.data.data, self.starts.data, self.ends.data
        for line, first, count in zip(*np.stack([lines, self.firsts[lines], self.counts[lines]]).tolist(), strict=True):
            at = starts[first]
            names = split_names(as_text(data[at : ends[first + count - 1]].tobytes()))
            self.counts[line] = len(names)
            for field, name in enumerate(map(encode_text, names), first):
                if b"\0" in name:
                    raise HkuError("a name cannot hold \\000", self.path, line + 1)
                data[at : at + len(name)] = name
                starts[field] = at
                at += len(name)
                ends[field] = at


def _field_bounds(data: NDArray[np.uint8]) -> tuple[Ints, Ints]:
    """Where the fields start and end. The work is done in pieces that stay in the processor's cache."""
    position = np.int32 if len(data) < 2**31 else np.int64
    # Pages that are never written take no memory, so room for the most fields that there could be costs nothing.
    edges: Ints = np.empty((2, len(data) // 2), position)
    found = 0
    for at in range(0, len(data) - 1, _PIECE):
        piece = data[at : at + _PIECE + 1]
        is_blank = (piece == ord(" ")) | (piece == ord("\n"))
        changes = np.flatnonzero(is_blank[:-1] != is_blank[1:]) + (at + 1)
        # Starts and ends take turns, and a piece may begin inside a field.
        starts, ends = changes[found % 2 :: 2], changes[1 - found % 2 :: 2]
        edges[0, (found + 1) // 2 :][: len(starts)] = starts
        edges[1, found // 2 :][: len(ends)] = ends
        found += len(changes)
    return edges[0, : found // 2], edges[1, : found // 2]


def read_names(path: PathLike) -> Names:
    """The first name on each line of a word list or a phone list."""
    fields = Fields(path)
    fields.unquote()
    return fields.names(fields.firsts[fields.counts > 0])
