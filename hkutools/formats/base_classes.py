"""HTK's base classes (~b), which group a set's mixture components, and regression trees (~r) over them."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError
from hkutools.formats.item_list import ItemListParser
from hkutools.formats.text import encode_text, quote_name
from hkutools.formats.transform_scanner import MAX_CLASSES, TransformScanner
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.model.items import ItemSet

_ITEM_LIST = re.compile(rb'(?:"(?:\\.|[^"\\\n])*"|[^}"])*\}?')


class Node(NamedTuple):
    """A node of a regression tree. Trees are lists with the root first and each parent before its children."""

    children: tuple[int, ...] = ()
    classes: tuple[int, ...] = ()  # of a leaf


def read_base_classes(path: str, hmms: HmmSet) -> tuple[Ints, int]:
    """Each component's class, counted from 0, and the number of classes. Defunct components get class 0."""
    scanner = TransformScanner.open(path, "~b")
    scanner.expect("<MMFIDMASK>")
    mask = scanner.name()
    if hmms.set_id and not fnmatch.fnmatchcase(hmms.set_id, mask.replace("[", "[[]")):
        raise scanner.error(f"made for the model sets {mask}, but {hmms.source} is {hmms.set_id}")
    scanner.expect("<PARAMETERS>")
    scanner.choice("<PARAMETERS>", "MIXBASE")
    if scanner.take("<STREAMINFO>"):
        scanner.integer("the number of streams", 1, 1)
        scanner.integer("the stream's width", hmms.size, hmms.size)
    scanner.expect("<NUMCLASSES>")
    count = scanner.integer("the number of classes", 1, MAX_CLASSES)
    of_gaussian = np.full(len(hmms.gaussian_mean), -1)
    for index in range(count):
        scanner.expect("<CLASS>")
        scanner.integer("the class number", index + 1, index + 1)
        members = hmms.component_gaussian[[c for item in _items(scanner) for c in _components(item, hmms)]]
        if (earlier := of_gaussian[members].max(initial=-1)) >= 0:
            raise scanner.error(f"classes {earlier + 1} and {index + 1} share a Gaussian; give it to one of them")
        of_gaussian[members] = index
    scanner.finish()
    classes = of_gaussian[hmms.component_gaussian]
    if len(missing := np.flatnonzero((classes < 0) & (hmms.component_weight > MIN_WEIGHT))):
        state = hmms.component_state[missing[0]]
        first = f"{_state_names(hmms).get(state)}.mix[{missing[0] - hmms.state_start[state] + 1}]"
        problem = f"{len(missing)} components of {hmms.source} are in no class, such as {first}"
        raise HkuError(f"{problem}; use the models that the classes were made for", path)
    return np.maximum(classes, 0), count


def _items(scanner: TransformScanner) -> Sequence[ItemSet]:
    match = _ITEM_LIST.match(scanner.data, scanner.position)
    end = match.end() if match else scanner.position
    text = scanner.data[scanner.position : end].decode("utf-8", "surrogateescape")
    line, scanner.position = 1 + scanner.data.count(b"\n", 0, scanner.position), end
    return ItemListParser(text, scanner.path, line).items("<CLASS>", "m")


def _components(item: ItemSet, hmms: HmmSet) -> Iterator[int]:
    for pattern in item.patterns:
        wild = "*" in pattern or "?" in pattern
        for name in fnmatch.filter(hmms.logical, pattern.replace("[", "[[]")) if wild else [pattern]:
            for number, state in enumerate(hmms.hmms[hmms.logical[name]].states if name in hmms.logical else (), 2):
                if any(number in span for span in item.states):
                    owned = range(hmms.state_start[state], hmms.state_start[state + 1])
                    for span in item.components:
                        yield from owned[max(span.start - 1, 0) : span.stop - 1]


def _state_names(hmms: HmmSet) -> dict[int, str]:
    """One way to name each state in an item list."""
    names: dict[int, str] = {}
    for name, index in hmms.logical.items():
        quoted = quote_name(name, always=bool(re.search(r"""[.,(){}"]""", name)))
        for number, state in enumerate(hmms.hmms[index].states, 2):
            names.setdefault(state, f"{quoted}.state[{number}]")
    return names


def format_base_classes(name: str, classes: Ints, hmms: HmmSet) -> bytes:
    """The file for each component's class, counted from 0."""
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
    head = f"~b {quote_name(name, always=True)}\n<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n<NUMCLASSES> {len(members)}\n"
    return encode_text(head + "".join(f"<CLASS> {n} {{{','.join(items)}}}\n" for n, items in enumerate(members, 1)))


def read_tree(path: str) -> tuple[str, list[Node]]:
    """The name of a tree's base-class file, and its nodes."""
    scanner = TransformScanner.open(path, "~r")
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
    scanner.finish()
    order, nodes = [1], []
    for number in order:
        if (node := defined.pop(number, None)) is None:
            raise HkuError(f"node {number} is not defined, or has two parents", path)
        nodes.append(node._replace(children=tuple(range(len(order), len(order) + len(node.children)))))
        order += node.children
    if defined:
        raise HkuError(f"node {min(defined)} cannot be reached from node 1", path)
    return base, nodes


def format_tree(name: str, base: str, nodes: Sequence[Node]) -> bytes:
    lines = [f"~r {quote_name(name, always=True)}", f"<BASECLASS>~b {quote_name(base, always=True)}"]
    for number, node in enumerate(nodes, 1):
        listed = [str(index + 1) for index in node.children or node.classes]
        lines.append(f"<{'NODE' if node.children else 'TNODE'}> {number} {len(listed)} {' '.join(listed)}")
    return encode_text("\n".join(lines) + "\n")
