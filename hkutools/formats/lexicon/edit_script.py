"""HDMan's dictionary edit scripts (.ded files): a command and its arguments on each line."""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.text import encode_text, read_lines, split_names
from hkutools.runtime.files import PathLike

# Each command's arguments and meaning. Those in brackets may be left out.
_COMMANDS = {
    "AS": ("A ...", "end each pronunciation with A, and copy it for each further silence"),
    "CR": ("X A Y B", "replace the phone Y by X between A and B, which are phones, contexts or *"),
    "DC": ("X [A] ...", "call the phones A ... the context X"),
    "DD": ("W [A] ...", "delete the word's first pronunciation that starts with A ..."),
    "DP": ("A ...", "delete these phones"),
    "DS": ("[SOURCE]", "delete a pronunciation from this source if the word has another"),
    "DW": ("W ...", "delete these words"),
    "FW": ("W ...", "give these words phones of their own: A becomes W.A"),
    "IR": ("", "read the source with no meaning for quotes and backslashes"),
    "LC": ("[X]", "add left contexts, with X before the first phone"),
    "LP": ("", "put the phones in lower case"),
    "LW": ("", "put the words in lower case"),
    "MP": ("X A ...", "merge the sequence A ... into X"),
    "RC": ("[X]", "add right contexts, with X after the last phone"),
    "RP": ("X [A] ...", "replace each of the phones A ... by X"),
    "RS": ("cmu", "remove the stress digit at the end of each phone"),
    "RW": ("X [W] ...", "replace each of the words W ... by X"),
    "SP": ("X A ...", "split the phone X into the sequence A ..."),
    "TC": ("[X] [Y]", "add both contexts, with X and Y beyond the ends"),
    "UP": ("", "put the phones in upper case"),
    "UW": ("", "put the words in upper case"),
}


class Edit(NamedTuple):
    """One command of an edit script. Its arguments are bytes, since HDMan sorts and pads names by their bytes."""

    name: str
    arguments: tuple[bytes, ...]
    line: int


@dataclass
class DictionaryScript:
    """A parsed edit script: its edits in order, and its DC and IR declarations, which apply to the whole script."""

    path: str
    edits: list[Edit] = field(default_factory=list)
    contexts: dict[bytes, tuple[bytes, ...]] = field(default_factory=dict)
    raw: bool = False


def command_summary() -> str:
    """A line of help for each edit command."""
    return "\n".join(f"{name} {usage:<9}  {meaning}" for name, (usage, meaning) in _COMMANDS.items())


def read_dictionary_script(path: PathLike) -> DictionaryScript:
    """Read an edit script. A context that is defined twice keeps its first meaning, as in HDMan."""
    script = DictionaryScript(os.fspath(path))
    for line, text in read_lines(path):
        fields = split_names(text)
        # IR takes nothing from its line, so another command may follow it.
        if fields[0].upper() == "IR":
            script.raw = True
            del fields[0]
        if not fields or fields[0].startswith("#"):
            continue
        name = fields[0].upper()
        _check(name, fields[1:], script.path, line)
        arguments = tuple(map(encode_text, fields[1:]))
        if name == "DC":
            script.contexts.setdefault(arguments[0], arguments[1:])
        else:
            script.edits.append(Edit(name, arguments, line))
    return script


def _check(name: str, arguments: list[str], path: str, line: int) -> None:
    if "\u00a0" in name:
        raise HkuError("this line has no-break spaces; put plain spaces between its fields", path, line)
    if name not in _COMMANDS:
        raise HkuError(f"unknown command {name}; the commands are {' '.join(_COMMANDS)}", path, line)
    usage = _COMMANDS[name][0]
    least = sum(word.isalpha() for word in usage.split())
    too_many = len(arguments) > len(usage.split()) and "..." not in usage
    if len(arguments) < least or too_many or (name == "RS" and arguments != ["cmu"]):
        form = f"{name} {usage}".strip()
        raise HkuError(f"expected `{form}` alone on its line, found `{' '.join([name, *arguments])}`", path, line)
