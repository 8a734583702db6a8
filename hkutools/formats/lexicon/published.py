"""Lexicons as they are published: HTK's dictionary lines, perhaps with CMUdict's comments and its `WORD(2)`."""

import os
import re

from hkutools.errors import HkuError
from hkutools.formats.lexicon.dialects import read_dictionary_text
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation, parse_pronunciation
from hkutools.formats.text import numbered_lines, split_names
from hkutools.runtime.files import PathLike

NUMBERED = re.compile(r"(.+)\([0-9]+\)")
CMU_COMMENT = ";;;"


def unnumbered(word: str) -> str:
    """The word without the number that CMUdict gives to an alternative pronunciation."""
    found = NUMBERED.fullmatch(word) if word.endswith(")") else None
    return found[1] if found else word


def parse_lexicon_line(text: str, path: PathLike, line: int) -> Pronunciation:
    """Parse one entry. A `#` after the phones starts a comment."""
    word, *fields = split_names(text)
    if "#" in fields[1:]:
        del fields[fields.index("#", 1) :]
    return parse_pronunciation([unnumbered(word), *fields], path, line)


def read_lexicon(path: PathLike) -> Dictionary:
    """Read a whole lexicon, in which every entry must have at least one phone."""
    words: dict[str, list[Pronunciation]] = {}
    for line, text in numbered_lines(read_dictionary_text(path, published=True).text):
        if text.startswith(CMU_COMMENT):
            continue
        entry = parse_lexicon_line(text, path, line)
        if not entry.phones:
            raise HkuError(f"{entry.word} has no phones; write a word and its phones, with spaces between", path, line)
        words.setdefault(entry.word, []).append(entry)
    if not words:
        raise HkuError("the lexicon is empty; write a word and its phones on each line", path)
    return Dictionary(os.fspath(path), words)
