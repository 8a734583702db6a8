"""An index of a dictionary or lexicon for case-insensitive look-up. A line is parsed only when its word is wanted."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

from hkutools.errors import HkuError
from hkutools.formats.lexicon.dialects import read_dictionary_text
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lexicon.published import CMU_COMMENT, parse_lexicon_line, unnumbered
from hkutools.formats.lexicon.spelling import best_spellings, fold, loose_key
from hkutools.formats.text import split_names
from hkutools.runtime.files import PathLike


class WordIndex(Mapping[str, list[Pronunciation]]):
    """Maps each folded word (see `fold`) to the pronunciations of all its spellings."""

    def __init__(self, path: str, lines: Mapping[str, list[int]], entry: Callable[[int], Pronunciation]) -> None:
        """`lines` maps each folded word to the indices of its entries, and `entry` parses the entry at an index."""
        self.path = path
        self._lines = lines
        self._entry = entry

    @classmethod
    def read(cls, path: PathLike, published: bool = False) -> WordIndex:
        """Index a dictionary file, or with `published` a user's lexicon (see `read_dictionary_text`)."""
        texts = read_dictionary_text(path, published=published).text.split("\n")
        lines: dict[str, list[int]] = {}
        for index, text in enumerate(texts):
            word = text.partition(" ")[0]
            if not word.isalpha():
                fields = split_names(text)
                if not fields or fields[0].startswith(CMU_COMMENT):
                    continue
                word = unnumbered(fields[0])
            lines.setdefault(fold(word), []).append(index)
        if not lines:
            raise HkuError("it is empty; write a word and its phones on each line", path)
        return cls(os.fspath(path), lines, lambda index: parse_lexicon_line(texts[index], path, index + 1))

    @classmethod
    def of(cls, dictionary: Dictionary) -> WordIndex:
        """Index a dictionary that is in memory."""
        entries = [entry for own in dictionary.words.values() for entry in own]
        lines: dict[str, list[int]] = {}
        for index, entry in enumerate(entries):
            lines.setdefault(fold(entry.word), []).append(index)
        return cls(dictionary.path, lines, entries.__getitem__)

    def find(self, word: str) -> list[Pronunciation]:
        """The pronunciations of the word as it is spelt, or else of its closest other spellings. There may be none."""
        key = loose_key(fold(word))
        keys = [key, *self._by_loose_key.get(key, ())]
        entries = [self._entry(index) for one in keys for index in self._lines.get(one, ())]
        spellings = best_spellings(word, [entry.word for entry in entries]) if entries else []
        return [entry for entry in entries if entry.word in spellings]

    @cached_property
    def _by_loose_key(self) -> dict[str, list[str]]:
        """The keys that have vowel points or a dotless i, under their `loose_key`."""
        keys: dict[str, list[str]] = {}
        for key in self._lines:
            if not key.isascii() and (loose := loose_key(key)) != key:
                keys.setdefault(loose, []).append(key)
        return keys

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return [self._entry(index) for index in self._lines[word]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)


def as_index(lexicon: PathLike | WordIndex | None) -> WordIndex | None:
    """Index a user's lexicon if it is given as a path. An index or None is returned as it is."""
    return WordIndex.read(lexicon, published=True) if isinstance(lexicon, str | os.PathLike) else lexicon
