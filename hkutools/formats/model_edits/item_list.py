"""Parses HTK's item lists, such as {(a,b*).state[2-4].mix}, in edit scripts and base-class files."""

import functools
import re

from hkutools.errors import HkuError, located, log
from hkutools.formats.text import unescape
from hkutools.model.items import TYPE_NAMES, ItemSet
from hkutools.runtime.files import PathLike

_SPACE = re.compile(r"\s*", re.ASCII)
_QUOTED = r""""((?:\\.|[^"\\\n])+)"|'((?:\\.|[^'\\\n])+)'(?=[\s.,)}]|$)|"""
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
# Base-class files list each Gaussian in this form, tens of thousands of times.
_ONE_COMPONENT = re.compile(r"""([^\s.,(){}\\"']+)\.state\[(\d{1,9})\]\.mix\[([1-9]\d{0,8})\](?=[,}])""", re.ASCII)


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.ASCII)


class ItemListParser:
    """A cursor in a text that holds item lists among names and numbers. White space is passed over."""

    def __init__(self, text: str, path: PathLike, line: int = 1) -> None:
        self.text = text
        self.path = path
        self.position = 0
        self.line = line

    def accept(self, pattern: str) -> re.Match[str] | None:
        """Consume what `pattern` matches next, if it does."""
        space = _SPACE.match(self.text, self.position)
        start = space.end() if space else self.position
        match = _compiled(pattern).match(self.text, start)
        if match:
            self.line += self.text.count("\n", self.position, match.end())
            self.position = match.end()
        return match

    def expect(self, pattern: str, what: str) -> re.Match[str]:
        """Consume what `pattern` matches next, or say that `what` was expected."""
        if match := self.accept(pattern):
            return match
        found = self.accept(r"\S{1,30}")
        raise self.error(f"expected {what}, but found {repr(found[0]) if found else 'the end of the file'}")

    def error(self, message: str) -> HkuError:
        """An error at the current line."""
        return HkuError(message, self.path, self.line)

    def integer(self, what: str) -> int:
        """Read a whole number that is not negative."""
        return int(self.expect(r"\+?\d{1,9}(?![\w.])", what)[0])

    def real(self, what: str, least: float, most: float) -> float:
        """Read a number from `least` to `most`."""
        value = float(self.expect(_NUMBER, what)[0])
        if not least <= value <= most:
            raise self.error(f"expected {what} from {least:g} to {most:g}, but found {value:g}")
        return value

    def line_ends(self) -> bool:
        """Whether the rest of the current line is blank."""
        return bool(_compiled(r"[ \t\f\v]*(\n|\Z)").match(self.text, self.position))

    def name(self, what: str, plain: str = r"[^\s{\"][^\s{]*") -> str:
        """Read a name in quotes, or one that `plain` matches."""
        match = self.expect(f"{_QUOTED}({plain})", what)
        return unescape(match[1] or match[2] or match[3])

    def items(self, command: str, allowed: str) -> tuple[ItemSet, ...]:
        """Read an item list for `command`, whose type must be one of the letters in `allowed`."""
        self.expect(r"\{", "an item list such as {*.state[2-4].mix}")
        items = [self._item_set()]
        while self.expect(r"[,}]", "a comma or }")[0] == ",":
            items.append(self._item_set())
        items = [item for item in items if item != ItemSet("h", ("",))] or items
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

    def _item_set(self) -> ItemSet:
        if simple := _ONE_COMPONENT.match(self.text, self.position):
            self.position = simple.end()
            state, component = int(simple[2]), int(simple[3])
            return ItemSet("m", (simple[1],), (range(state, state + 1),), components=(range(component, component + 1),))
        several = self.accept(r"\(")
        names = [self._pattern()]
        while several and self.expect(r"[,)]", "a comma or )")[0] == ",":
            names.append(self._pattern())
        patterns = tuple(names)
        if not self.accept(r"\."):
            return ItemSet("h", patterns)
        if self.expect("transP|state", "transP or state")[0].lower() == "transp":
            return ItemSet("t", patterns)
        states = self._index()
        if not self.accept(r"\."):
            return ItemSet("s", patterns, states)
        if refused := self.accept("dur|weights"):
            raise self.error(f"durations and stream weights (.{refused[0]}) are not supported")
        streams: tuple[range, ...] = (range(1, 2),)
        if self.accept("stream"):
            streams = self._index()
            self.expect(r"\.", ".mix")
        self.expect("mix", "mix")
        if not self.accept(r"(?=\[)"):
            return ItemSet("p", patterns, states, streams)
        components = self._index()
        letter = "m"
        if self.accept(r"\."):
            letter = "u" if self.expect("mean|cov", "mean or cov")[0].lower() == "mean" else "v"
        return ItemSet(letter, patterns, states, streams, components)

    def _pattern(self) -> str:
        # HTK lets a name be empty, as after a stray comma; it then matches nothing.
        if self.accept(r"(?=[,)}])"):
            return ""
        return self.name("a model name or pattern", r"(?!\")(?:\\.|[^\s.,)}\\])+")

    def _index(self) -> tuple[range, ...]:
        self.expect(r"\[", "numbers in brackets, such as [2-4]")
        ranges = []
        while True:
            first = self.integer("a number")
            last = self.integer("the end of the range") if self.accept("-") else first
            if last < first:
                problem = f"the range {first}-{last} runs backwards, so it is empty"
                log.warning("%s", located(problem, self.path, self.line))
            ranges.append(range(max(first, 1), max(last, 1) + 1))
            if self.expect(r"[,\]]", "a comma or ]")[0] == "]":
                return tuple(ranges)
