"""HTK's masks, which pick a speaker's name out of a file's: `*` and `?` are wildcards, and `%` marks a letter."""

import functools
import re


def masked(mask: str, name: str) -> str | None:
    """The characters of `name` under the mask's % signs, or None if it does not match."""
    match = _compiled(mask).fullmatch(name)
    return "".join(match.groups()) if match else None


@functools.cache
def _compiled(mask: str) -> re.Pattern[str]:
    signs = {"%": "(.)", "?": ".", "*": ".*"}
    return re.compile("".join(signs.get(char) or re.escape(char) for char in re.sub(r"\*+", "*", mask)))
