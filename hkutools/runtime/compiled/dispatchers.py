"""Hands kernels to numba. This is imported only when one cannot be loaded by direct.py."""

import functools
import types
from collections.abc import Callable
from typing import Any, cast

import numba
from numba.extending import typeof_impl

from hkutools.runtime.compiled import direct, intrinsics, private
from hkutools.runtime.compiled.folders import folder_for_numba
from hkutools.runtime.compiled.simd import Operation

_PUBLIC_OPTIONS = frozenset({"nogil", "error_model", "fastmath"})


def dispatcher_for[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """`function` as numba compiles and calls it."""
    function = _with_intrinsics(function)
    # Left unset, `forceinline` would pass from a kernel to those that it happens to be the first to call.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False} | options
    options = {name: value for name, value in options.items() if name in _PUBLIC_OPTIONS | private.OPTIONS}
    dispatcher = numba.njit(**options)(function)
    if not (private.HAS_CACHE_HOOKS and hasattr(dispatcher, "_cache")):
        return _cached_by_numba(function, options) or cast(F, dispatcher)
    from hkutools.runtime.compiled.cache import KernelCache

    dispatcher._cache = KernelCache(function, options)
    return cast(F, dispatcher)


def _cached_by_numba[F: Callable[..., Any]](function: F, options: dict[str, Any]) -> F | None:
    """The kernel with numba's public cache, or None if that has nowhere to write."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder_for_numba()
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return None
    finally:
        numba.config.CACHE_DIR = usual


def _with_intrinsics[F: Callable[..., Any]](function: F) -> F:
    """A copy of `function` that sees the real vector operations in place of those that stand for them."""
    names = {
        name: getattr(intrinsics, value.name) if isinstance(value, Operation) else value
        for name, value in function.__globals__.copy().items()
    }
    copy = types.FunctionType(function.__code__, names, argdefs=function.__defaults__, closure=function.__closure__)
    return cast(F, copy)


@functools.cache
def register(kind: type) -> None:
    """Let kernels call objects of the class `kind`, each of which has a `dispatcher`."""
    typeof_impl.register(kind)(lambda callee, _: numba.typeof(callee.dispatcher))


def linkable(dispatcher: Any, arguments: tuple[Any, ...]) -> direct.Linkable | None:
    """The code that `dispatcher` ran for `arguments`, if it can be run without numba."""
    cache: Any = getattr(dispatcher, "_cache", None)
    if not (private.HAS_KNOWN_RUNTIME and hasattr(cache, "linkable")):
        return None
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return cast(direct.Linkable | None, cache.linkable(signature, dispatcher.targetctx))
