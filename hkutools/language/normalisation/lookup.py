"""Word look-up across several lexicons, as tokenisation and text normalisation need it."""

import contextlib
from collections.abc import Sequence
from functools import cached_property

from hkutools.formats.lexicon.spelling import fold
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.language.normalisation.segmentation import has_unspaced_script

_LARGE_LEXICON = 1000  # words
_ENGLISH_NUMBERS = ("three", "eight", "twenty")


class Lexicons:
    """Lexicons in order of priority, such as a user's own and then a recogniser's."""

    def __init__(self, indexes: Sequence[WordIndex] = (), encoding: str | None = None) -> None:
        """`encoding` is assumed for a lexicon that is not UTF-8."""
        self._indexes = indexes
        self._encoding = encoding
        self._spellings: dict[str, str | None] = {}

    def __contains__(self, word: str) -> bool:
        return self.spelling(word) is not None

    def spelling(self, word: str) -> str | None:
        """The word as the first lexicon that has it spells it, or None if it is out of vocabulary (OOV)."""
        if word not in self._spellings:
            self._spellings[word] = self._find(word)
        return self._spellings[word]

    def _find(self, word: str) -> str | None:
        for index in self._indexes:
            for form in self.encoded_forms(word):
                # An entry that is only a short pause takes no time, so it cannot stand for a spoken word.
                if found := [entry.word for entry in index.find(form) if {*entry.phones} - {"sp"}]:
                    return max(found, key=str.islower)
        return None

    def encoded_forms(self, word: str) -> list[str]:
        """The word, and how it would be read from a lexicon in the legacy encoding."""
        if self._encoding and not word.isascii():
            with contextlib.suppress(UnicodeError):
                legacy = (form.encode(self._encoding) for form in (word, word.lower(), word.upper()))
                return [word, *(form.decode("utf-8", "surrogateescape") for form in legacy)]
        return [word]

    def starts_unspaced_word(self, text: str) -> bool:
        """Whether some word in a script without spaces begins with this text."""
        return fold(text) in self._unspaced_prefixes

    def phrase_length(self, word: str) -> int:
        """The number of words in the longest multi-word entry that begins with this word, or 0."""
        return self._phrase_lengths.get(fold(word), 0) if self._phrase_lengths else 0

    def overrides(self, phrase: str) -> bool:
        """Whether a lexicon other than the last has this entry, which it then sets above the entries of its words."""
        return any(index.find(phrase) for index in self._indexes[:-1])

    @cached_property
    def may_be_english(self) -> bool:
        """False for a large lexicon that lacks English numbers, whatever loan words such as `one` it may have."""
        return sum(map(len, self._indexes)) < _LARGE_LEXICON or all(word in self for word in _ENGLISH_NUMBERS)

    @cached_property
    def _unspaced_prefixes(self) -> set[str]:
        keys = (key for index in self._indexes for key in index if has_unspaced_script(key))
        return {key[:end] for key in keys for end in range(1, len(key) + 1)}

    @cached_property
    def _phrase_lengths(self) -> dict[str, int]:
        lengths: dict[str, int] = {}
        for words in (key.split(" ") for index in self._indexes for key in index if " " in key):
            lengths[words[0]] = max(len(words), lengths.get(words[0], 0))
        return lengths
