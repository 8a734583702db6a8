"""Item lists, such as {(a,b*).state[2-4].mix}: patterns that pick parts out of a set."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.parts import LinkedSet, Part

TYPE_NAMES = {
    "h": "models",
    "t": "transition matrices",
    "s": "states",
    "p": "whole mixtures",
    "m": "mixture components",
    "u": "means",
    "v": "variances",
}


@dataclass(frozen=True)
class ItemSet:
    """One entry of an item list. The ranges hold HTK's numbers: states from 2, the others from 1."""

    type: str
    patterns: tuple[str, ...]
    states: tuple[range, ...] = ()
    streams: tuple[range, ...] = (range(1, 2),)
    components: tuple[range, ...] = ()


@dataclass(frozen=True)
class Slot:
    """A place that holds a part: a logical name, or a position among another part's children."""

    holder: Any
    key: int | str

    @property
    def part(self) -> Part:
        part: Part = self.holder[self.key]
        return part

    def put(self, part: Part) -> None:
        self.holder[self.key] = part


def select(linked: LinkedSet, items: Sequence[ItemSet]) -> list[Slot]:
    """Each place that matches, once. A whole mixture is given as its state.

    The order is HTK's, whose TI keeps the last: entry by entry, with the models of each entry backwards.
    For whole models it is the reverse of that.
    """
    found: list[Slot] = []
    for item in items:
        names = [name for pattern in item.patterns for name in _matching_names(linked, pattern)]
        found += (slot for name in reversed(names) for slot in _slots(linked, name, item))
    backwards = found if items and items[0].type == "h" else reversed(found)
    return list({(id(slot.holder), slot.key): slot for slot in backwards}.values())[::-1]


def _matching_names(linked: LinkedSet, pattern: str) -> list[str]:
    pieces = re.split(r"[*?]", pattern)
    if len(pieces) == 1:
        return [pattern] if pattern in linked.models else []
    longest = max(pieces, key=len)
    matches = re.compile(fnmatch.translate(pattern.replace("[", "[[]"))).match
    return [name for name in linked.models if longest in name and matches(name)]


def _slots(linked: LinkedSet, name: str, item: ItemSet) -> Iterator[Slot]:
    children = linked.models[name].children
    if item.type == "h":
        yield Slot(linked.models, name)
    elif item.type == "t":
        yield Slot(children, len(children) - 1)
    elif _among(1, item.streams):
        for index, state in enumerate(children[:-1]):
            if not _among(index + 2, item.states):
                continue
            if item.type in "sp":
                yield Slot(children, index)
                continue
            for place, gaussian in enumerate(state.children):
                if _among(place + 1, item.components) and state.values[place] > MIN_WEIGHT:
                    inner = "uv".find(item.type)
                    yield Slot(state.children, place) if item.type == "m" else Slot(gaussian.children, inner)


def _among(number: int, ranges: Sequence[range]) -> bool:
    return any(number in span for span in ranges)
