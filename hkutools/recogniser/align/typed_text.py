"""From text as people type it to the dictionary's words."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import NamedTuple

from hkutools.recogniser.align import english

Reading = tuple[str, ...]  # the dictionary words that are said for one typed word

_MOST_READINGS = 24
_LONGEST_ACRONYM = 5
_SPOKEN_SIGNS = "&%+=@#°§$£€"
_APOSTROPHES = "'’‘ʼ`´"
_PLAIN = str.maketrans(dict.fromkeys(_APOSTROPHES, "'") | dict.fromkeys("‐‑", "-") | {"⁄": "/"})
_UNACCENTED = str.maketrans({"æ": "ae", "œ": "oe", "ß": "ss", "ø": "o", "ł": "l", "đ": "d", "ı": "i"})
# Words also end after a dash or an ellipsis, and after punctuation whose space was forgotten.
_BREAK = re.compile(
    r"[\s\u200b]+|(?<=[—–―…，。、；！？])(?=\w)|(?<=--)(?=\w)|(?<=\.\.)(?=\w)|(?<=[^\W\d][,;:!?])(?=[^\W\d])"
    r"|(?<=[a-z]{2}\.)(?=[A-Z])|(?<=[—–―…])(?=[\"“‘(])"
)
_NOTE = re.compile(r"\W*?(\[\w+\]|<\w+>)\W*")
_PART = re.compile(rf"[$£€]?[0-9]+(?:[.,][0-9]+)*(?:(?:st|nd|rd|th)\b)?|[{_SPOKEN_SIGNS}]|[^0-9{_SPOKEN_SIGNS}]+")


class Token(NamedTuple):
    """One word of a text."""

    word: str  # as it was typed, without the punctuation around it
    typed: str  # with that punctuation
    line: int


def tokens(text: str) -> list[Token]:
    """The text's words. Punctuation that stands alone is none."""
    found = []
    for line, content in enumerate(text.split("\n"), 1):
        for typed in _BREAK.split(content):
            if word := _without_punctuation(typed):
                found.append(Token(word, typed, line))
    return found


def is_note(word: str) -> bool:
    """Whether a word such as [laughter] or <unk> describes a sound, rather than spelling it."""
    return _NOTE.fullmatch(word) is not None


def _is_spelling(char: str) -> bool:
    return unicodedata.category(char)[0] in "LMN"


def _without_punctuation(typed: str) -> str:
    if note := _NOTE.fullmatch(typed):
        return note[1]
    kept = [i for i, char in enumerate(typed) if _is_spelling(char) or char in _SPOKEN_SIGNS]
    if not kept or (not typed.strip("#=+") and len(typed) > 1) or typed == "#":  # also a rule, or a heading's mark
        return ""
    first = kept[0]
    if typed[first].isdigit() and re.fullmatch(r"[(\"“]?[-−.]", typed[:first]):
        first -= 1
    return typed[first : kept[-1] + 1]


def _plain(word: str) -> str:
    """With straight apostrophes, no ligatures and nothing invisible."""
    visible = "".join(char for char in word if unicodedata.category(char) != "Cf")
    spaced = re.sub("(?<=[0-9])(?=[¼½¾])", " ", visible)
    return unicodedata.normalize("NFKC", spaced.translate(_PLAIN)).translate(_PLAIN)


def _unaccented(word: str) -> str:
    decomposed = unicodedata.normalize("NFD", word.lower().translate(_UNACCENTED))
    return re.sub("[\u0300-\u036f]", "", decomposed)


class Reader(NamedTuple):
    """Finds what may be said for a typed word."""

    known: Callable[[Reading], bool]  # whether the dictionary has all of these words, in any letter case
    in_english: bool = True

    def readings(self, token: Token) -> list[Reading]:
        """At least one reading. It has words that are not `known` only if there is no other way."""
        if is_note(token.word):
            return [(token.word,)]
        word = _plain(token.word)
        before, _, after = token.typed.partition(token.word)
        # A mark at the edge may be punctuation, or belong to the word as in 'em and Mr.
        marked = ["'" + word] if before.endswith(tuple(_APOSTROPHES)) else []
        marked += [word + _plain(after[0])] if after.startswith((".", *_APOSTROPHES)) else []
        found: list[Reading] = [(form,) for form in marked if self.known((form,))]
        found += self._whole(token.word, word)
        return list(dict.fromkeys(found or self._in_parts(word)))[:_MOST_READINGS]

    def _whole(self, typed: str, word: str) -> list[Reading]:
        spellings: list[Reading] = [(typed,), (word,), (_unaccented(word),)]
        found = list(islice(filter(self.known, spellings), 1))
        others = english.readings(word) if self.in_english else []
        if word.isdecimal():
            others.append(tuple(word))  # whole-word models may be called 0 to 9
        if re.fullmatch(r"(\w\.)+\w", word) or (not found and word.isupper() and len(word) <= _LONGEST_ACRONYM):
            letters = tuple(word.replace(".", ""))
            others += [letters] if "." in word or not re.search("[AEIOUY]", word) else []
        return found + [reading for reading in others if self.known(reading)]

    def _in_parts(self, word: str) -> list[Reading]:
        parts = list(_parts(word))
        if len(parts) <= 1:
            return [(word,)]
        choices = [self._whole(part, part) or [(part,)] for part in parts]
        found = [tuple(one for part in choice for one in part) for choice in islice(product(*choices), _MOST_READINGS)]
        joined = (word.replace("-", ""),)
        if "-" in word and self.known(joined):
            return [joined, *filter(self.known, found)]
        return found


def _parts(word: str) -> Iterator[str]:
    """The numbers, signs and runs of letters in a word such as 3-D, and/or or 50%."""
    for piece in _PART.findall(word):
        if re.match(f"[0-9{_SPOKEN_SIGNS}]", piece):
            yield piece
        else:
            spaced = "".join(char if _is_spelling(char) or char == "'" else " " for char in piece)
            yield from filter(None, (part.strip("'") for part in spaced.split()))
