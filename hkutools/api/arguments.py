"""Checks of the API's arguments. Each takes them by name, so that its message can say which one is wrong."""

import numbers
import os
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkutools.errors import HkuError


def wrong(name: str, value: object, expected: str) -> HkuError:
    """The error for a bad argument, on one line however large its value is."""
    if isinstance(value, np.ndarray):
        shown = f"an array of shape {value.shape}"
    elif type(value) in (str, list, tuple, dict):
        shown = " ".join(reprlib.repr(value).split())
    elif isinstance(value, numbers.Number | os.PathLike | None):
        shown = repr(value)
    else:
        shown = f"a value of type {type(value).__name__}"
    return HkuError(f"{name}={shown}: expected {expected}")


def require_type(kind: Any, expected: str, /, **values: object) -> None:
    """Stop unless each argument is an instance of `kind`, which `expected` puts in words."""
    for name, value in values.items():
        if not isinstance(value, kind):
            raise wrong(name, value, expected)


def require_path(**values: object) -> None:
    """Stop unless each argument is a path."""
    require_type(str | bytes | os.PathLike, "a path", **values)


def require_optional_path(**values: object) -> None:
    """Stop unless each argument is a path or None."""
    require_path(**{name: value for name, value in values.items() if value is not None})


def require_whole(**values: object) -> None:
    """Stop unless each argument is an integer."""
    require_type(numbers.Integral, "an integer", **values)


def require_range(minimum: float = -1e15, maximum: float = 1e15, /, **values: float) -> None:
    """Stop unless each argument is a number in this range."""
    for name, value in values.items():
        if not is_number(value):
            raise wrong(name, value, "a number")
        if not minimum <= value <= maximum:
            raise wrong(name, value, f"a number from {minimum:g} to {maximum:g}")


def as_count(name: str, value: float, minimum: float, maximum: float = 1e15) -> int:
    """Convert a whole number of any type to an int, and check its range."""
    require_range(minimum, maximum, **{name: value})
    if value != int(value):
        raise wrong(name, value, "an integer")
    return int(value)


def as_list[Item](name: str, items: Iterable[Item], expected: str) -> list[Item]:
    """The items of any collection or iterator, as a list."""
    try:
        iterator = iter(items)
    except TypeError:
        raise wrong(name, items, expected) from None
    return list(iterator)


def as_samples(samples: ArrayLike) -> NDArray[Any]:
    """The samples as an array. Its shape and values are checked where it is used."""
    if isinstance(samples, str | os.PathLike):
        raise wrong("samples", samples, "an array; read a file with soundfile.read, which gives the samples and rate")
    try:
        return np.asarray(samples)
    except TypeError, ValueError:
        raise wrong("samples", samples, "one array of shape (samples,) or (samples, channels)") from None


def as_recording(samples: ArrayLike, rate: float) -> NDArray[Any]:
    """The samples as an array, after checking that their `rate` is a number."""
    values = as_samples(samples)
    if not is_number(rate):
        swapped = "; the samples come first, and then the rate" if is_number(samples) else ""
        raise wrong("rate", rate, f"the number of samples a second{swapped}")
    return values


def is_number(value: Any) -> bool:
    """Whether it compares as one number does. An array with no axes does too."""
    try:
        bool(value < 0)
    except TypeError, ValueError:
        return False
    return True
