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


def temporary_folder(purpose: str) -> tempfile.TemporaryDirectory[str]:
    """A new folder in TMPDIR. Those that killed runs left there for the same `purpose` are deleted first."""
    prefix = f"hku-{purpose}-{zlib.crc32(os.fsencode(platform.node())):08x}-"
    _remove_abandoned(prefix)
    folder = tempfile.TemporaryDirectory(prefix=prefix)
    if (lock := _lock(folder.name)) is not None:
        weakref.finalize(folder, os.close, lock)
    return folder


def _remove_abandoned(prefix: str) -> None:
    with contextlib.suppress(OSError), os.scandir(tempfile.gettempdir()) as entries:
        for path in [entry.path for entry in entries if entry.name.startswith(prefix)]:
            with contextlib.suppress(OSError):
                # An empty one may be so new that its maker has yet to lock it.
                if os.listdir(path) and (lock := _lock(path)) is not None:
                    shutil.rmtree(path, ignore_errors=True)
                    os.close(lock)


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
