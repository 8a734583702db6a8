"""Compiled kernels on disk, in place of numba's own cache.

That one misses a change in a kernel that another calls, shares an index file between
processes, and loads the whole compiler before every hit. Here each kernel is one file, named
by a hash of everything that went into it.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, compiler, intrinsics, serialize
from numba.core.runtime import rtsys

from hkutools.errors import log
from hkutools.runtime.compiled import direct, private
from hkutools.runtime.compiled.folders import fingerprint, read_cached, write_cached

_FORMAT = 2  # of a kernel's file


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
    except AttributeError, TypeError, ValueError:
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


def _linkable(payload: bytes) -> direct.Linkable:
    """What `direct` needs of a kernel that `_reduced` has made into bytes."""
    bitcode, (_, _, (machine_code, _)), description, environment, *_ = pickle.loads(payload)
    module = binding.parse_bitcode(bitcode, context=binding.create_context())
    declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    return direct.Linkable(
        machine_code=machine_code,
        wrapper=description.llvm_cpython_wrapper_name,
        environment=description.env_name,
        constants=list(environment.consts),
        needed=[name for name in declared if not name.startswith("llvm.")],
        mathematics=list(intrinsics.INTR_MATH),
    )


class KernelCache(caching.NullCache):
    """One kernel's files. If numba's private parts have changed in a way that import cannot see, they act as absent."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function = function
        self.options = sorted((key, sorted(v) if isinstance(v, set) else v) for key, v in options.items())

    def _file_name(self, signature: Any, context: Any) -> str:
        fields = [getattr(argument, "fields", None) for argument in signature]
        machine = sys.version, numba.__version__, numba.config.BOUNDSCHECK, context.codegen().magic_tuple()
        digest = hashlib.sha256(fingerprint(self.function.__module__))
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

    def linkable(self, signature: Any, context: Any) -> direct.Linkable | None:
        """A stored kernel in the form that runs without numba, or None if it is not stored."""
        with _changes_tolerated():
            if (payload := read_cached(self._file_name(signature, context))) is not None:
                return _linkable(payload)
        return None

    def _load(self, signature: Any, context: Any) -> Any:
        payload = read_cached(self._file_name(signature, context))
        if payload is None:
            return None
        rtsys.initialize(context)
        return _rebuilt(context, payload)

    def _save(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            write_cached(self._file_name(signature, result.target_context), _reduced(result))
