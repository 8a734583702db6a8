"""HTK's base classes (~b), which group a set's mixture components, and regression trees (~r) over them."""

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError
from hkutools.formats.model_edits.item_list import ItemListParser
from hkutools.formats.text import encode_text, quote_name
from hkutools.formats.transforms.scanner import MAX_CLASSES, TransformScanner
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.model.items import ItemSet
from hkutools.model.names import is_pattern, suits_set

_ROOM = 256  # components per state that a global class allows for
_ITEM_LIST = re.compile(rb'(?:"(?:\\.|[^"\\\n])*"|[^}"])*\}?')
_PLAIN_ITEM = re.compile(r"([\w+-]+)\.state\[(\d{1,5})\]\.(?:stream\[1\]\.)?mix\[(\d{1,5}(?:,\d{1,5})*)\]", re.ASCII)
_PLAIN_LIST = re.compile(rf"\s*\{{{_PLAIN_ITEM.pattern}(?:,{_PLAIN_ITEM.pattern})*\}}", re.ASCII)


class Node(NamedTuple):
    """A node of a regression tree. Trees are lists with the root first and each parent before its children."""

    children: tuple[int, ...] = ()
    classes: tuple[int, ...] = ()  # the base classes, if the node is a leaf


class BaseClasses(NamedTuple):
    """Each component's class, counted from 0. Defunct components get class 0."""

    of_component: Ints
    total: int


def read_base_classes(path: str, hmms: HmmSet) -> BaseClasses:
    """Read a file of base classes for this set."""
    scanner = TransformScanner.open(path, "~b")
    classes = scan_base_classes(scanner, hmms)
    scanner.finish()
    return classes


def scan_base_classes(scanner: TransformScanner, hmms: HmmSet) -> BaseClasses:
    """Parse the definition that follows a ~b macro's name."""
    scanner.expect("<MMFIDMASK>")
    mask = scanner.name()
    if not suits_set(mask, hmms.set_id):
        raise scanner.error(f"made for the model sets {mask}, but {hmms.source} is {hmms.set_id}")
    scanner.expect("<PARAMETERS>")
    scanner.choice("<PARAMETERS>", "MIXBASE")
    if scanner.take("<STREAMINFO>"):
        scanner.integer("the number of streams", 1, 1)
        scanner.integer("the stream's width", hmms.size, hmms.size)
    scanner.expect("<NUMCLASSES>")
    count = scanner.integer("the number of classes", 1, MAX_CLASSES)
    finder = _ComponentFinder(hmms)
    of_gaussian = np.full(len(hmms.gaussian_mean), -1)
    for index in range(count):
        scanner.expect("<CLASS>")
        scanner.integer("the class number", index + 1, index + 1)
        members = hmms.component_gaussian[finder.components(_items(scanner))]
        if (earlier := of_gaussian[members].max(initial=-1)) >= 0:
            raise scanner.error(f"classes {earlier + 1} and {index + 1} share a Gaussian; give it to one of them")
        of_gaussian[members] = index
    classes = of_gaussian[hmms.component_gaussian]
    if len(missing := np.flatnonzero((classes < 0) & (hmms.component_weight > MIN_WEIGHT))):
        state = hmms.component_state[missing[0]]
        first = f"{_state_names(hmms).get(state)}.mix[{missing[0] - hmms.state_start[state] + 1}]"
        problem = f"{len(missing)} components of {hmms.source} are in no class, such as {first}"
        raise HkuError(f"{problem}; use the models that the classes were made for", scanner.path)
    return BaseClasses(np.maximum(classes, 0), count)


def _items(scanner: TransformScanner) -> Sequence[ItemSet]:
    match = _ITEM_LIST.match(scanner.data, scanner.position)
    end = match.end() if match else scanner.position
    text = scanner.data[scanner.position : end].decode("utf-8", "surrogateescape")
    line, scanner.position = 1 + scanner.data.count(b"\n", 0, scanner.position), end
    if _PLAIN_LIST.fullmatch(text):  # a tree's classes name every component, and so are long
        return [_plain_item(*fields) for fields in _PLAIN_ITEM.findall(text)]
    return ItemListParser(text, scanner.path, line).items("<CLASS>", "m")


def _plain_item(model: str, state: str, components: str) -> ItemSet:
    states = (range(int(state), int(state) + 1),)
    places = tuple(range(place, place + 1) for place in map(int, components.split(",")))
    return ItemSet("m", (model,), states, components=places)


class _ComponentFinder:
    """Finds the components that items stand for. As in HTK, a wildcard matches the names of physical models."""

    def __init__(self, hmms: HmmSet) -> None:
        self.hmms = hmms
        self.start = hmms.state_start.tolist()
        self.physical = {hmm.name: index for index, hmm in enumerate(hmms.hmms)}

    def components(self, items: Sequence[ItemSet]) -> list[int]:
        found: list[int] = []
        for item in items:
            for state in self._states(item):
                owned = range(self.start[state], self.start[state + 1])
                for span in item.components:
                    found += owned[max(span.start - 1, 0) : span.stop - 1]
        return found

    def _states(self, item: ItemSet) -> set[int]:
        places = [slice(max(span.start - 2, 0), max(span.stop - 2, 0)) for span in item.states]
        models = (self.hmms.hmms[index] for pattern in item.patterns for index in self._models(pattern))
        return {state for hmm in models for place in places for state in hmm.states[place]}

    def _models(self, pattern: str) -> list[int]:
        if is_pattern(pattern):
            return [self.physical[name] for name in fnmatch.filter(self.physical, pattern.replace("[", "[[]"))]
        index = self.hmms.logical.get(pattern, self.physical.get(pattern))
        return [] if index is None else [index]


def _state_names(hmms: HmmSet) -> dict[int, str]:
    """One way to name each state in an item list."""
    names: dict[int, str] = {}
    for name, index in hmms.logical.items():
        for number, state in enumerate(hmms.hmms[index].states, 2):
            if state not in names:
                quoted = quote_name(name, always=bool(re.search(r"""[.,(){}"]""", name)))
                names[state] = f"{quoted}.state[{number}]"
    return names


def format_base_classes(name: str, classes: Ints, hmms: HmmSet, mask: str = "*") -> bytes:
    """Format a base-class file from each component's class, counted from 0. `mask` matches the sets' ids."""
    members = _members(classes, hmms) if classes.any() else [[_global_item(hmms)]]
    head = f"~b {quote_name(name, always=True)}\n<MMFIDMASK> {quote_name(mask)}\n"
    head += f"<PARAMETERS> MIXBASE\n<NUMCLASSES> {len(members)}\n"
    return encode_text(head + "".join(f"<CLASS> {n} {{{','.join(items)}}}\n" for n, items in enumerate(members, 1)))


def _global_item(hmms: HmmSet) -> str:
    """One item for a global class, with room to spare so that it outlasts splitting and tying."""
    last_state = 1 + max(len(matrix) - 2 for matrix in hmms.transitions)
    return f"*.state[2-{last_state}].mix[1-{max(_ROOM, np.diff(hmms.state_start).max())}]"


def _members(classes: Ints, hmms: HmmSet) -> list[list[str]]:
    """The items of each class."""
    members: list[list[str]] = [[] for _ in range(classes.max() + 1)]
    listed = set()
    for state, label in _state_names(hmms).items():
        places: dict[int, list[str]] = {}
        for place, component in enumerate(range(hmms.state_start[state], hmms.state_start[state + 1]), 1):
            if hmms.component_weight[component] > MIN_WEIGHT and hmms.component_gaussian[component] not in listed:
                listed.add(hmms.component_gaussian[component])
                places.setdefault(classes[component], []).append(str(place))
        for index, numbers in places.items():
            members[index].append(f"{label}.mix[{','.join(numbers)}]")
    return members


def read_tree(path: str) -> tuple[str, list[Node]]:
    """Read a regression class tree. Returns the name of its base-class file, and its nodes."""
    scanner = TransformScanner.open(path, "~r")
    tree = scan_tree(scanner)
    scanner.finish()
    return tree


def scan_tree(scanner: TransformScanner) -> tuple[str, list[Node]]:
    """Parse the definition that follows a ~r macro's name."""
    scanner.expect("<BASECLASS>")
    scanner.expect("~b")
    base = scanner.name()
    defined: dict[int, Node] = {}
    while (leaf := scanner.take("<TNODE>")) or scanner.take("<NODE>"):
        number = scanner.integer("the node's number", 1, 2 * MAX_CLASSES)
        count = scanner.integer("the number of its classes or children", 1, MAX_CLASSES)
        listed = tuple(scanner.integer("a class or child", 1, 2 * MAX_CLASSES) for _ in range(count))
        if number in defined:
            raise scanner.error(f"node {number} is defined twice")
        defined[number] = Node(classes=tuple(index - 1 for index in listed)) if leaf else Node(listed)
    order, nodes = [1], []
    for number in order:
        if (node := defined.pop(number, None)) is None:
            raise HkuError(f"node {number} is not defined, or has two parents", scanner.path)
        nodes.append(node._replace(children=tuple(range(len(order), len(order) + len(node.children)))))
        order += node.children
    if defined:
        raise HkuError(f"node {min(defined)} cannot be reached from node 1", scanner.path)
    return base, nodes


def format_tree(name: str, base: str, nodes: Sequence[Node]) -> bytes:
    """Format the file of a regression class tree over the base classes called `base`."""
    lines = [f"~r {quote_name(name, always=True)}", f"<BASECLASS>~b {quote_name(base, always=True)}"]
    for number, node in enumerate(nodes, 1):
        listed = [str(index + 1) for index in node.children or node.classes]
        lines.append(f"<{'NODE' if node.children else 'TNODE'}> {number} {len(listed)} {' '.join(listed)}")
    return encode_text("\n".join(lines) + "\n")
