"""Reads and writes whole files, with errors that name the file, and with atomic writes."""

import contextlib
import errno
import functools
import os
import re
import stat
import threading
import time
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from hkutools.errors import HkuError
from hkutools.runtime.file_record import record_unreadable, record_written
from hkutools.runtime.overwrite_guard import check_not_input, check_not_recording, register_input, register_written
from hkutools.runtime.recordings import file_head

PathLike = str | os.PathLike[str]

_HOST = f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}" if os.name == "posix" else "0" * 8
_PARTIAL = re.compile(r"\..*\.([0-9a-f]{8})\.([0-9]{1,9})-[0-9]+\.part", re.DOTALL)
_DESCRIPTORS = ("/dev/std", "/dev/fd/")
_ABANDONED_SECONDS = 24 * 3600


def read_bytes(path: PathLike) -> bytes:
    """Read a whole file, and register it as an input of the running command."""
    register_input(path)
    try:
        with open(path, "rb", buffering=0) as stream:
            return stream.read()
    except FileNotFoundError as error:
        record_unreadable(path, error)
        raise HkuError("no such file; check the path and the working directory", path) from None
    except OSError as error:
        record_unreadable(path, error)
        raise HkuError(f"cannot read it: {error.strerror}", path) from None
    except ValueError:
        raise HkuError(f"{os.fspath(path)!r} cannot be a file name") from None


@contextlib.contextmanager
def atomic_writer(path: PathLike, durable: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes take the name `path` only if the block ends without error.

    It never replaces an input of the running command, or a recording (see overwrite_guard.py).
    Missing folders are made. Devices and pipes, such as /dev/stdout, are written directly.
    A `durable` file is on the disk before it replaces the old one, so a power cut leaves one of the two.
    That costs milliseconds: it is for models and the like, not for each of thousands of feature files.
    """
    target = os.fspath(path)
    if "\0" in target:
        raise HkuError(f"{target!r} cannot be a file name")
    try:
        if is_stream(target):
            with open(target, "ab") as device:
                yield device
            return
        replacing = os.path.exists(target)
        if replacing:
            check_not_input(path)
        target = os.path.realpath(target) if os.path.islink(target) else target
        folder, name = os.path.split(target)
        if folder and not os.path.isdir(folder):
            make_folder(folder, durable)
        _remove_abandoned(folder)
        partial = f"{target.removesuffix(name)}.{name[:50]}.{_HOST}.{os.getpid()}-{threading.get_native_id()}.part"
        try:
            with open(partial, "wb") as stream:
                yield stream
                if durable:
                    sync_file(stream)
            if replacing:
                check_not_input(path)  # again, as the block may have read it
                check_not_recording(os.fspath(path), *file_head(partial))
            os.replace(partial, target)
            register_written(os.fspath(path))
            record_written(path)
            if durable:
                sync_folder(folder)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(partial)
            raise
    except BrokenPipeError:
        raise
    except OSError as error:
        raise HkuError(f"cannot write it: {error.strerror or error}", path) from None


def write_bytes(path: PathLike, data: bytes, durable: bool = False) -> None:
    """Write a whole file, with the guarantees of `atomic_writer`."""
    if durable or not _write_new(os.fspath(path), data):
        with atomic_writer(path, durable) as stream:
            stream.write(data)


def _write_new(target: str, data: bytes) -> bool:
    """Fill a file that has no name yet, and then name it. For a small file that is quicker than renaming one.

    It needs Linux, a file system that has such files, and a name that is free. If anything is amiss, the result is
    False and nothing is left.
    """
    try:
        if not hasattr(os, "O_TMPFILE") or os.access(target, os.F_OK):
            return False
        folder = os.path.dirname(target)
        _remove_abandoned(folder)
        handle = os.open(folder or ".", os.O_WRONLY | os.O_TMPFILE, 0o666)
        try:
            if os.write(handle, data) < len(data):
                return False
            # Only when it is given a descriptor does Python link to the file itself, and not to its entry in /proc.
            os.link(f"/proc/self/fd/{handle}", target, src_dir_fd=handle)
        finally:
            os.close(handle)
    except OSError, ValueError:
        return False
    register_written(target)
    record_written(target)
    return True


def make_folder(folder: PathLike, durable: bool = False) -> None:
    """Make a folder and any that are missing above it; with `durable`, put their names on the disk."""
    missing = []
    above = os.path.abspath(folder)
    while not os.path.exists(above):
        missing.append(above)
        above = os.path.dirname(above)
    os.makedirs(folder, exist_ok=True)
    if durable:
        for made in missing:
            sync_folder(os.path.dirname(made))


def sync_file(stream: BinaryIO) -> None:
    """Wait until what was written to an open file is on the disk."""
    stream.flush()
    _sync(stream.fileno())


def sync_folder(folder: PathLike) -> None:
    """Wait until the names in a folder are on the disk. "" is the working folder."""
    try:
        handle = os.open(folder or ".", os.O_RDONLY)
    except PermissionError:  # a folder that can be written but not listed; and any on Windows
        return
    try:
        _sync(handle)
    finally:
        os.close(handle)


def _sync(handle: int) -> None:
    try:
        os.fsync(handle)
    except OSError as error:
        # Some network and shared file systems cannot do it, which is no reason to lose the result.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def _remove_abandoned(folder: str) -> None:
    """Delete the partial files of killed writers, once for each folder and process."""
    _remove_abandoned_once(folder, "" if os.path.isabs(folder) else os.getcwd(), os.getpid())


@functools.lru_cache(maxsize=2**16)
def _remove_abandoned_once(folder: str, _working_folder: str, _process: int) -> None:
    with contextlib.suppress(OSError), os.scandir(folder or ".") as entries:
        for entry in entries:
            if entry.name.endswith(".part") and (found := _PARTIAL.fullmatch(entry.name)):
                with contextlib.suppress(OSError):
                    # Only its age can show that another machine's writer has gone.
                    idle = time.time() - entry.stat().st_mtime
                    if idle > _ABANDONED_SECONDS or (found[1] == _HOST and _has_ended(int(found[2]))):
                        os.unlink(entry.path)


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def is_stream(path: PathLike) -> bool:
    """Whether `path` exists but is not a regular file, as with a pipe or a device, and so cannot be replaced."""
    if os.fspath(path).startswith(_DESCRIPTORS):
        return True
    try:
        return not stat.S_ISREG(os.stat(path).st_mode)
    except OSError, ValueError:
        return False
