"""Whole files in and out: errors that name the file, and writes that are all or nothing."""

from __future__ import annotations

import contextlib
import os
import stat
import threading
from collections.abc import Iterator
from typing import BinaryIO

from hkutools.errors import HkuError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb", buffering=0) as stream:
            return stream.read()
    except FileNotFoundError:
        raise HkuError("no such file; check the path and the working directory", path) from None
    except OSError as error:
        raise HkuError(f"cannot read it: {error.strerror}", path) from None
    except ValueError:
        raise HkuError(f"{os.fspath(path)!r} cannot be a file name") from None


@contextlib.contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes take the name `path` only if the block ends without error.

    Missing folders are made. Devices and pipes, such as /dev/stdout, are written directly.
    """
    try:
        if _is_stream(path):
            with open(path, "ab") as device:
                yield device
            return
        folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
        if folder and not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        partial = os.path.join(folder, f".{name[:100]}.{os.getpid()}-{threading.get_native_id()}.part")
        try:
            with open(partial, "wb") as stream:
                yield stream
            os.replace(partial, os.path.join(folder, name))
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(partial)
            raise
    except BrokenPipeError:
        raise
    except OSError as error:
        raise HkuError(f"cannot write it: {error.strerror or error}", path) from None


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic_writer(path) as stream:
        stream.write(data)


def _is_stream(path: PathLike) -> bool:
    if os.fspath(path).startswith(("/dev/std", "/dev/fd/")):
        return True
    try:
        return not stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError:
        return False
