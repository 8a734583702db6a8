"""Word-pair grammars, as in Resource Management: a line `>WORD`, and then a line for each word that may follow it."""

import re

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.text import read_text
from hkutools.runtime.files import PathLike

SENTENCE_END = "SENTENCE-END"  # its followers start a sentence, and it follows the words that end one
_COMMENT = re.compile(r"\A\s*/\*.*?\*/", re.DOTALL)
_WORD = re.compile(r"(>?)[ \t]*([^ \t\f\v]+)")


def read_word_pairs(path: PathLike) -> dict[str, list[str]]:
    """Map each word to the words that may follow it, in the order of the file. Every follower must have an entry."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), read_text(path))
    followers: dict[str, list[str]] = {}
    first_use: dict[str, int] = {}
    current = None
    for line, row in enumerate(text.split("\n"), 1):
        for opens_entry, word in _WORD.findall(row):
            if opens_entry:
                current = followers.setdefault(word, [])
            elif current is None:
                raise HkuError(f"expected >WORD, found {word[:40]}; is this a word-pair grammar?", path, line)
            else:
                current.append(word)
                first_use.setdefault(word, line)
    for word, line in first_use.items():
        if not followers.get(word):
            hint = "" if word in followers else did_you_mean(word, followers)
            raise HkuError(f"nothing may follow {word}{hint}; list its followers under >{word}", path, line)
    if SENTENCE_END not in first_use:
        raise HkuError(f"no sentence can end; list {SENTENCE_END} among the followers of some word", path)
    return followers
