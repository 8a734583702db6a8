"""Random access to a file's bytes by slicing, so that a segment of a long recording costs only its own size."""

import contextlib
import io
import os
from bisect import bisect_right
from collections.abc import Buffer, Callable, Iterable, Iterator
from itertools import accumulate

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.runtime.files import PathLike, is_stream, read_bytes
from hkutools.runtime.overwrite_guard import register_input

# Maps the number of frames or samples in a file to those that are wanted. `range` itself selects them all.
Span = Callable[[int], range]
# Includes the compression method's byte, since headerless audio can start with any two bytes.
GZIP = b"\x1f\x8b\x08"


class FileSlices:
    """An open file that supports `len` and slicing as bytes do, and reads only what is sliced."""

    def __init__(self, descriptor: int, path: PathLike) -> None:
        self.descriptor = descriptor
        self.path = path
        self._size = os.fstat(descriptor).st_size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        pieces = []
        while start < stop:
            try:
                pieces.append(os.pread(self.descriptor, stop - start, start))
            except OSError as error:
                raise HkuError(f"cannot read it: {error.strerror}", self.path, byte=start) from None
            if not pieces[-1]:
                raise HkuError("it became shorter while it was read; is something still writing it?", self.path)
            start += len(pieces[-1])
        return b"".join(pieces)


class Excerpt:
    """A view of some byte ranges of a file, laid end to end after an optional `prefix`. Nothing is copied."""

    def __init__(self, data: Contents, ranges: Iterable[range], prefix: bytes = b"") -> None:
        self._pieces: list[tuple[Contents, range]] = [(prefix, range(len(prefix))), *((data, own) for own in ranges)]
        self._starts = [0, *accumulate(len(own) for _, own in self._pieces)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(len(self))
        pieces = []
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            data, own = self._pieces[index]
            wanted = own[start - self._starts[index] : stop - self._starts[index]]
            pieces.append(data[wanted.start : wanted.stop])
            start += len(wanted)
        return b"".join(pieces)


Contents = bytes | memoryview | FileSlices | Excerpt


class ContentsReader(io.RawIOBase):
    """A seekable file object over `Contents`, for decoders that are written in C.

    An exception cannot pass through such a decoder. So a failed read looks like the end of the file, and its error is
    raised when the `with` block ends. A seek to an impossible position, as a damaged header asks for, is ignored.
    """

    def __init__(self, data: Contents) -> None:
        self._data = data
        self._position = 0
        self._error: HkuError | None = None

    def readable(self) -> bool:
        """Always true."""
        return True

    def seekable(self) -> bool:
        """Always true."""
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        """Move to a position, and return the position reached."""
        target = offset + {os.SEEK_CUR: self._position, os.SEEK_END: len(self._data)}.get(whence, 0)
        if 0 <= target < 1 << 62:
            self._position = target
        return self._position

    def readinto(self, buffer: Buffer, /) -> int:
        """Fill `buffer` from the current position, and return the number of bytes read."""
        view = memoryview(buffer).cast("B")
        try:
            found = self._data[self._position : self._position + len(view)]
        except HkuError as error:
            self._error, found = error, b""
        view[: len(found)] = found
        self._position += len(found)
        return len(found)

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self._error is not None:
            raise self._error


@contextlib.contextmanager
def sliced(path: PathLike) -> Iterator[Contents]:
    """Open a file for slicing. A pipe or a gzipped file has no random access, and is read whole."""
    register_input(path)
    with contextlib.ExitStack() as resources:
        slices = None
        # If it cannot be opened, reading it whole names the cause.
        with contextlib.suppress(OSError, ValueError):
            if not is_stream(path):
                slices = FileSlices(resources.enter_context(open(path, "rb", buffering=0)).fileno(), path)
        yield whole(path) if slices is None or slices[:3] == GZIP else slices


def whole(path: PathLike) -> Contents:
    """Read all of a plain or gzipped file, as a view that slicing does not copy."""
    data = read_bytes(path)
    return memoryview(expanded(data, path) if data.startswith(GZIP) else data)
