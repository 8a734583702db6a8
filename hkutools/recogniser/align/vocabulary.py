"""The pronunciations of a text's tokens: from the user's lexicon, from the recogniser's dictionary, or by G2P."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from hkutools.formats.lexicon.dictionary import Pronunciation
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.normaliser import Normaliser
from hkutools.language.normalisation.tokens import Token
from hkutools.model.phone_names import UNKNOWN_PHONE
from hkutools.recogniser.align.fillers import FILLER
from hkutools.recogniser.align.networks import Readings
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.phones import SHORT_PAUSE
from hkutools.recogniser.bundle.words import pronounce

UNKNOWN_WORD = "<unk>"
_FEWEST_FRAMES = 8  # the shortest duration of an OOV word, if the filler model has to stand for it


class Vocabulary:
    """The words of the texts that an aligner has seen so far, with their pronunciations."""

    def __init__(self, bundle: Bundle, lexicon: WordIndex | None, voice: str | None, encoding: str) -> None:
        """`voice` is eSpeak NG's, for G2P. `encoding` is assumed for a lexicon that is not UTF-8."""
        self._bundle = bundle
        self._lexicon = lexicon
        self._voice = voice
        self._encoding = encoding
        self._looked_up: set[str] = set()
        self.found: dict[str, list[Pronunciation]] = {}
        self.guessed: set[str] = set()  # the words of `found` that come from G2P
        self.g2p_failure: str | None = None  # why G2P could not run, with the remedy

    @cached_property
    def normaliser(self) -> Normaliser:
        """The text normaliser for the user's lexicon and the recogniser's dictionary."""
        lexicons = Lexicons([*filter(None, [self._lexicon]), self._bundle.word_index], self._encoding)
        return Normaliser(lexicons, self._voice.lower().startswith("en") if self._voice else lexicons.may_be_english)

    def add(self, tokens: Iterable[Token]) -> None:
        """Find pronunciations for the words of all these tokens' readings."""
        words = dict.fromkeys(word for token in tokens for word in self.words(token) if word not in self._looked_up)
        for word in words:
            forms = self.normaliser.lexicons.encoded_forms(word)
            found = pronounce(self._bundle, forms, self._lexicon, guess=False).found
            if entries := [entry for own in found.values() for entry in own if {*entry.phones} - {SHORT_PAUSE}]:
                self.found[word] = entries
        if oov := [word for word in words if word not in self.found]:
            result = pronounce(self._bundle, oov, voice=self._voice)
            self.found |= {word: result.found[word] for word in result.guessed}
            self.guessed.update(result.guessed)
            self.g2p_failure = result.obstacle or self.g2p_failure
        self._looked_up.update(words)

    def words(self, token: Token) -> list[str]:
        """The words of all the token's readings."""
        return list(dict.fromkeys(word for reading in self.normaliser.readings(token) for word in reading))

    def sayings(self, tokens: Sequence[Token]) -> list[Readings]:
        """Each token's readings, as pronunciations. A word that has none is aligned as <unk>."""
        has_model = UNKNOWN_PHONE in self._bundle.system.hmms.logical
        phones = (UNKNOWN_PHONE,) if has_model else (FILLER,) * _FEWEST_FRAMES
        unknown = [Pronunciation(UNKNOWN_WORD, UNKNOWN_WORD, 1.0, phones, 0)]
        return [
            [[self.found.get(word, unknown) for word in reading] for reading in self.normaliser.readings(token)]
            for token in tokens
        ]
