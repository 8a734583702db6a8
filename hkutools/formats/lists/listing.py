"""An utterance of a corpus that is to be imported, as read from a table or a Kaldi data folder."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from hkutools.errors import HkuError


@dataclass(frozen=True)
class Listed:
    """One listed utterance: its audio file, its transcript, and what else the corpus says of it.

    `twin` is the clean version of the audio, in stereo data. `start` and `end` are in seconds, and apply to both files.
    """

    name: str
    audio: str
    words: Sequence[str]
    speaker: str | None = None
    condition: str | None = None
    twin: str | None = None
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # channels count from 0; None is the average of all


def find_audio(name: str, folders: Sequence[str]) -> str | None:
    """The absolute path of a listed file, which may be relative to any of `folders`."""
    for spelling in (name, os.path.expanduser(name.replace("\\", "/"))):
        for folder in folders:
            if os.path.isfile(path := os.path.join(folder, spelling)):
                return os.path.join(os.getcwd(), path)
    return None


def parse_span(start: str, end: str, path: str, line: int) -> tuple[float, float | None]:
    """Parse a segment's times in seconds, with a decimal point or comma. An empty end, or -1, is the file's end."""
    try:
        first, last = float(start.replace(",", ".") or 0), float(end.replace(",", ".") or -1)
    except ValueError:
        first = last = math.nan
    if not (0 <= first < 1e9 and (last == -1 or first < last < 1e9)):
        raise HkuError(f"expected a start and a later end in seconds, found {start!r} and {end!r}", path, line)
    return first, None if last == -1 else last
