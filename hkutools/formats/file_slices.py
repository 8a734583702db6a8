"""A file that is read only where it is sliced, so that a segment of a long recording costs only its own size."""

import contextlib
import os
from collections.abc import Callable, Iterator

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.runtime.files import PathLike, is_stream, read_bytes
from hkutools.runtime.overwrite_guard import register_input

# Given how many frames or samples a file has, the ones that are wanted. `range` itself wants them all.
Span = Callable[[int], range]
# With the method's byte, since headerless audio can start with any two.
GZIP = b"\x1f\x8b\x08"


class FileSlices:
    """`slices[a:b]` and `len(slices)` are as for the file's bytes."""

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


Contents = bytes | memoryview | FileSlices


@contextlib.contextmanager
def sliced(path: PathLike) -> Iterator[Contents]:
    """The contents of a file. One that cannot be read in parts, such as a pipe or a gzipped file, is read whole."""
    register_input(path)
    with contextlib.ExitStack() as resources:
        slices = None
        # If it cannot be opened, reading it whole names the cause.
        with contextlib.suppress(OSError, ValueError):
            if not is_stream(path):
                slices = FileSlices(resources.enter_context(open(path, "rb", buffering=0)).fileno(), path)
        yield whole(path) if slices is None or slices[:3] == GZIP else slices


def whole(path: PathLike) -> Contents:
    """The contents of a plain or gzipped file, in a form that slicing does not copy."""
    data = read_bytes(path)
    return memoryview(expanded(data, path) if data.startswith(GZIP) else data)
