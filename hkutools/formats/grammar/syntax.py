"""Parser of HParse's grammar notation, an extended BNF."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.text import escape_trail_bytes

MAX_NESTING = 100

_SKIP = r"[ \t\n\f\v]+|/\*.*?\*/"
_SIGN = r"<<|[][(){}<>|=;$%]"
_LETTER = r"\\.|[^][(){}<>|=;%\\/ \t\n\f\v]"  # so a name may hold a $, and it may start with a /
_TOKEN = re.compile(rf"(?P<skip>{_SKIP})|(?P<sign>{_SIGN})|(?P<name>(?:/(?!\*)|{_LETTER})(?:{_LETTER})*)", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}", "<": ">", "<<": ">"}


class Expression(NamedTuple):
    """A node of the syntax tree. `kind` is word, variable, sequence, choice, or an opening bracket: [ { < or <<.

    `output` is what follows a word's %, which matters only to HTK 1: "" for %%, and None if there is no %.
    """

    kind: str
    line: int
    name: str = ""
    parts: tuple[Expression, ...] = ()
    output: str | None = None


class Grammar(NamedTuple):
    """A parsed grammar. As in HParse, every use of a variable means its last definition."""

    main: Expression
    variables: dict[str, Expression]
    path: str


class _Token(NamedTuple):
    kind: str  # name, end, or the sign itself
    text: str
    line: int


def parse_grammar(text: str, path: str) -> Grammar:
    """Parse a grammar. Messages call it `path`."""
    return _Parser(escape_trail_bytes(text), path).grammar()


def _tokens(text: str, path: str, variables: Container[str]) -> Iterator[_Token]:
    """Tokenise lazily, since how a name with $ is split depends on the `variables` that are defined so far."""
    at = 0
    line = last_line = 1
    name_end = -1
    while at < len(text):
        match = _TOKEN.match(text, at)
        if not match:
            if text.startswith("/*", at):
                raise HkuError("this comment has no closing */", path, line)
            raise HkuError("the file ends with a backslash; remove it", path, line)
        if match["sign"]:
            yield _Token(match[0], match[0], line)
        elif match["name"]:
            if at == name_end:
                message = f"{match[0]} starts a new word, as in HParse; write \\/ for a / within a word"
                log.warning("%s", located(message, path, line))
            name_end = match.end()
            yield from _name_tokens(match[0], line, variables)
        last_line = last_line if match["skip"] else line
        at = match.end()
        line += match[0].count("\n")
    yield _Token("end", "the end of the file", last_line)


def _name_tokens(text: str, line: int, variables: Container[str]) -> Iterator[_Token]:
    """To HParse `a$b` is one name. We take it for `a $b` if b is a variable, since that is what was meant."""
    first, *others = (_unescaped(part) for part in re.split(r"(?<!\\)\$", text))
    if _unescaped(text) in variables or not all(name in variables for name in others):
        first, others = _unescaped(text), []
    yield _Token("name", first, line)
    for name in others:
        yield _Token("$", "$", line)
        yield _Token("name", name, line)


def _unescaped(text: str) -> str:
    return re.sub(r"(?s)\\(.)", r"\1", text) if "\\" in text else text


class _Parser:
    """A recursive-descent parser, with a method for each construct."""

    def __init__(self, text: str, path: str) -> None:
        self.path = path
        self.variables: dict[str, Expression] = {}
        self.tokens = _tokens(text, path, self.variables)
        self.next = next(self.tokens)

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
            if not self.accept("%"):
                return Expression("word", line, name)
            output = "" if self.accept("%") else self.expect("name", "a name or % after %").text
            return Expression("word", line, name, output=output)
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
