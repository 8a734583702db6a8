"""Which of numba's private parts this version has. Each has a stand-in from the public interface.

The stand-ins give the same results. Commands then start more slowly, and the searches run more slowly.
"""

import importlib
import operator
import sys

import numba


def _has(*names: str) -> bool:
    """Whether each "module:attribute" exists."""
    try:
        for name in names:
            module, _, attribute = name.partition(":")
            operator.attrgetter(attribute)(importlib.import_module(module))
    except ImportError, AttributeError:
        return False
    return True


# What cache.py needs.
HAS_CACHE_HOOKS = _has(
    "numba.core.caching:NullCache.load_overload",
    "numba.core.caching:NullCache.save_overload",
    "numba.core.codegen:CPUCodegen.magic_tuple",
    "numba.core.codegen:CPUCodeLibrary._get_module_for_linking",
    "numba.core.codegen:CPUCodeLibrary.has_dynamic_globals",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.intrinsics:INTR_MATH",
    "numba.core.runtime:rtsys.initialize",
    "numba.core.serialize:dumps",
)

# Options of `njit` that only save time.
OPTIONS = frozenset(
    option
    for option in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline")
    if _has(f"numba.core.cpu:CPUTargetOptions.{option}")
)

# direct.py sets up numba's C runtime itself. A change in what that needs could be a crash and not an exception,
# so it is used only where the tests have passed with it. Add a release here once they have.
HAS_KNOWN_RUNTIME = sys.platform == "linux" and numba.__version__.split(".")[:2] in (["0", "68"],)

# What intrinsics.py needs to reach into an array.
HAS_ARRAY_ACCESS = _has(
    "numba.core.base:BaseContext.make_array",
    "numba.core.base:BaseContext.enable_boundscheck",
    "numba.core.cgutils:do_boundscheck",
)
