"""Edit scripts for model sets: HHEd's commands, and AQ and TN, which are our own."""

import re
from dataclasses import dataclass
from typing import Any

from hkutools.formats.model_edits.item_list import ItemListParser
from hkutools.formats.text import unescape
from hkutools.model.hmmset import MAX_COMPONENTS
from hkutools.model.items import ItemSet
from hkutools.runtime.files import PathLike

MAX_THRESHOLD = 3e38

# Each command's arguments; `_Parser.argument` says how each is read. The letters after "items:" are the
# types that the list may have. One that ends in ? may be left out, and if not it stands on the same line.
_ARGUMENTS = {
    "AQ": "",
    "AT": "source target probability items:t",
    "AU": "file",
    "CL": "file",
    "CO": "file",
    "FA": "scale",
    "FV": "file",
    "LS": "file",
    "LT": "file",
    "MD": "components items:p",
    "MM": "name items:stmuv",
    "MU": "relative components items:p",
    "NC": "count name items:s",
    "PS": "average power steps?",
    "QS": "name items:h",
    "RC": "level file items:p?",
    "RN": "name",
    "RO": "threshold file?",
    "RT": "source target items:t",
    "SH": "",
    "ST": "file",
    "TB": "threshold name items:sh",
    "TC": "threshold name items:s",
    "TI": "name items:stmuvh",
    "TN": "count name items:s",
    "TR": "level",
    "UT": "items:stmuv",
    "XF": "file",
}
# What each real argument is called, its least and greatest values, and the field that it sets.
_REALS = {
    "probability": ("a probability", 0, 1, "value"),
    "threshold": ("a threshold", 0, MAX_THRESHOLD, "value"),
    "scale": ("a scale", 0, 1e15, "value"),
    "average": ("an average number of components", 1, 1000, "value"),
    "power": ("a power", 0, 10, "power"),
    "steps": ("a number of steps", 1, 100, "steps"),
}
_REFUSED = {
    "several streams": "SS SU SW",
    "tied mixtures": "JO HK",
    "full covariances": "FC",
    "projecting a semi-tied set": "PR",
    "reordering the features": "RP",
    "duplicating a set": "DP",
    "triphones from biphones": "MT",
    "another file for new macros": "UF",
    "removing a mean": "RM",
    "changing the parameter kind": "SK",
}
_COMMENT = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)


@dataclass(frozen=True)
class Edit:
    """One command of an edit script. It sets only the fields that it has arguments for."""

    command: str
    line: int
    items: tuple[ItemSet, ...] = ()
    name: str = ""  # the name of a macro, a question or the set
    file: str = ""
    number: int = 0  # a count of components, clusters or classes; or the trace level
    relative: bool = False  # MU +n
    source: int = 0  # the states of a transition
    target: int = 0
    value: float = 0.0  # a probability, threshold, scale or average
    power: float = 0.0  # PS
    steps: float = 1.0


def parse_edit_script(text: str, path: PathLike) -> list[Edit]:
    """Parse the commands in a script's text. `path` is for messages."""
    parser = _Parser(_COMMENT.sub("", text), path)
    edits = []
    # HHEd takes a last lone character, such as a stray full stop, for the end of the file.
    while not parser.accept(r"\S?\Z"):
        edits.append(parser.edit())
    return edits


class _Parser(ItemListParser):
    def edit(self) -> Edit:
        command = self.expect(r"[a-z]{2}(?![a-z])", "a command such as MU or TI")[0].upper()
        line = self.line
        for feature, commands in _REFUSED.items():
            if command in commands.split():
                raise self.error(f"{command} ({feature}) is not supported; HHEd can run it on these same files")
        if command not in _ARGUMENTS:
            raise self.error(f"unknown command {command}; the commands are {', '.join(_ARGUMENTS)}")
        fields: dict[str, Any] = {}
        for argument in _ARGUMENTS[command].split():
            if not (argument.endswith("?") and self.line_ends()):
                field, value = self.argument(command, argument.removesuffix("?"))
                fields[field] = value
        return Edit(command, line, **fields)

    def argument(self, command: str, argument: str) -> tuple[str, object]:
        """Read one argument. Returns the field of `Edit` that it sets, and its value."""
        if argument in _REALS:
            what, least, most, field = _REALS[argument]
            return field, self.real(what, least, most)
        match argument.split(":"):
            case ["items", types]:
                return "items", self.items(command, types)
            case ["source" | "target"]:
                return argument, self.integer("a state number")
            case ["relative"]:
                return argument, bool(self.accept(r"\+"))
            case ["components"]:
                return "number", self.count("the number of components", MAX_COMPONENTS)
            case ["count"]:
                return "number", self.count("the number of clusters", 10**9)
            case ["level"]:
                return "number", self.integer("a whole number")
            case ["file"]:
                return "file", self.file()
        return "name", self.name("a name")

    def count(self, what: str, most: int) -> int:
        count = self.integer(what)
        if not 1 <= count <= most:
            raise self.error(f"{what} is {count}, but must be from 1 to {most}")
        return count

    def file(self) -> str:
        found = self.expect(r""""([^"\n]+)"|'([^'\n]+)'|(\S+)""", "a file name")
        # Backslashes in a path are folder separators, unless they give the bytes of another alphabet in octal.
        path = re.sub(r"(\\[23][0-7][0-7]){2,}", lambda match: unescape(match[0]), found[1] or found[2] or found[3])
        return re.sub(r"\\+", "/", path)
