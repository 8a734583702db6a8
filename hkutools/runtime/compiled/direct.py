"""Runs a cached kernel without importing numba, which would take as long as all the rest of a short command.

A kernel's machine code includes its way in from Python, and needs only numba's three small C libraries. It is
stored here once numba has run it, under a name that covers the source, the kinds of argument, the processor and the
installed numba. Whatever is missing or unexpected leaves the call to numba.
"""

import ctypes
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import pickle
import sys
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from hkutools.runtime.compiled.folders import fingerprint, read_cached, write_cached
from hkutools.runtime.forking import ForkSafeLock

_FORMAT = 1  # of a stored `Linkable`
# Held while a kernel is loaded or numba is imported, and never while a kernel runs.
LOCK = ForkSafeLock()

_LIBRARIES = ("numba._helperlib", "numba._dynfunc", "numba.core.runtime._nrt_python")
_SCALARS = frozenset({bool, float, type(None), *(np.dtype(code).type for code in "?bhilqBHILQfdFD")})
# Kernels unpickle the classes of what they return or raise. numba's function for that would import all of numba.
_UNPICKLE = """
@loads = external global i8
declare ptr @PyBytes_FromStringAndSize(ptr, i64)
declare ptr @PyObject_CallFunctionObjArgs(ptr, ...)
declare void @Py_DecRef(ptr)

define ptr @unpickle(ptr %data, i32 %size, ptr %hash) {
  %length = sext i32 %size to i64
  %bytes = call ptr @PyBytes_FromStringAndSize(ptr %data, i64 %length)
  %object = call ptr (ptr, ...) @PyObject_CallFunctionObjArgs(ptr @loads, ptr %bytes, ptr null)
  call void @Py_DecRef(ptr %bytes)
  ret ptr %object
}
"""
_loads = functools.cache(pickle.loads)


class Linkable(NamedTuple):
    """A kernel's object file, and what it takes to link and call it."""

    machine_code: bytes
    wrapper: str  # the symbol that Python calls
    environment: str  # the symbol of the pointer through which it finds `constants`
    constants: list[Any]
    needed: list[str]  # symbols that it uses and does not define
    mathematics: list[str]  # functions of the C library that numba supplies itself


class UnknownKindError(Exception):
    """An argument whose type only numba can tell."""


def kinds_of(values: tuple[Any, ...]) -> tuple[Hashable, ...]:
    """Everything about `values` that their numba types depend on."""
    kinds: list[Any] = []
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((value.dtype, value.ndim, layout, flags.writeable, flags.aligned))
        elif kind in _SCALARS or (kind is int and value.bit_length() < 64):
            kinds.append(kind)
        elif isinstance(value, tuple):
            kinds.append((kind, getattr(kind, "_fields", None), kinds_of(value)))
        else:
            raise UnknownKindError
    return tuple(kinds)


def store(function: Callable[..., Any], kinds: Hashable, code: Linkable) -> None:
    """Keep the code that numba made of `function` for arguments of these `kinds`."""
    if name := _file_name(function, kinds):
        write_cached(name, pickle.dumps(code))


def load(function: Callable[..., Any], kinds: Hashable) -> Callable[..., Any] | None:
    """What `store` kept, ready to call, or None. The caller holds LOCK."""
    name = _file_name(function, kinds)
    payload = read_cached(name) if name else None
    if payload is None:
        return None
    try:
        return _runtime().link(function, pickle.loads(payload))
    except ImportError, AttributeError, LookupError, TypeError, RuntimeError, OSError:
        return None


def _file_name(function: Callable[..., Any], kinds: Hashable) -> str | None:
    installation = _installation()
    if installation is None:
        return None
    digest = hashlib.sha256(fingerprint(function.__module__))
    digest.update(repr((_FORMAT, function.__module__, kinds, installation)).encode())
    return f"{function.__name__}-{digest.hexdigest()[:32]}.direct"


@functools.cache
def _installation() -> str | None:
    """All that machine code depends on, apart from the kernel. None if numba would have to be asked."""
    if sys.maxsize < 2**32 or os.path.exists(".numba_config.yaml"):
        return None
    try:
        from llvmlite import __version__, binding

        processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
        with open(os.path.join(_numba_folder(), "_version.py"), "rb") as stream:
            release = stream.read()
        sizes = [os.path.getsize(_spec(name).origin) for name in _LIBRARIES]
    except ImportError, AttributeError, RuntimeError, OSError:
        return None
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    return repr((sys.version, np.__version__, __version__, release, sizes, processor, sorted(settings.items())))


def _numba_folder() -> str:
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ImportError("numba")
    return os.path.dirname(spec.origin)


def _spec(name: str) -> Any:
    """Where a module of numba's is, found without importing the packages above it."""
    folder = os.path.join(_numba_folder(), *name.split(".")[1:-1])
    return importlib.machinery.PathFinder.find_spec(name, [folder])


def _library(name: str) -> Any:
    """One of numba's C libraries. Python initialises it once, and a later `import numba` shares its state."""
    if "numba" in sys.modules:
        return importlib.import_module(name)
    spec = _spec(name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    # Left there, it would never become an attribute of its package.
    sys.modules.pop(name, None)
    return module


class _Runtime:
    """numba's C libraries, and a linker for each kernel. LLVM's table of symbols, which numba uses, is left alone."""

    def __init__(self) -> None:
        from llvmlite import binding

        self.llvm = binding
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        self.context = binding.create_context()
        self.helpers, self.functions, memory = map(_library, _LIBRARIES)
        if "numba" not in sys.modules:
            memory.memsys_use_cpython_allocator()
        self.symbols = {name if name[0] == "_" else f"NRT_{name}": at for name, at in memory.c_helpers.items()}
        for library in (self.helpers, self.functions):
            self.symbols |= {f"numba_{name}": address for name, address in library.c_helpers.items()}
        engine = self._engine(_UNPICKLE, {"loads": id(_loads)})
        engine.finalize_object()
        self.symbols["numba_unpickle"] = engine.get_function_address("unpickle")

    def _engine(self, source: str, addresses: dict[str, int]) -> Any:
        """A linker that holds `source`, whose external variables are at `addresses`."""
        module = self.llvm.parse_assembly(source, context=self.context)
        machine = self.llvm.Target.from_triple(self.llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
        engine = self.llvm.create_mcjit_compiler(module, machine)
        for name, address in addresses.items():
            engine.add_global_mapping(module.get_global_variable(name), address)
        # Code is freed with its engine, and a thread may still be running it as Python exits.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))
        return engine

    def link(self, function: Callable[..., Any], code: Linkable) -> Any:
        """`code` as a function for Python to call."""
        addresses = {name: self.helpers.c_helpers[name] for name in code.mathematics}
        for name in code.needed:
            addresses.setdefault(name, self.symbols.get(name) or self.llvm.address_of_symbol(name))
        # LLVM would end the process over a missing symbol.
        if not all(addresses.values()):
            raise LookupError(function.__name__)
        engine = self._engine("".join(f'@"{name}" = external global i8\n' for name in addresses), addresses)
        engine.add_object_file(self.llvm.ObjectFileRef.from_data(code.machine_code))
        engine.finalize_object()
        wrapper, slot = engine.get_function_address(code.wrapper), engine.get_global_value_address(code.environment)
        if not (wrapper and slot):
            raise LookupError(function.__name__)
        environment = self.functions.Environment(function.__globals__)
        environment.consts[:] = code.constants
        ctypes.c_void_p.from_address(slot).value = id(environment)
        module = sys.modules[function.__module__]
        return self.functions.make_function(module, function.__name__, "", wrapper, environment, ())


@functools.cache
def _runtime() -> _Runtime:
    return _Runtime()
