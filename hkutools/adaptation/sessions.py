"""Which session, such as a speaker or a call, each utterance belongs to."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from hkutools.errors import HkuError
from hkutools.formats.conditions import read_conditions
from hkutools.formats.script import Source
from hkutools.scoring.results import masked

DEFAULT_MASK = "*.%%%"  # HTK's: the extension, and so usually one session for everything


def session_names(sources: Sequence[Source], mask: str | None, table: str | None) -> list[str]:
    """Each source's session, from a table or else from the % signs of a mask. The names are safe as file names."""
    names = read_conditions(table, sources) if table else [_masked(mask or DEFAULT_MASK, s.name) for s in sources]
    for name in dict.fromkeys(names):
        if name in ("", ".", "..") or re.search(r"[/\\\x00-\x1f]", name) or len(os.fsencode(name)) > 200:
            raise HkuError(f"the session {name[:60]!r} cannot name a file; change the table or the mask", table)
    return names


def _masked(mask: str, name: str) -> str:
    if "%" not in mask:
        raise HkuError(f"the mask {mask} (-h) has no % to mark the letters of a session's name, as in '*/%%%_*'")
    if (session := masked(mask, name)) is None:
        raise HkuError(f"the name does not match the mask {mask}; give -h a mask for the whole path", name)
    return session


def members(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each session's utterances, by the sessions' first appearance."""
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(name, []).append(position)
    return groups


def file_name(session: str, extension: str | None) -> str:
    return f"{session}.{extension}" if extension else session
