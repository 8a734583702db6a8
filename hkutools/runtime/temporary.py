"""Temporary folders that a later run clears up, if the run that made them was killed.

The maker holds a lock on its folder, which the system drops however the process ends. Another machine may not see
that lock, so each machine clears up only the folders that bear its own mark.
"""

import contextlib
import os
import platform
import shutil
import sys
import tempfile
import weakref
import zlib


class TemporaryFolder:
    """A folder that lasts until `cleanup`, the end of a `with` block, or the end of this object.

    A forked child shares the lock, so the folder stays until both the parent and the child have done with it.
    """

    def __init__(self, prefix: str) -> None:
        self.name = tempfile.mkdtemp(prefix=prefix)
        self.cleanup = weakref.finalize(self, _release, self.name, _lock(self.name), os.getpid())

    def __enter__(self) -> str:
        return self.name

    def __exit__(self, *_: object) -> None:
        self.cleanup()


def temporary_folder(purpose: str) -> TemporaryFolder:
    """Make a folder in TMPDIR. Those that killed runs left there for the same `purpose` are deleted first."""
    prefix = f"hku-{purpose}-{zlib.crc32(os.fsencode(platform.node())):08x}-"
    _remove_abandoned(prefix)
    return TemporaryFolder(prefix)


def _release(folder: str, lock: int | None, maker: int) -> None:
    if lock is not None:
        os.close(lock)
        _remove_unless_locked(folder)
    elif os.getpid() == maker:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_unless_locked(folder: str) -> None:
    with contextlib.suppress(OSError):
        if (lock := _lock(folder)) is not None:
            shutil.rmtree(folder, ignore_errors=True)
            os.close(lock)


def _remove_abandoned(prefix: str) -> None:
    with contextlib.suppress(OSError), os.scandir(tempfile.gettempdir()) as entries:
        for path in [entry.path for entry in entries if entry.name.startswith(prefix)]:
            with contextlib.suppress(OSError):
                # An empty one may be so new that its maker has yet to lock it.
                if os.listdir(path):
                    _remove_unless_locked(path)


def _lock(folder: str) -> int | None:
    """A descriptor that holds the folder's lock; or None if that is taken, or the system has no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    handle = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        return None
    return handle
