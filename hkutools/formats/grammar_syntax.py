"""The text of an HParse grammar as a tree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.text import escape_trail_bytes

MAX_NESTING = 100

_TOKEN = re.compile(
    r"(?P<skip>[ \t\n\f\v]+|/\*.*?\*/)|(?P<sign><<|[][(){}<>|=;$%])|(?P<name>(?:\\.|[^][(){}<>|=;$%\\/ \t\n\f\v])+)",
    re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}", "<": ">", "<<": ">"}


class Expression(NamedTuple):
    """`kind` is word, variable, sequence, choice, or an opening bracket: [ { < or <<."""

    kind: str
    line: int
    name: str = ""
    parts: tuple[Expression, ...] = ()


class Grammar(NamedTuple):
    """As in HParse, every use of a variable means its last definition."""

    main: Expression
    variables: dict[str, Expression]
    path: str


class _Token(NamedTuple):
    kind: str  # name, end, or the sign itself
    text: str
    line: int


def parse_grammar(text: str, path: str) -> Grammar:
    return _Parser(escape_trail_bytes(text), path).grammar()


def _tokens(text: str, path: str) -> Iterator[_Token]:
    at, line, last_line = 0, 1, 1
    while at < len(text):
        match = _TOKEN.match(text, at)
        if not match:
            if text.startswith("/*", at):
                raise HkuError("this comment has no closing */", path, line)
            raise HkuError(f"a {text[at]} in a word needs a backslash before it; comments are /* so */", path, line)
        if match["sign"]:
            yield _Token(match[0], match[0], line)
        elif match["name"]:
            yield _Token("name", re.sub(r"(?s)\\(.)", r"\1", match[0]), line)
        last_line = last_line if match["skip"] else line
        at, line = match.end(), line + match[0].count("\n")
    yield _Token("end", "the end of the file", last_line)


class _Parser:
    def __init__(self, text: str, path: str) -> None:
        self.path = path
        self.tokens = _tokens(text, path)
        self.next = next(self.tokens)
        self.variables: dict[str, Expression] = {}

    def grammar(self) -> Grammar:
        while self.accept("$"):
            name = self.expect("name", "a variable's name after $").text
            self.expect("=", f"= after ${name} (the main expression needs round brackets)")
            self.variables[name] = self.choice(0)
            self.expect(";", f"; to end the definition of ${name}")
        if self.next.kind != "(":
            raise self.unexpected("the main expression, in round brackets")
        main = self.factor(0)
        self.accept(";")
        if self.next.kind != "end":
            raise self.unexpected("nothing after the main expression")
        return Grammar(main, self.variables, self.path)

    def choice(self, depth: int) -> Expression:
        parts = [self.sequence(depth)]
        while self.accept("|"):
            parts.append(self.sequence(depth))
        return parts[0] if len(parts) == 1 else Expression("choice", parts[0].line, parts=tuple(parts))

    def sequence(self, depth: int) -> Expression:
        parts = [self.factor(depth)]
        while self.next.kind in ("name", "$", *_CLOSERS):
            parts.append(self.factor(depth))
        return parts[0] if len(parts) == 1 else Expression("sequence", parts[0].line, parts=tuple(parts))

    def factor(self, depth: int) -> Expression:
        kind, _, line = self.next
        if self.accept("$"):
            name = self.expect("name", "a variable's name after $").text
            if self.next.kind == "=":
                raise HkuError(f"a ; is missing before the definition of ${name}", self.path, line)
            if name not in self.variables:
                hint = did_you_mean(name, self.variables)
                raise HkuError(f"${name} is not defined before this use{hint}", self.path, line)
            return Expression("variable", line, name)
        if kind not in _CLOSERS:
            name = self.expect("name", "a word, a variable or an opening bracket").text
            # word%output mattered only to HTK 1.
            if self.accept("%") and not self.accept("%"):
                self.expect("name", "a name or % after %")
            return Expression("word", line, name)
        if depth >= MAX_NESTING:
            raise HkuError(f"brackets nest more than {MAX_NESTING} deep", self.path, line)
        self.accept(kind)
        inner = self.choice(depth + 1)
        for _ in kind:
            self.expect(_CLOSERS[kind], f"{_CLOSERS[kind] * len(kind)} to close the {kind} of line {line}")
        return inner if kind == "(" else Expression(kind, line, parts=(inner,))

    def accept(self, kind: str) -> bool:
        if self.next.kind != kind:
            return False
        self.next = next(self.tokens)
        return True

    def expect(self, kind: str, wanted: str) -> _Token:
        token = self.next
        if not self.accept(kind):
            raise self.unexpected(wanted)
        return token

    def unexpected(self, wanted: str) -> HkuError:
        return HkuError(f"expected {wanted}, found {self.next.text}", self.path, self.next.line)
