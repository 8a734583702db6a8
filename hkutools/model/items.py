"""HHEd's item lists, such as {(a,b*).state[2-4].mix}: patterns that select parts of a model set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hkutools.errors import log
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.names import is_pattern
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


class Slot(NamedTuple):
    """A reference to a part, which tying can redirect: a logical name, or a position among another part's children."""

    holder: Any
    key: Any
    model: Part  # the model in which it was found

    @property
    def part(self) -> Part:
        """The part that the slot refers to now."""
        part: Part = self.holder[self.key]
        return part

    def put(self, part: Part) -> None:
        """Make the slot refer to another part."""
        self.holder[self.key] = part


def select(linked: LinkedSet, items: Sequence[ItemSet]) -> list[Slot]:
    """Return each slot that the item list matches, once. A whole mixture is given as its state.

    The order is HTK's, whose TI keeps the last: entry by entry, with the models of each entry backwards.
    For whole models it is the reverse of that.
    """
    found: list[Slot] = []
    for item in items:
        names = [name for pattern in item.patterns for name in _matching_names(linked, pattern)]
        found += _slots(linked, names[::-1], _clamped(linked, item))
    backwards = found if items and items[0].type == "h" else reversed(found)
    return list({(id(slot.holder), slot.key): slot for slot in backwards}.values())[::-1]


def _matching_names(linked: LinkedSet, pattern: str) -> list[str]:
    if is_pattern(pattern):
        return linked.names.matching(pattern)
    return [pattern] if pattern in linked.models else []


def _clamped(linked: LinkedSet, item: ItemSet) -> ItemSet:
    """As in HTK, a component number beyond the set's largest mixture stands for that mixture's last."""
    wanted = max((span.start for span in item.components), default=0)
    most = 1
    for model in linked.models.values():
        if most >= wanted:
            break
        most = max(most, *(len(state.children) for state in model.children[:-1]))
    if most >= wanted:
        return item
    log.warning("no state has a component %d; taking mix[%d] for it, as HHEd does", wanted, most)
    return replace(item, components=tuple(range(min(span.start, most), span.stop) for span in item.components))


def _slots(linked: LinkedSet, names: Sequence[str], item: ItemSet) -> Iterator[Slot]:
    models = [linked.models[name] for name in names]
    if item.type == "h":
        yield from (Slot(linked.models, name, model) for name, model in zip(names, models, strict=True))
    elif item.type == "t":
        yield from (Slot(model.children, len(model.children) - 1, model) for model in models)
    elif item.type in "sp":
        yield from _state_slots(models, item)
    else:
        for slot in _state_slots(models, item):
            yield from _component_slots(slot.part, slot.model, item)


def _state_slots(models: Sequence[Part], item: ItemSet) -> list[Slot]:
    if not _among(1, item.streams):
        return []
    counts = {len(model.children) for model in models}
    chosen = {count: [index for index in range(count - 1) if _among(index + 2, item.states)] for count in counts}
    return [Slot(model.children, index, model) for model in models for index in chosen[len(model.children)]]


def _component_slots(state: Part, model: Part, item: ItemSet) -> Iterator[Slot]:
    for place, gaussian in enumerate(state.children):
        if _among(place + 1, item.components) and state.values[place] > MIN_WEIGHT:
            if item.type == "m":
                yield Slot(state.children, place, model)
            else:
                yield Slot(gaussian.children, "uv".index(item.type), model)


def _among(number: int, ranges: Sequence[range]) -> bool:
    return any(number in span for span in ranges)
