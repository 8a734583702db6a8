"""The toolkit's error types, and its diagnostics on stderr."""

from __future__ import annotations

import difflib
import logging
import os
from collections.abc import Iterable

log = logging.getLogger("hkutools")


class HkuError(Exception):
    """Bad data. The text is one line: the file, the line or byte, the cause and the remedy."""

    def __init__(
        self,
        message: str,
        path: str | os.PathLike[str] | None = None,
        line: int | None = None,
        byte: int | None = None,
    ) -> None:
        super().__init__(located(message, path, line, byte))


class UsageError(HkuError):
    """Settings that do not go together. A command shows its usage, and exits with status 2."""


def located(
    message: str,
    path: str | os.PathLike[str] | None = None,
    line: int | None = None,
    byte: int | None = None,
) -> str:
    """Prefix a message with its place, in the form that editors can jump to."""
    if path is None:
        return message
    place = os.fspath(path)
    if line is not None:
        place += f":{line}"
    if byte is not None:
        place += f": byte {byte}"
    return f"{place}: {message}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return " (did you mean X?)" for the known names nearest to `name`, or ""."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=2, cutoff=0.7)
    return f" (did you mean {' or '.join(folded[c] for c in close)}?)" if close else ""
