"""Model lists: a line holds a model's logical name and, if it differs, its physical name."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.text import encode_text, quote_name, read_text, split_names
from hkutools.runtime.files import PathLike

# Printable ASCII with no quotes or backslashes, as most lists are. It needs no care, which matters for 64,000 lines.
_PLAIN = r"!#-&(-\[\]-~"
_PLAIN_NAME = re.compile(f"[{_PLAIN}]*")
_PLAIN_TEXT = re.compile(f"[\t\n {_PLAIN}]*")


class ListedModel(NamedTuple):
    """One line of a model list."""

    logical: str
    physical: str
    line: int


def read_model_list(path: PathLike) -> list[ListedModel]:
    """Read a model list's entries in the file's order, each logical name once."""
    return parse_model_list(read_text(path), path)


def read_physical_names(path: PathLike) -> dict[str, str]:
    """Map each logical name to its physical one. For a long list this is much quicker than `read_model_list`."""
    text = read_text(path)
    if _PLAIN_TEXT.fullmatch(text):
        rows = list(filter(None, map(str.split, text.split("\n"))))
        names = {row[0]: row[-1] for row in rows}
        if rows and len(names) == len(rows) and max(map(len, rows)) <= 2:
            return names
    return {entry.logical: entry.physical for entry in parse_model_list(text, path)}


def parse_model_list(text: str, path: PathLike) -> list[ListedModel]:
    """Parse the text of a model list."""
    entries: dict[str, ListedModel] = {}
    split: Callable[[str], list[str]] = str.split if _PLAIN_TEXT.fullmatch(text) else split_names
    for number, line in enumerate(text.split("\n"), 1):
        names = split(line)
        if not names:
            continue
        if len(names) > 2 or not all(names):
            cause = f"expected a model name, or a logical and a physical name, but found {line.strip()[:60]!r}"
            raise HkuError(f"{cause}; is this a model list?", path, number)
        entry = ListedModel(names[0], names[-1], number)
        first = entries.setdefault(entry.logical, entry)
        if first.physical != entry.physical:
            cause = f"{entry.logical} stands for {entry.physical} here but for {first.physical} on line {first.line}"
            raise HkuError(f"{cause}; remove one of the lines", path, number)
        if first is not entry:
            log.warning("%s", located(f"{entry.logical} is already listed on line {first.line}", path, number))
    if not entries:
        raise HkuError("the model list is empty; give one model name a line", path)
    return list(entries.values())


def format_model_list(physical_names: Mapping[str, str]) -> bytes:
    """Format a model list from a map of logical to physical names."""
    all_names = "".join(physical_names) + "".join(physical_names.values())
    spell: Callable[[str], str] = str if _PLAIN_NAME.fullmatch(all_names) else quote_name
    lines = (spell(name) if name == same else f"{spell(name)} {spell(same)}" for name, same in physical_names.items())
    return encode_text("\n".join(lines) + "\n")
