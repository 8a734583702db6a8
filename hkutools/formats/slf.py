"""Word networks in HTK's Standard Lattice Format (SLF)."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass, field

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.files import PathLike
from hkutools.formats.text import escape_trail_bytes, quote_name, read_lines, unescape, write_text
from hkutools.formats.transcript import NUMBER

NULL = "!NULL"
MAX_NODES = 1_000_000
MAX_ARCS = 5_000_000
MAX_SCORE = 1e6  # far larger ones swamp the acoustic scores, and N-best search drowns in ties
# Sub-lattices and grammar variables multiply, so a few lines can ask for any size.
MAX_EXPANSION = 500_000

_FIELD = re.compile(r"""(\w+)=(?:(["'])((?:\\.|(?!\2)[^\\])*)\2(?=[ \t]|$)|((?:\\.|[^ \t])+))[ \t]*""")
_SHORT = {"NODES": "N", "LINKS": "L", "SUBLAT": "S", "WORD": "W", "START": "S", "END": "E", "language": "l"}


@dataclass
class WordNetwork:
    """Words on nodes (None for !NULL); arcs are (from, to, natural-log LM score).

    No arc enters `start` or leaves `end`, and either may hold a word. `lines` is each node's line, or empty.
    """

    words: list[str | None]
    arcs: list[tuple[int, int, float]]
    start: int
    end: int
    path: str = ""
    lines: list[int] = field(default_factory=list)


def read_slf(path: PathLike) -> WordNetwork:
    """Words on arcs become nodes, and sub-lattices are expanded."""
    path = os.fspath(path)
    parts: dict[str, WordNetwork] = {}
    rows: list[_Row] = []
    spare = MAX_EXPANSION
    main = None
    for line, text in [*read_lines(path), (0, ".")]:
        if text.startswith("#"):
            continue
        if text != ".":
            if main is not None:
                raise HkuError("text follows the main lattice; sub-lattices go first, with SUBLAT=", path, line)
            rows.append(_Row(escape_trail_bytes(text), path, line))
        elif rows:
            lattice = _Lattice(rows, parts, spare)
            rows, spare = [], lattice.spare
            if lattice.name is None:
                main = lattice.net
            else:
                parts[lattice.name] = lattice.net
    if main is None:
        raise HkuError("no main lattice, with a line N=... L=...; net-build makes one from a grammar", path)
    return main


class _Row:
    """The name=value fields of one line."""

    def __init__(self, text: str, path: str, line: int) -> None:
        self.path, self.line = path, line
        self.fields: dict[str, str] = {}
        at = 0
        while at < len(text) and text[at] != "#":
            match = _FIELD.match(text, at)
            if not match:
                if re.match(r"\w+~", text[at:]):
                    raise self.error("binary lattices are not supported; write the network as text")
                raise self.error(f"expected name=value, found {text[at : at + 40]}; a grammar needs net-build first")
            self.fields[_SHORT.get(match[1], match[1])] = unescape(match[3] if match[2] else match[4])
            at = match.end()

    def error(self, message: str) -> HkuError:
        return HkuError(message, self.path, self.line)

    def index(self, name: str, size: int) -> int:
        value = self.fields.get(name)
        if value is None:
            raise self.error(f"the field {name}= is missing")
        if not re.fullmatch(r"[0-9]{1,12}", value) or int(value) >= size:
            raise self.error(f"{name}={value} must be a whole number from 0 to {size - 1}")
        return int(value)

    def number(self, name: str) -> float:
        value = self.fields[name]
        if not NUMBER.match(value) or abs(float(value)) > 1e30:
            raise self.error(f"{name}={value} is not a number in range")
        return float(value)

    def word(self) -> str | None:
        word = self.fields.get("W", NULL)
        return None if word == NULL else word


class _Lattice:
    """Builds the network of one lattice's rows. `spare` is how much its sub-lattices may still add."""

    def __init__(self, rows: list[_Row], parts: dict[str, WordNetwork], spare: int) -> None:
        self.name: str | None = None
        self.parts, self.spare = parts, spare
        self.base = math.e
        size = self._read_header([row for row in rows if "I" not in row.fields and "J" not in row.fields], rows[0])
        count, links = size.index("N", MAX_NODES + 1), size.index("L", MAX_ARCS + 1)
        arc_rows = [row for row in rows if "J" in row.fields]
        if len({row.index("J", links) for row in arc_rows}) != links or len(arc_rows) != links:
            raise size.error(f"L={links} needs each of J=0 to {links - 1} once; found {len(arc_rows)} arcs")
        if not 0 < count <= links + 1:
            raise size.error(f"N={count} nodes cannot be joined by L={links} arcs")
        ends = [(row.index("S", count), row.index("E", count)) for row in arc_rows]
        start = _only(set(range(count)) - {to for _, to in ends}, "enters", "start", size)
        end = _only(set(range(count)) - {source for source, _ in ends}, "leaves", "end", size)

        self.net = WordNetwork([None] * count, [], start, end, size.path, [0] * count)
        exits = list(range(count))
        for row in rows:
            if "I" in row.fields and "J" not in row.fields:
                node = row.index("I", count)
                if self.net.lines[node]:
                    raise row.error(f"node I={node} is already defined on line {self.net.lines[node]}")
                self.net.words[node], self.net.lines[node] = row.word(), row.line
                if "L" in row.fields:
                    exits[node] = self._splice(row, node)
        self.net.end = exits[end]
        self._add_arcs([(row, exits[a], b) for row, (a, b) in zip(arc_rows, ends, strict=True)])

    def _read_header(self, rows: list[_Row], first: _Row) -> _Row:
        """Note the name and the base, and return a row that holds the sizes."""
        size = _Row("", first.path, first.line)
        for row in rows:
            self.name = row.fields.get("S", self.name)
            if "base" in row.fields:
                self.base = row.number("base")
                if self.base < 0 or self.base == 1:
                    raise row.error(f"base={self.base:g} cannot be a logarithm's base")
            for name in row.fields.keys() & {"N", "L"}:
                if name in size.fields:
                    raise row.error('a second size line; end each sub-lattice with a line holding only "."')
                size.fields[name], size.line = row.fields[name], row.line
        return size

    def _splice(self, row: _Row, node: int) -> int:
        """Hang a copy of a sub-lattice after `node`, and return the copy's last node."""
        name, net = row.fields["L"], self.net
        if name not in self.parts:
            raise row.error(f"no SUBLAT={name} comes before this line{did_you_mean(name, self.parts)}")
        part, offset = self.parts[name], len(net.words)
        self.spare -= len(part.words) + len(part.arcs)
        if self.spare < 0:
            raise row.error(f"the sub-lattices expand to more than {MAX_EXPANSION:,} nodes and arcs")
        net.words += part.words
        net.lines += part.lines
        net.arcs += [(node, part.start + offset, 0.0), *((a + offset, b + offset, s) for a, b, s in part.arcs)]
        return part.end + offset

    def _add_arcs(self, arcs: list[tuple[_Row, int, int]]) -> None:
        net = self.net
        word_nodes: dict[tuple[str, int], int] = {}
        for row, source, target in arcs:
            score = row.number("l") if "l" in row.fields else None
            if score is None:
                score = 0.0
            elif self.base:
                score *= math.log(self.base)
            elif score > 0:
                score = math.log(score)
            elif score == 0:
                continue
            else:
                raise row.error(f"l={score:g} cannot be a probability, as base=0 says it is")
            if score > MAX_SCORE:
                raise row.error(f"l={row.fields['l']} is no log probability; the most is {MAX_SCORE:g}")
            if (word := row.word()) is not None:
                if (word, target) not in word_nodes:
                    word_nodes[word, target] = len(net.words)
                    net.arcs.append((len(net.words), target, 0.0))
                    net.words.append(word)
                    net.lines.append(row.line)
                target = word_nodes[word, target]
            net.arcs.append((source, target, score))


def _only(nodes: set[int], verb: str, role: str, size: _Row) -> int:
    if len(nodes) != 1:
        found = ", ".join(f"I={node}" for node in sorted(nodes)[:5]) or "none"
        raise size.error(f"a network needs exactly one {role} node, which no arc {verb}; found {found}")
    return nodes.pop()


def write_slf(path: PathLike, net: WordNetwork) -> None:
    """LM scores are written if any is not zero."""
    scored = any(score for _, _, score in net.arcs)
    lines = ["VERSION=1.0", f"N={len(net.words):<4} L={len(net.arcs):<5}"]
    lines += [f"I={i:<4} W={NULL if word is None else quote_name(word):<19} " for i, word in enumerate(net.words)]
    lines += [
        f"J={j:<5} S={source:<4} E={target:<4} " + (f"l={score:.6f} " if scored else "")
        for j, (source, target, score) in enumerate(net.arcs)
    ]
    write_text(path, "\n".join(lines) + "\n")
