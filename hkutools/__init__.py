"""Noise-robust GMM-HMM speech recognition with HTK's files.

Only the names in ``__all__`` are public. The modules and subpackages may change in any release.
"""

from typing import TYPE_CHECKING, Any

from hkutools import moved
from hkutools.version import __version__ as __version__

if TYPE_CHECKING:
    from hkutools.api import (
        Alignment,
        Features,
        FrontEnd,
        HkuError,
        Listener,
        Mapping,
        Models,
        Recogniser,
        Score,
        Stream,
        TimedWord,
        Word,
        extract_features,
        load,
        read_features,
        score,
        write_features,
    )

moved.install()

__all__ = [
    "Alignment",
    "Features",
    "FrontEnd",
    "HkuError",
    "Listener",
    "Mapping",
    "Models",
    "Recogniser",
    "Score",
    "Stream",
    "TimedWord",
    "Word",
    "extract_features",
    "load",
    "read_features",
    "score",
    "write_features",
]


def __getattr__(name: str) -> Any:
    # Late, so that a command that only prints its help imports neither numpy nor numba.
    if name not in __all__:
        raise AttributeError(f"module 'hkutools' has no attribute {name!r}")
    from hkutools import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
