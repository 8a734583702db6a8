"""How every inner loop is compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np

from hkutools.runtime.compiled import direct
from hkutools.runtime.compiled.folders import source_of
from hkutools.runtime.forking import no_fork

# Casts for use in kernels. numba compiles a callee again for each literal that it is passed
# without one, and tests every signed index for being negative.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
flag = cast(Callable[[Any], bool], np.bool_)


class _Deferred:
    """A kernel that other kernels can call. Those mostly come from the cache, so numba hears of it only if need be."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self.options = function, options
        self.__module__, self.__doc__ = function.__module__, function.__doc__
        self.__name__ = function.__name__
        self._dispatcher: Any = None
        source_of(function.__module__)

    def __reduce__(self) -> str:
        return self.__name__

    @property
    def dispatcher(self) -> Any:
        """The kernel as numba knows it."""
        with direct.LOCK:
            if self._dispatcher is None:
                from hkutools.runtime.compiled import dispatchers

                dispatchers.register(_Deferred)
                self._dispatcher = dispatchers.dispatcher_for(self.function, **self.options)
        return self._dispatcher


class _Kernel(_Deferred):
    """A kernel that Python can call too. numba is imported only if its code for these arguments is not on disk."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, **options)
        self._entries: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            code = self.function.__code__
            rest = code.co_varnames[len(arguments) : code.co_argcount]
            if named.keys() != set(rest):
                return self._call_numba(*arguments, **named)
            arguments += tuple(named[name] for name in rest)
        try:
            kinds = direct.kinds_of(arguments)
        except direct.UnknownKindError:
            return self._call_numba(*arguments)
        entry = self._entries.get(kinds) or self._load(kinds)
        if entry is None:
            return self._call_and_store(kinds, arguments)
        return entry(*arguments)

    def _call_numba(self, *arguments: Any, **named: Any) -> Any:
        with no_fork():  # numba may compile, under locks of its own
            return self.dispatcher(*arguments, **named)

    def _load(self, kinds: Hashable) -> Callable[..., Any] | None:
        with direct.LOCK:
            if kinds not in self._entries and (entry := direct.load(self.function, kinds)):
                self._entries[kinds] = entry
            return self._entries.get(kinds)

    def _call_and_store(self, kinds: Hashable, arguments: tuple[Any, ...]) -> Any:
        result = self._call_numba(*arguments)
        from hkutools.runtime.compiled import dispatchers

        with direct.LOCK:
            if kinds not in self._entries:
                self._entries[kinds] = self.dispatcher
                if code := dispatchers.linkable(self.dispatcher, arguments):
                    direct.store(self.function, kinds, code)
        return result


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` on first use. Callers validate: a kernel checks no bounds."""
    return cast(F, _Kernel(function))


def fast_kernel[F: Callable[..., Any]](function: F) -> F:
    """As `kernel`, but sums may be reordered so that they vectorise."""
    return cast(F, _Kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"}))


def inner[F: Callable[..., Any]](function: F) -> F:
    """A kernel that only other kernels may call, which spares compiling a way in from Python."""
    return cast(F, _Deferred(function, no_cpython_wrapper=True))


def hot[F: Callable[..., Any]](function: F) -> F:
    """An `inner` kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(F, _Deferred(function, no_cpython_wrapper=True, _nrt=False))


def inline[F: Callable[..., Any]](function: F) -> F:
    """A `hot` kernel that is pasted into its callers, as passing it tuples of arrays would cost more than its work."""
    return cast(F, _Deferred(function, no_cpython_wrapper=True, _nrt=False, forceinline=True))
