"""The API's arguments that are not speech: paths, configurations, beams and numbers."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence

from hkutools.errors import HkuError
from hkutools.formats.config import Config, read_config
from hkutools.formats.files import PathLike
from hkutools.search.beam import Beam

Paths = PathLike | Sequence[PathLike]
Settings = Paths | Mapping[str, object]  # configuration files, or their keys and values
Widths = float | tuple[float, float, float]  # a beam; or its width, step and limit, as -t takes them


def as_paths(paths: Paths) -> list[str]:
    """One path or several, as a list."""
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def as_names(names: Iterable[str]) -> tuple[str, ...]:
    """Words, given one by one or in one string with spaces between."""
    return tuple(names.split() if isinstance(names, str) else names)


def as_config(config: Settings, command: str | None) -> Config:
    """The settings as `command` sees them."""
    if isinstance(config, Mapping):
        return read_config([], command).updated(**config)
    return read_config(as_paths(config), command)


def as_beam(beam: Widths) -> Beam:
    """A beam of 0, or an infinite one, prunes nothing."""
    widths = list(beam) if isinstance(beam, Sequence) else [beam]
    if len(widths) not in (1, 3) or any(math.isnan(width) for width in widths):
        raise HkuError(f"beam={beam!r}: give a width, or (width, step, limit)")
    return Beam(*widths)


def require_whole(**values: object) -> None:
    """Stop unless each of the named arguments is an integer."""
    for name, value in values.items():
        if not isinstance(value, numbers.Integral):
            raise HkuError(f"{name}={value!r}: expected an integer")


def require_range(minimum: float = -1e15, maximum: float = 1e15, /, **values: float) -> None:
    """Stop unless each of the named arguments is a number in this range."""
    for name, value in values.items():
        if not minimum <= value <= maximum:
            raise HkuError(f"{name}={value!r}: expected a number from {minimum:g} to {maximum:g}")
