"""HLEd's label edit scripts: a command and its arguments on each line."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.text import read_lines, split_names
from hkutools.model.triphones import strip_context
from hkutools.runtime.files import PathLike


class _Syntax(NamedTuple):
    letter: str  # the command's name in HTK 1
    arguments: str
    meaning: str


_COMMANDS = {
    "CH": _Syntax("C", "X A Y B", "change Y to X between the contexts A and B"),
    "DC": _Syntax("X", "A B ...", "define the context A as the labels B ..."),
    "DE": _Syntax("D", "A ...", "delete these labels"),
    "DL": _Syntax("", "[N]", "delete the current level, or level N"),
    "EX": _Syntax("E", "", "expand words with the dictionary, or else A_B to A B"),
    "FG": _Syntax("I", "X", "label the gaps between segments X"),
    "FI": _Syntax("F", "A Y B", "count Y between the contexts A and B"),
    "IS": _Syntax("", "A B", "put A first and B last"),
    "IT": _Syntax("Z", "", "let later CH, DE, FI and RE see a-b+c as b, until the next IT"),
    "LC": _Syntax("L", "[X]", "add left contexts, with X before the first label"),
    "ME": _Syntax("M", "X A ...", "merge the sequence A ... into X"),
    "ML": _Syntax("Y", "N", "edit level N from here on"),
    "NB": _Syntax("V", "X", "let contexts reach across X"),
    "RC": _Syntax("G", "[X]", "add right contexts, with X after the last label"),
    "RE": _Syntax("R", "X A ...", "replace each of A ... by X"),
    "SB": _Syntax("B", "X", "let CH and FI see X beyond both ends"),
    "SO": _Syntax("S", "", "sort by time"),
    "SP": _Syntax("", "", "at the end, turn levels into alternatives"),
    "TC": _Syntax("T", "[X] [Y]", "add both contexts, with X and Y beyond the ends"),
    "WB": _Syntax("W", "X", "stop contexts at X, and give it none"),
}
_BY_LETTER = {syntax.letter: name for name, syntax in _COMMANDS.items() if syntax.letter}
# These take a fixed number of arguments, so a comment or another command may follow on the line.
_SELF_CONTAINED = {"EX": 0, "IT": 0, "SO": 0, "SP": 0, "NB": 1, "SB": 1, "WB": 1}


class Edit(NamedTuple):
    """One edit command. Labels are compared by `key`. `left` and `right` are CH's or FI's contexts; None is any."""

    name: str
    arguments: tuple[str, ...]
    line: int
    key: Callable[[str], str]
    left: frozenset[str] | None = None
    right: frozenset[str] | None = None


@dataclass
class LabelScript:
    """A parsed script: its edits in order, and its declarations (WB, NB, SB, SP), which apply throughout."""

    path: str
    edits: list[Edit] = field(default_factory=list)
    boundaries: set[str] = field(default_factory=set)
    transparent: set[str] = field(default_factory=set)
    sentence_boundary: str | None = None
    splits_levels: bool = False


def command_summary() -> str:
    """A table of the edit commands, for the help."""
    return "\n".join(f"{name} {syntax.arguments:<9} {syntax.meaning}" for name, syntax in _COMMANDS.items())


def read_label_script(path: PathLike) -> LabelScript:
    """Read a script. A context that is defined twice has its last meaning everywhere, as in HLEd."""
    script = LabelScript(os.fspath(path))
    commands = [command for line, text in read_lines(path) for command in _commands(text, script.path, line)]
    contexts: dict[str, frozenset[str] | None] = {
        arguments[0]: frozenset(arguments[1:]) for name, arguments, _ in commands if name == "DC"
    }
    contexts["*"] = None
    key: Callable[[str], str] = str
    for name, arguments, line in commands:
        if name == "WB":
            script.boundaries.add(arguments[0])
        elif name == "NB":
            script.transparent.add(arguments[0])
        elif name == "SB":
            script.sentence_boundary = arguments[0]
        elif name == "SP":
            script.splits_levels = True
        elif name == "IT":
            key = strip_context if key is str else str
        elif name in ("CH", "FI"):
            left, _, right = arguments[-3:]
            for context in (left, right):
                if context not in contexts:
                    raise HkuError(
                        f"the context {context} needs a DC line{did_you_mean(context, contexts)}", path, line
                    )
            script.edits.append(Edit(name, arguments, line, key, contexts[left], contexts[right]))
        elif name != "DC":
            script.edits.append(Edit(name, arguments, line, key))
    return script


def _commands(text: str, path: str, line: int) -> Iterator[tuple[str, tuple[str, ...], int]]:
    """The name, arguments and line of each command on a line."""
    fields = split_names(text)[::-1]
    while fields and not fields[-1].startswith("#"):
        name = _full_name(fields.pop(), path, line)
        count = min(_SELF_CONTAINED.get(name, len(fields)), len(fields))
        arguments = tuple(fields.pop() for _ in range(count))
        _check(name, arguments, path, line)
        yield name, arguments, line


def _full_name(word: str, path: str, line: int) -> str:
    if "\u00a0" in word:
        raise HkuError("this line has no-break spaces; put plain spaces between its fields", path, line)
    if word in _BY_LETTER or word.upper() in _COMMANDS:
        return _BY_LETTER.get(word, word.upper())
    if word[:2] not in _COMMANDS:
        raise HkuError(f"unknown command {word}; the commands are {' '.join(_COMMANDS)}", path, line)
    log.warning("%s", located(f"only two letters count, so {word} is read as {word[:2]}", path, line))
    return word[:2]


def _check(name: str, arguments: tuple[str, ...], path: str, line: int) -> None:
    usage = _COMMANDS[name].arguments
    least = sum(word.isalpha() for word in usage.split())
    if name in ("DC", "DE", "RE") and len(arguments) == least - 1:
        log.warning("%s", located(f"this {name} lists no labels", path, line))
    elif len(arguments) < least or (len(arguments) > len(usage.split()) and "..." not in usage):
        raise HkuError(f"expected `{name} {usage}` alone on its line, found {len(arguments)} arguments", path, line)
    if "N" in usage and arguments and not re.fullmatch(r"[1-9][0-9]?", arguments[0]):
        raise HkuError(f"{name} needs a level from 1 to 99, found {arguments[0]}", path, line)
