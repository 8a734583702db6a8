"""Lexicons as they are published: HTK's dictionary lines, perhaps with CMUdict's comments and its `WORD(2)`."""

import os
import re

from hkutools.errors import HkuError
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation, parse_pronunciation
from hkutools.formats.text import read_lines, split_names
from hkutools.runtime.files import PathLike

NUMBERED = re.compile(r"(.+)\([0-9]+\)")


def unnumbered(word: str) -> str:
    """The word without the number that CMUdict gives a further pronunciation."""
    found = NUMBERED.fullmatch(word) if word.endswith(")") else None
    return found[1] if found else word


def without_comment(fields: list[str]) -> list[str]:
    """The fields after a word, up to a `#` that follows its phones."""
    return fields[: fields.index("#", 1)] if "#" in fields[1:] else fields


def read_lexicon(path: PathLike) -> Dictionary:
    """Every line has a word and at least one phone."""
    words: dict[str, list[Pronunciation]] = {}
    for line, text in read_lines(path):
        if text.startswith(";;;"):
            continue
        word, *fields = split_names(text)
        entry = parse_pronunciation([unnumbered(word), *without_comment(fields)], path, line)
        if not entry.phones:
            raise HkuError(f"{word} has no phones; write a word and its phones, with spaces between", path, line)
        words.setdefault(entry.word, []).append(entry)
    if not words:
        raise HkuError("the lexicon is empty; write a word and its phones on each line", path)
    return Dictionary(os.fspath(path), words)
