"""The order in which HTK lists names, which decides the layout of its files and some results of its editor."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")
_SLOTS = 250007


def table_order(items: Iterable[T], name: Callable[[T], str]) -> list[T]:
    """Sort by a base-31 hash of the name; of two that collide, the later comes first."""
    return sorted(items, key=lambda item: -_slot(name(item)))[::-1]


def _slot(name: str) -> int:
    value = 0
    for byte in name.encode("utf-8", "surrogateescape"):
        value = (31 * value + (byte if byte < 128 else byte - 256)) & 0xFFFFFFFF
    return value % _SLOTS
