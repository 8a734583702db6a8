"""A typed text as pronunciations: from the user's lexicon, from the recogniser's dictionary, or guessed."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from hkutools.formats.lexicon.dictionary import Pronunciation
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.model.phone_names import UNKNOWN_PHONE
from hkutools.recogniser.align.fillers import FILLER
from hkutools.recogniser.align.networks import Sayings
from hkutools.recogniser.align.typed_text import Reader, Reading, Token, is_note
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.phones import SHORT_PAUSE
from hkutools.recogniser.bundle.words import pronounce

UNKNOWN_WORD = "<unk>"
_FEWEST_FRAMES = 8  # of an unknown word that the filler stands for


@dataclass
class Vocabulary:
    """What has been found out so far about the words of some texts."""

    bundle: Bundle
    lexicon: WordIndex | None
    voice: str | None
    encoding: str  # in which a dictionary that is not UTF-8 is taken to be
    readings: dict[str, list[Reading]] = field(default_factory=dict)  # by the token as typed
    found: dict[str, list[Pronunciation]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    obstacle: str | None = None  # to guessing

    def learn(self, tokens: Iterable[Token]) -> None:
        """Find the readings of these tokens, and the pronunciations of their words."""
        reader = Reader(self._knows, self.voice is None or self.voice.lower().startswith("en"))
        fresh = {token.typed: token for token in tokens if token.typed not in self.readings}
        readings = {typed: reader.readings(token) for typed, token in fresh.items()}
        words = dict.fromkeys(word for own in readings.values() for reading in own for word in reading)
        lacking = [word for word in words if not self._knows((word,)) and word not in self.found and not is_note(word)]
        if lacking:
            pronounced = pronounce(self.bundle, lacking, voice=self.voice)
            self.found |= {word: pronounced.found[word] for word in pronounced.guessed}
            self.guessed.update(pronounced.guessed)
            self.obstacle = pronounced.obstacle
        self.readings |= readings

    def _knows(self, words: Reading) -> bool:
        for word in words:
            if word in self.guessed:
                return False
            if word not in self.found:
                found = pronounce(self.bundle, self._spellings(word), self.lexicon, guess=False).found
                entries = [entry for own in found.values() for entry in own if {*entry.phones} - {SHORT_PAUSE}]
                if not entries:
                    return False
                self.found[word] = entries
        return True

    def _spellings(self, word: str) -> list[str]:
        """The word, and what it looks like in a dictionary whose encoding is not UTF-8."""
        if not word.isascii():
            with contextlib.suppress(UnicodeError):
                legacy = (form.encode(self.encoding) for form in (word, word.lower(), word.upper()))
                return [word, *(form.decode("utf-8", "surrogateescape") for form in legacy)]
        return [word]

    def words(self, token: Token) -> list[str]:
        """The words of all the token's readings."""
        return list(dict.fromkeys(word for reading in self.readings[token.typed] for word in reading))

    def sayings(self, tokens: Sequence[Token]) -> list[Sayings]:
        """For each token, its readings as pronunciations."""
        has_model = UNKNOWN_PHONE in self.bundle.system.hmms.logical
        phones = (UNKNOWN_PHONE,) if has_model else (FILLER,) * _FEWEST_FRAMES
        unknown = [Pronunciation(UNKNOWN_WORD, UNKNOWN_WORD, 1.0, phones, 0)]
        return [
            [[self.found.get(word, unknown) for word in reading] for reading in self.readings[token.typed]]
            for token in tokens
        ]
