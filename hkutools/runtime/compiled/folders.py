"""Where compiled kernels are kept, and the source that they come from."""

import contextlib
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np

_PACKAGE = Path(__file__).parents[2]


def folders() -> Iterator[str]:
    """Where kernels are looked for; the first that can be written to takes new ones."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield os.path.join(chosen, "hkutools")
        return
    yield os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hkutools")
    yield str(_PACKAGE / "__pycache__")


def read_cached(name: str) -> bytes | None:
    """What `write_cached` stored under `name`, or None if that is absent or damaged."""
    for folder in folders():
        with contextlib.suppress(OSError), open(os.path.join(folder, name), "rb") as stream:
            checksum, payload = stream.read(32), stream.read()
            if hashlib.sha256(payload).digest() == checksum:
                return payload
    return None


def write_cached(name: str, payload: bytes) -> None:
    """Store `payload` whole or not at all, in the first folder that takes it."""
    for folder in folders():
        partial = os.path.join(folder, f"{name}.{os.getpid()}.{threading.get_ident()}.part")
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
            with open(partial, "wb") as stream:
                stream.write(hashlib.sha256(payload).digest() + payload)
            os.replace(partial, os.path.join(folder, name))
            return
        except OSError:
            with contextlib.suppress(OSError):
                os.unlink(partial)


@functools.cache
def source_of(module_name: str) -> bytes:
    """A module's source. It is first asked for at import, in case an upgrade replaces the file while we run."""
    with open(str(sys.modules[module_name].__file__), "rb") as stream:
        return stream.read()


@functools.cache
def _compiler_source() -> bytes:
    """A hash of the files that decide what code a kernel's source becomes."""
    files = [Path(__file__).with_name(name) for name in ("jit.py", "dispatchers.py", "intrinsics.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


@functools.cache
def fingerprint(module_name: str) -> bytes:
    """A hash of a module's source and of whatever its kernels can take from other modules."""
    digest = hashlib.sha256(_compiler_source() + module_name.encode() + source_of(module_name))
    for name, value in sorted(vars(sys.modules[module_name]).items()):
        if isinstance(value, ModuleType):
            origin = value.__name__
        elif type(value).__module__.startswith("hkutools.runtime.compiled"):
            origin = value.__module__
        else:
            if not name.startswith("__"):
                digest.update(f"{name}={_constant_text(value)}".encode())
            continue
        if origin.startswith("hkutools.") and origin != module_name:
            digest.update(fingerprint(origin))
    return digest.digest()


def _constant_text(value: object) -> str:
    """All that numba would build into a kernel that uses this global. Other values give an empty string."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', ())} {[_constant_text(item) for item in value]}"
    if isinstance(value, type):
        # A scalar type such as np.float32, or a named tuple whose fields a kernel reads by their positions.
        return f"{value.__name__} {getattr(value, '_fields', ())}"
    return ""


@functools.cache
def folder_for_numba() -> str:
    """A folder for numba's own cache, which is a new one whenever any source file has changed.

    numba would miss a change in a kernel that is called from another file.
    """
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(f"{path} {path.stat().st_mtime_ns}".encode())
    return os.path.join(next(folders()), f"numba-{digest.hexdigest()[:16]}")
