"""Item lists, such as {(a,b*).state[2-4].mix}, as they stand in edit scripts and base-class files."""

from __future__ import annotations

import re

from hkutools.errors import HkuError
from hkutools.formats.files import PathLike
from hkutools.formats.text import unescape
from hkutools.model.items import TYPE_NAMES, ItemSet

_SPACE = re.compile(r"\s*", re.ASCII)
_QUOTED = r""""((?:\\.|[^"\\\n])+)"|'((?:\\.|[^'\\\n])+)'(?=[\s.,)}]|$)|"""


class ItemListParser:
    def __init__(self, text: str, path: PathLike, line: int = 1) -> None:
        self.text = text
        self.path = path
        self.position = 0
        self.line = line

    def accept(self, pattern: str) -> re.Match[str] | None:
        space = _SPACE.match(self.text, self.position)
        start = space.end() if space else self.position
        match = re.compile(pattern, re.IGNORECASE | re.ASCII).match(self.text, start)
        if match:
            self.line += self.text.count("\n", self.position, match.end())
            self.position = match.end()
        return match

    def expect(self, pattern: str, what: str) -> re.Match[str]:
        if match := self.accept(pattern):
            return match
        found = self.accept(r"\S{1,30}")
        raise self.error(f"expected {what}, but found {repr(found[0]) if found else 'the end of the file'}")

    def error(self, message: str) -> HkuError:
        return HkuError(message, self.path, self.line)

    def integer(self, what: str) -> int:
        return int(self.expect(r"\d{1,9}(?![\w.])", what)[0])

    def name(self, what: str, plain: str = r"[^\s{\"][^\s{]*") -> str:
        match = self.expect(f"{_QUOTED}({plain})", what)
        return unescape(match[1] or match[2] or match[3])

    def items(self, command: str, allowed: str) -> tuple[ItemSet, ...]:
        self.expect(r"\{", "an item list such as {*.state[2-4].mix}")
        items = [self.item_set()]
        while self.expect(r"[,}]", "a comma or }")[0] == ",":
            items.append(self.item_set())
        kinds = list(dict.fromkeys(TYPE_NAMES[item.type] for item in items))
        if len(kinds) > 1:
            raise self.error(f"an item list holds one type of item, but this has {' and '.join(kinds)}")
        if command == "TI" and items[0].type == "p":
            raise self.error("tying whole mixtures (a tied-mixture set) is not supported; tie the states or .mix[N]")
        if items[0].type not in allowed:
            hint = {"p": ", as in {*.state[2-4].mix}", "t": ", as in {*.transP}"}.get(allowed, "")
            wanted = " or ".join(TYPE_NAMES[letter] for letter in allowed)
            raise self.error(f"{command} works on {wanted}{hint}, but the list has {kinds[0]}")
        return tuple(items)

    def item_set(self) -> ItemSet:
        several = self.accept(r"\(")
        names = [self.pattern()]
        while several and self.expect(r"[,)]", "a comma or )")[0] == ",":
            names.append(self.pattern())
        patterns = tuple(names)
        if not self.accept(r"\."):
            return ItemSet("h", patterns)
        if self.expect("transP|state", "transP or state")[0].lower() == "transp":
            return ItemSet("t", patterns)
        states = self.index()
        if not self.accept(r"\."):
            return ItemSet("s", patterns, states)
        if refused := self.accept("dur|weights"):
            raise self.error(f"durations and stream weights (.{refused[0]}) are not supported")
        streams: tuple[range, ...] = (range(1, 2),)
        if self.accept("stream"):
            streams = self.index()
            self.expect(r"\.", ".mix")
        self.expect("mix", "mix")
        if not self.accept(r"(?=\[)"):
            return ItemSet("p", patterns, states, streams)
        components = self.index()
        letter = "m"
        if self.accept(r"\."):
            letter = "u" if self.expect("mean|cov", "mean or cov")[0].lower() == "mean" else "v"
        return ItemSet(letter, patterns, states, streams, components)

    def pattern(self) -> str:
        return self.name("a model name or pattern", r"(?:\\.|[^\s.,(){}\\\"])+")

    def index(self) -> tuple[range, ...]:
        self.expect(r"\[", "numbers in brackets, such as [2-4]")
        ranges = []
        while True:
            first = self.integer("a number")
            last = self.integer("the end of the range") if self.accept("-") else first
            if last < first:
                raise self.error(f"the range {first}-{last} runs backwards")
            ranges.append(range(first, last + 1))
            if self.expect(r"[,\]]", "a comma or ]")[0] == "]":
                return tuple(ranges)
