"""The structure of an SLF file: its header, nodes and arcs, with sub-lattices expanded."""

from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.grammar.network import MAX_ARCS, MAX_EXPANSION, MAX_NODES
from hkutools.formats.slf.fields import Fields
from hkutools.formats.slf.lattice import LatticeHeader

_SHORT = {"NODES": "N", "LINKS": "L", "SUBLAT": "S", "U": "UTTERANCE"}
_TEXTS = {"UTTERANCE": "utterance", "lmname": "lm_name", "vocab": "dictionary", "hmms": "models"}
_NUMBERS = {
    "lmscale": "lm_scale",
    "wdpenalty": "penalty",
    "acscale": "acoustic_scale",
    "prscale": "pronunciation_scale",
    "base": "base",
    "tscale": "time_scale",
}


@dataclass(frozen=True, eq=False)
class Structure:
    """Nodes and arcs, each with the row of the file that describes it, or with `Fields.blank` if none does."""

    header: LatticeHeader
    node_rows: Ints
    arc_rows: Ints
    arc_bases: list[tuple[int, float]]  # runs of arcs: how many, and the base of their scores
    source: Ints
    target: Ints
    start: int
    end: int


@dataclass
class _Heading:
    """What the header lines of one lattice say. `row` is the one with the sizes."""

    row: int
    header: LatticeHeader
    name: str | None = None
    nodes: int = -1
    arcs: int = -1


def parse_structure(fields: Fields) -> Structure:
    """Parse the main lattice of a file, which follows any sub-lattices."""
    parts: dict[str, Structure] = {}
    spare = MAX_EXPANSION
    first = 0
    for stop in [*fields.stops.tolist(), fields.blank]:
        if stop == fields.blank:
            fields.check_whole()
        headers, nodes, arcs = (_between(rows, first, stop) for rows in (fields.headers, fields.nodes, fields.arcs))
        first = stop
        if not (openings := [*headers[:1], *nodes[:1], *arcs[:1]]):
            continue
        heading = _read_heading(fields, headers, min(openings))
        plain = _read_body(fields, heading, nodes, arcs)
        whole = _expanded(fields, plain, parts, spare)
        spare -= _size(whole) - _size(plain)
        if heading.name is None:
            if not fields.is_whole or fields.headers[-1] > stop:
                fields.warn("the main lattice ends here, and the rest is ignored; sub-lattices go first", stop)
            return whole
        parts[heading.name] = whole
    raise HkuError("no main lattice, with a line N=... L=...; net-build makes one from a grammar", fields.path)


def _between(rows: Ints, first: int, stop: int) -> Ints:
    return rows[rows.searchsorted(first) : rows.searchsorted(stop)]


def _size(structure: Structure) -> int:
    return len(structure.node_rows) + len(structure.arc_rows)


def _read_heading(fields: Fields, rows: Ints, first_row: int) -> _Heading:
    heading = _Heading(first_row, LatticeHeader())
    settings: dict[str, str | float] = {}
    sizes: dict[str, int] = {}
    for row in rows.tolist():
        for long_name, text in fields.named(row).items():
            name = _SHORT.get(long_name, long_name)
            if name == "S":
                heading.name = text
            elif name in _TEXTS:
                settings[_TEXTS[name]] = text
            elif name in _NUMBERS:
                settings[_NUMBERS[name]] = _setting(fields, name, text, row)
            elif name in ("N", "L"):
                if name in sizes and len(sizes) == 2:
                    raise fields.error('a second size line; end each sub-lattice with a line holding only "."', row)
                sizes[name] = _count(fields, name, text, row)
                heading.row = row
    for name in "NL":
        if name not in sizes:
            raise fields.error(f"the field {name}= is missing", heading.row)
    header = LatticeHeader(**settings)  # type: ignore[arg-type]
    return replace(heading, header=header, nodes=sizes["N"], arcs=sizes["L"])


def _setting(fields: Fields, name: str, text: str, row: int) -> float:
    value = fields.number(name, text, row)
    if name == "base" and value < 0:
        raise fields.error(f"base={value:g} cannot be a logarithm's base", row)
    return value


def _count(fields: Fields, name: str, text: str, row: int) -> int:
    most = MAX_NODES if name == "N" else MAX_ARCS
    value = fields.number(name, text, row)
    if not (0 <= value <= most and value.is_integer()):
        raise fields.error(f"{name}={text[:40]} must be a whole number from 0 to {most}", row)
    return int(value)


def _read_body(fields: Fields, heading: _Heading, nodes: Ints, arcs: Ints) -> Structure:
    count, links = heading.nodes, heading.arcs
    arc_numbers = fields.indices("J", arcs, links)
    if len(arcs) != links or np.bincount(arc_numbers).max(initial=0) > 1:
        raise fields.error(f"L={links} needs each of J=0 to {links - 1} once; found {len(arcs)} arcs", heading.row)
    if not 0 < count <= links + 1:
        raise fields.error(f"N={count} nodes cannot be joined by L={links} arcs", heading.row)
    source = fields.indices("S", arcs, count)
    target = fields.indices("E", arcs, count)
    start = _only_node(fields, heading, target, "start node, which no arc enters")
    end = _only_node(fields, heading, source, "end node, which no arc leaves")

    numbers = fields.indices("I", nodes, count)
    node_rows = np.full(count, fields.blank)
    node_rows[numbers[::-1]] = nodes[::-1]
    if len(repeats := np.flatnonzero(node_rows[numbers] != nodes)):
        node = numbers[repeats[0]]
        raise fields.error(f"node I={node} is already defined on line {node_rows[node] + 1}", nodes[repeats[0]])
    return Structure(heading.header, node_rows, arcs, [(links, heading.header.base)], source, target, start, end)


def _only_node(fields: Fields, heading: _Heading, arc_ends: Ints, role: str) -> int:
    nodes = np.flatnonzero(np.bincount(arc_ends, minlength=heading.nodes) == 0)
    if len(nodes) != 1:
        found = ", ".join(f"I={node}" for node in nodes[:5]) or "none"
        raise fields.error(f"a network needs exactly one {role}; found {found}", heading.row)
    return int(nodes[0])


def _expanded(fields: Fields, outer: Structure, parts: dict[str, Structure], spare: int) -> Structure:
    """Hang a copy of its sub-lattice after each node that names one. `spare` is how much the copies may add."""
    callers = np.flatnonzero(fields.has("L", outer.node_rows))
    if not len(callers):
        return outer
    callers = callers[np.argsort(outer.node_rows[callers])]
    rows = outer.node_rows[callers]
    exits = np.arange(len(outer.node_rows), dtype=np.int32)
    offset = len(exits)
    node_rows = [outer.node_rows]
    arc_rows, sources, targets, bases = [], [], [], []
    for node, row, name in zip(callers, rows, fields.names("L", rows), strict=True):
        if name not in parts:
            raise fields.error(f"no SUBLAT={name} comes before this line{did_you_mean(name, parts)}", row)
        part = parts[name]
        spare -= _size(part) + 1
        if spare < 0:
            raise fields.error(f"the sub-lattices expand to more than {MAX_EXPANSION:,} nodes and arcs", row)
        node_rows.append(part.node_rows)
        arc_rows.append(np.append(fields.blank, part.arc_rows))
        sources.append(np.append(node, part.source + offset))
        targets.append(np.append(part.start, part.target) + offset)
        bases += [(1, 1.0), *part.arc_bases]
        exits[node] = part.end + offset
        offset += len(part.node_rows)
    return Structure(
        header=outer.header,
        node_rows=np.concatenate(node_rows),
        arc_rows=np.concatenate([*arc_rows, outer.arc_rows]),
        arc_bases=bases + outer.arc_bases,
        source=np.concatenate([*sources, exits[outer.source]], dtype=np.int32),
        target=np.concatenate([*targets, outer.target], dtype=np.int32),
        start=outer.start,
        end=int(exits[outer.end]),
    )
