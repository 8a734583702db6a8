"""How every inner loop is compiled: cached on disk, and free of the GIL."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from hkutools.compiled import private
from hkutools.compiled.folders import folder_for_numba, source_of

F = TypeVar("F", bound=Callable[..., Any])

# Casts for use in kernels. numba compiles a callee again for each literal that it is passed
# without one, and tests every signed index for being negative.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
flag = cast(Callable[[Any], bool], np.bool_)

_PUBLIC_OPTIONS = frozenset({"nogil", "error_model", "fastmath"})


def _compiled(function: F, **options: Any) -> F:
    # Left unset, `forceinline` would pass from a kernel to those that it happens to be the first to call.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False} | options
    options = {name: value for name, value in options.items() if name in _PUBLIC_OPTIONS | private.OPTIONS}
    dispatcher = numba.njit(**options)(function)
    if not (private.HAS_CACHE_HOOKS and hasattr(dispatcher, "_cache")):
        return _cached_by_numba(function, options) or cast(F, dispatcher)
    from hkutools.compiled.cache import KernelCache

    dispatcher._cache = KernelCache(function, options)
    return cast(F, dispatcher)


def _cached_by_numba(function: F, options: dict[str, Any]) -> F | None:
    """The kernel with numba's public cache, or None if that has nowhere to write."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder_for_numba()
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return None
    finally:
        numba.config.CACHE_DIR = usual


class _Deferred:
    """A kernel that only other kernels call. Those mostly come from the cache, so numba hears of it only if need be."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self.options = function, options
        self.__module__, self.__doc__ = function.__module__, function.__doc__
        source_of(function.__module__)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _compiled(self.function, no_cpython_wrapper=True, **self.options)


typeof_impl.register(_Deferred)(lambda deferred, _: numba.typeof(deferred.dispatcher))


def kernel(function: F) -> F:
    """Compile `function` on first use. Callers validate: a kernel checks no bounds."""
    return _compiled(function)


def fast_kernel(function: F) -> F:
    """As `kernel`, but sums may be reordered so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inner(function: F) -> F:
    """A kernel that only other kernels may call, which spares compiling a way in from Python."""
    return cast(F, _Deferred(function))


def hot(function: F) -> F:
    """An `inner` kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(F, _Deferred(function, _nrt=False))


def inline(function: F) -> F:
    """A `hot` kernel that is pasted into its callers, as passing it tuples of arrays would cost more than its work."""
    return cast(F, _Deferred(function, _nrt=False, forceinline=True))
