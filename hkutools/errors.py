"""The toolkit's error types, and its diagnostics on stderr."""

import logging
import os
import unicodedata
from collections.abc import Iterable

log = logging.getLogger("hkutools")

# The most unknown names in one message that get a `did_you_mean` hint, which is slow for a large vocabulary.
MOST_HINTS = 20


class HkuError(Exception):
    """An error in the user's input. Its text is one line: the file, the line or byte, the cause and the remedy."""

    def __init__(
        self,
        message: str,
        path: str | os.PathLike[str] | None = None,
        line: int | None = None,
        byte: int | None = None,
    ) -> None:
        super().__init__(located(message, path, line, byte))


class UsageError(HkuError):
    """An invalid combination of settings. A command shows its usage, and exits with status 2."""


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
    """Return " (did you mean X?)" for the known names nearest to `name`, or "".

    If a known name only looks the same, the text says how the two differ.
    """
    folded = {other.casefold(): other for other in known}
    if twin := _invisible_difference(name, folded.values()):
        return f" ({twin})"
    import difflib  # late, as every command imports this module

    close = difflib.get_close_matches(name.casefold(), folded, n=2, cutoff=0.7)
    return f" (did you mean {' or '.join(folded[c] for c in close)}?)" if close else ""


def _invisible_difference(name: str, known: Iterable[str]) -> str | None:
    looks = appearance(name)
    twin = next((other for other in known if other != name and appearance(other) == looks), None)
    if twin is None:
        return None
    if _is_utf8(name) != _is_utf8(twin):
        return f"there is a {looks} in another encoding; save both files as UTF-8"
    if unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", twin):
        forms = "composed (NFC) and decomposed (NFD) accents look the same, but differ"
        return f"there is a {looks} in another Unicode form: {forms}; save both files in one form"
    hidden = sorted(f"U+{ord(char):04X}" for char in set(name + twin) if _is_invisible(char))
    return f"there is a {looks} that differs only in the invisible {' and '.join(hidden)}; remove that"


def appearance(name: str) -> str:
    """Normalise a name to how it looks: NFC, without invisible characters, and read as Latin-1 if it is not UTF-8."""
    if name.isascii():
        return name
    if not _is_utf8(name):
        name = name.encode("utf-8", "surrogateescape").decode("latin-1")
    return unicodedata.normalize("NFC", "".join(char for char in name if not _is_invisible(char)))


def _is_utf8(name: str) -> bool:
    return not any("\udc80" <= char <= "\udcff" for char in name)


def _is_invisible(char: str) -> bool:
    return char != " " and unicodedata.category(char) in ("Cf", "Zs")
