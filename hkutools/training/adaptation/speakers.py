"""Finds the speaker of each utterance. The unit of adaptation may as well be a call or a session."""

import os
import re
from collections.abc import Sequence

from hkutools.errors import HkuError
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.mask import masked
from hkutools.formats.lists.script import Source

DEFAULT_MASK = "*.%%%"  # HTK's: the extension, and so usually one speaker for everything


def speaker_names(sources: Sequence[Source], mask: str | None, table: str | None, option: str = "-h") -> list[str]:
    """Each source's speaker, from a table or else from the % signs of the mask that `option` gave.

    The names are safe as file names.
    """
    if table:
        names = read_conditions(table, sources)
    else:
        names = [masked_name(mask or DEFAULT_MASK, source.name, option) for source in sources]
    for name in dict.fromkeys(names):
        if name in ("", ".", "..") or re.search(r"[/\\\x00-\x1f]", name) or len(os.fsencode(name)) > 200:
            raise HkuError(f"the speaker {name[:60]!r} cannot name a file; change the table or the mask", table)
    return names


def masked_name(mask: str, name: str, option: str) -> str:
    """The letters of `name` under the % signs of the mask that `option` gave."""
    if "%" not in mask:
        raise HkuError(f"the mask {mask} ({option}) has no % to mark the letters of a name, as in '*/%%%_*'")
    if (letters := masked(mask, name)) is None:
        raise HkuError(f"the name does not match the mask {mask}; give {option} a mask for the whole path", name)
    return letters


def utterances_by_speaker(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each speaker's utterances, with the speakers in order of first appearance."""
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(name, []).append(position)
    return groups


def transform_name(speaker: str, extension: str | None) -> str:
    """The name of a speaker's transform, which is also the name of its file."""
    return f"{speaker}.{extension}" if extension else speaker
