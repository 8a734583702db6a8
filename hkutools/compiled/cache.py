"""Compiled kernels on disk, in place of numba's own cache.

That one misses a change in a kernel that another calls, shares an index file between
processes, and loads the whole compiler before every hit. Here each kernel is one file, named
by a hash of everything that went into it.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from hkutools.compiled import private
from hkutools.compiled.folders import folders, source_of
from hkutools.errors import log

_FORMAT = 2  # of a kernel's file


@functools.cache
def _fingerprint(module_name: str) -> bytes:
    """A hash of a module's source and of whatever its kernels can take from other modules."""
    digest = hashlib.sha256(source_of(module_name))
    for name, value in sorted(vars(sys.modules[module_name]).items()):
        compiled = type(value).__module__.startswith(("numba", "hkutools.compiled"))
        origin = getattr(value, "__module__", None) or ""
        if isinstance(value, int | float):
            digest.update(f"{name}={value}".encode())
        elif compiled and origin.startswith("hkutools") and origin != module_name:
            digest.update(_fingerprint(origin))
    return digest.digest()


@functools.cache
def _announce() -> None:
    log.info("compiling the inner loops for this machine; this happens once")


@functools.cache
def _warn_of_change() -> None:
    log.warning(
        f"numba {numba.__version__} cannot store the inner loops, so each command compiles them; try an older one"
    )


@contextlib.contextmanager
def _changes_tolerated() -> Iterator[None]:
    try:
        yield
    except (AttributeError, TypeError, ValueError):
        _warn_of_change()


def _reduced(result: Any) -> bytes:
    """A compiled kernel as bytes.

    Beside the machine code numba keeps bitcode, for linking into other kernels. Parsing it is most of the
    cost of a load, and yet only its symbols are then wanted. So a stub that defines those takes its place.
    """
    (name, kind, (machine_code, bitcode)), *rest = result._reduce()
    description = result.fndesc
    symbols = description.llvm_func_name, description.llvm_cpython_wrapper_name
    stub = binding.parse_assembly("".join(f'@"{symbol}" = global i8 0\n' for symbol in symbols)).as_bitcode()
    return bytes(serialize.dumps((bitcode, (name, kind, (machine_code, stub)), *rest)))


def _rebuilt(context: Any, payload: bytes) -> Any:
    """The inverse of `_reduced`. The bitcode is parsed if another kernel is compiled that calls this one."""
    bitcode, *parts = pickle.loads(payload)
    result = compiler.CompileResult._rebuild(context, *parts)
    result.library._get_module_for_linking = functools.cache(lambda: binding.parse_bitcode(bitcode))
    return result


class KernelCache(caching.NullCache):
    """One kernel's files. If numba's private parts have changed in a way that import cannot see, they act as absent."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function = function
        source_of(function.__module__)
        self.options = sorted((key, sorted(v) if isinstance(v, set) else v) for key, v in options.items())

    def _file_name(self, signature: Any, context: Any) -> str:
        fields = [getattr(argument, "fields", None) for argument in signature]
        machine = sys.version, numba.__version__, numba.config.BOUNDSCHECK, context.codegen().magic_tuple()
        digest = hashlib.sha256(_fingerprint(self.function.__module__))
        digest.update(repr((_FORMAT, signature, fields, self.options, machine, private.HAS_ARRAY_ACCESS)).encode())
        return f"{self.function.__name__}-{digest.hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it has to be compiled."""
        with _changes_tolerated():
            if (result := self._load(signature, context)) is not None:
                return result
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a kernel that has just been compiled."""
        with _changes_tolerated():
            self._save(signature, result)

    def _load(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in folders():
            with contextlib.suppress(OSError), open(os.path.join(folder, name), "rb") as stream:
                checksum, payload = stream.read(32), stream.read()
                if hashlib.sha256(payload).digest() == checksum:
                    rtsys.initialize(context)
                    return _rebuilt(context, payload)
        return None

    def _save(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        name, payload = self._file_name(signature, result.target_context), _reduced(result)
        for folder in folders():
            partial = os.path.join(folder, f"{name}.{os.getpid()}.part")
            try:
                os.makedirs(folder, mode=0o700, exist_ok=True)
                with open(partial, "wb") as stream:
                    stream.write(hashlib.sha256(payload).digest() + payload)
                os.replace(partial, os.path.join(folder, name))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    os.unlink(partial)
