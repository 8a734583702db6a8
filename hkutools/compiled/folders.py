"""Where compiled kernels are kept, and the source that they come from."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path


def folders() -> Iterator[str]:
    """Where kernels are looked for; the first that can be written to takes new ones."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield os.path.join(chosen, "hkutools")
        return
    yield os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hkutools")
    yield os.path.join(os.path.dirname(os.path.dirname(__file__)), "__pycache__")


@functools.cache
def source_of(module_name: str) -> bytes:
    """A module's source. It is first asked for at import, in case an upgrade replaces the file while we run."""
    with open(str(sys.modules[module_name].__file__), "rb") as stream:
        return stream.read()


@functools.cache
def folder_for_numba() -> str:
    """A folder for numba's own cache, which is a new one whenever any source file has changed.

    numba would miss a change in a kernel that is called from another file.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(f"{path} {path.stat().st_mtime_ns}".encode())
    return os.path.join(next(folders()), f"numba-{digest.hexdigest()[:16]}")
