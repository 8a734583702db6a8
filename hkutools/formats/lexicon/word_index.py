"""A dictionary or lexicon from which few words are wanted: only their lines are parsed, and letter case is no bar."""

import os
import unicodedata
from collections.abc import Callable, Iterator, Mapping

from hkutools.errors import HkuError, appearance
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation, parse_pronunciation
from hkutools.formats.lexicon.published import unnumbered, without_comment
from hkutools.formats.text import read_text, split_names, unicode_forms
from hkutools.runtime.files import PathLike


def folded(word: str) -> str:
    """What is left of a word when letter case, the form of its accents, and Latin-1 or UTF-8 do not count."""
    return word.lower() if word.isascii() else unicodedata.normalize("NFC", appearance(word).casefold())


class WordIndex(Mapping[str, list[Pronunciation]]):
    """Each folded word's pronunciations, under any spelling."""

    def __init__(self, path: str, lines: Mapping[str, list[int]], entry: Callable[[int], Pronunciation]) -> None:
        """`lines` gives each folded word's places, and `entry` the pronunciation at one."""
        self.path = path
        self._lines = lines
        self._entry = entry

    @classmethod
    def read(cls, path: PathLike) -> WordIndex:
        """Index a file of HTK's dictionary lines, perhaps with CMUdict's comments and its `WORD(2)`."""
        texts = read_text(path).split("\n")
        lines: dict[str, list[int]] = {}
        for place, text in enumerate(texts):
            word = text.partition(" ")[0]
            if not word.isalpha():
                fields = split_names(text)
                if not fields or fields[0].startswith(";;;"):
                    continue
                word = unnumbered(fields[0])
            lines.setdefault(folded(word), []).append(place)
        if not lines:
            raise HkuError("it is empty; write a word and its phones on each line", path)

        def entry(place: int) -> Pronunciation:
            word, *fields = split_names(texts[place])
            return parse_pronunciation([unnumbered(word), *without_comment(fields)], path, place + 1)

        return cls(os.fspath(path), lines, entry)

    @classmethod
    def of(cls, dictionary: Dictionary) -> WordIndex:
        """Index a dictionary that is in memory."""
        entries = [entry for own in dictionary.words.values() for entry in own]
        lines: dict[str, list[int]] = {}
        for place, entry in enumerate(entries):
            lines.setdefault(folded(entry.word), []).append(place)
        return cls(dictionary.path, lines, entries.__getitem__)

    def find(self, word: str) -> list[Pronunciation]:
        """The pronunciations of the word as it is spelt, or failing that in any letter case. There may be none."""
        entries = self.get(folded(word), [])
        return [entry for entry in entries if entry.word in unicode_forms(word)] or entries

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return [self._entry(place) for place in self._lines[word]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)


def as_index(lexicon: PathLike | WordIndex | None) -> WordIndex | None:
    """A lexicon that was given as its file, as its index, or not at all."""
    return WordIndex.read(lexicon) if isinstance(lexicon, str | os.PathLike) else lexicon
