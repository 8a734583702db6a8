"""Edit scripts for model sets: HHEd's commands."""

from __future__ import annotations

import re
from dataclasses import dataclass

from hkutools.formats.files import PathLike
from hkutools.formats.item_list import ItemListParser
from hkutools.model.hmmset import MAX_COMPONENTS
from hkutools.model.items import ItemSet

_REFUSED = {
    "decision trees": "QS TB AU LT ST",
    "state clustering": "NC TC RO",
    "occupancy statistics": "LS FA PS",
    "several streams": "SS SU SW",
    "tied mixtures": "JO HK",
    "full covariances": "FC",
    "transforms": "XF PR",
    "regression trees": "RC",
    "merging components": "MD",
    "making macros": "MM",
    "duplicating a set": "DP",
    "triphones from biphones": "MT",
    "loading a variance floor": "FV",
    "renaming a set": "RN",
    "removing a mean": "RM",
    "changing the parameter kind": "SK",
}
_SUPPORTED = "AT, CL, CO, MU, RT, SH, TI, TR and UT"
_COMMENT = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)


@dataclass(frozen=True)
class Edit:
    """One command. It sets only the fields that it has arguments for."""

    command: str
    line: int
    items: tuple[ItemSet, ...] = ()
    name: str = ""  # of a macro or a file
    number: int = 0  # of components, or the trace level
    relative: bool = False  # MU +n
    source: int = 0
    target: int = 0
    probability: float = 0.0


def parse_edit_script(text: str, path: PathLike) -> list[Edit]:
    """The commands in a script's text. `path` is for messages."""
    parser = _Parser(_COMMENT.sub("", text), path)
    edits = []
    while not parser.accept(r"\Z"):
        edits.append(parser.edit())
    return edits


class _Parser(ItemListParser):
    def edit(self) -> Edit:
        command = self.expect(r"[a-z]{2}(?![a-z])", f"a command ({_SUPPORTED})")[0].upper()
        line = self.line
        if command in ("AT", "RT"):
            source, target = self.integer("a state number"), self.integer("a second state number")
            probability = self.probability() if command == "AT" else 0.0
            return Edit(command, line, self.items(command, "t"), source=source, target=target, probability=probability)
        if command == "MU":
            relative = bool(self.accept(r"\+"))
            count = self.integer("a number of components")
            if not 1 <= count <= MAX_COMPONENTS:
                raise self.error(f"the number of components is {count}, but must be from 1 to {MAX_COMPONENTS}")
            return Edit(command, line, self.items(command, "p"), number=count, relative=relative)
        if command == "TI":
            name = self.name("a macro name")
            return Edit(command, line, self.items(command, "stmuvh"), name)
        if command == "UT":
            return Edit(command, line, self.items(command, "stmuv"))
        if command in ("CL", "CO"):
            # Backslashes in a path are folder separators, not escapes.
            path = self.expect(r""""([^"\n]+)"|'([^'\n]+)'|(\S+)""", "the name of a model list")
            return Edit(command, line, name=re.sub(r"\\+", "/", path[1] or path[2] or path[3]))
        if command == "TR":
            return Edit(command, line, number=self.integer("a trace level"))
        if command == "SH":
            return Edit(command, line)
        for feature, commands in _REFUSED.items():
            if command in commands.split():
                raise self.error(f"{command} ({feature}) is not supported; HHEd can run it on these same files")
        raise self.error(f"unknown command {command}; the commands are {_SUPPORTED}")

    def probability(self) -> float:
        value = float(self.expect(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", "a probability")[0])
        if not 0 < value <= 1:
            raise self.error(f"the probability is {value:g}, but must be above 0 and at most 1")
        return value
