"""The words that both the dictionary and the language model know, under HDecode's conventions for silence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, located, log
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lexicon.published import NUMBERED
from hkutools.language.ngram import NgramModel

SILENCE = "sil"
SHORT_PAUSE = "sp"
ANY_PAUSE = "*"  # either of the two
NO_PAUSE = ""
_UNKNOWN_WORDS = {"<unk>", "<UNK>", "!!UNK"}  # most language models have one, and most dictionaries do not


class Entry(NamedTuple):
    """A pronunciation, as the search sees it."""

    phones: tuple[str, ...]  # without the pause
    pause: str  # what follows the word: SILENCE, SHORT_PAUSE, ANY_PAUSE or NO_PAUSE
    word: int  # its place in the language model
    variant: int  # its number among the word's pronunciations, from 1
    pronunciation: Pronunciation


@dataclass(frozen=True)
class Vocabulary:
    """`entries` holds the end of a sentence, then the words in the order of their phones, then the start."""

    entries: Sequence[Entry]
    places: Ints  # (entries,) each one's word in the language model
    log_probs: Floats  # (entries,) of the pronunciations
    path: str  # the dictionary's

    @property
    def end(self) -> Entry:
        """The word that closes every sentence."""
        return self.entries[0]

    @property
    def start(self) -> Entry:
        """The word that opens every sentence."""
        return self.entries[-1]

    @property
    def words(self) -> Sequence[Entry]:
        """All but those two."""
        return self.entries[1:-1]

    def phones(self) -> set[str]:
        """Those that the entries use."""
        return set(chain.from_iterable(entry.phones for entry in self.entries))


def listed(names: Iterable[str], most: int = 20) -> str:
    """Names for a message of one line."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def make_vocabulary(dictionary: Dictionary, model: NgramModel, start_word: str, end_word: str) -> Vocabulary:
    """Join the two. Words of the language model that cannot be said are listed in one warning."""
    start = _sentence_mark(start_word, "STARTWORD", dictionary, model)
    end = _sentence_mark(end_word, "ENDWORD", dictionary, model)
    numbered = _numbered_variants(dictionary, model)
    entries: list[Entry] = []
    unsaid = []
    for place, word in enumerate(model.vocabulary):
        if word in (start_word, end_word):
            continue
        pronunciations = dictionary.find(word) or []
        own = _entries(place, pronunciations + numbered[word] if word in numbered else pronunciations)
        entries += own
        if not own and word not in _UNKNOWN_WORDS:
            unsaid.append(word)
    if unsaid or not entries:
        _report_unsaid(unsaid, dictionary, model, fatal=not entries)
    entries.sort(key=attrgetter("phones"))
    entries = [end, *entries, start]
    places = np.array([entry.word for entry in entries], np.int32)
    log_probs = np.array([entry.pronunciation.log_probability for entry in entries])
    return Vocabulary(entries, places, log_probs, dictionary.path)


def _sentence_mark(word: str, key: str, dictionary: Dictionary, model: NgramModel) -> Entry:
    """A mark that the dictionary gives no phones is silence, and one that it lacks is not printed either."""
    if word not in model.places:
        raise HkuError(f"the language model lacks {word}; set {key} to the word that it uses instead", model.path)
    pronunciation, *others = dictionary.words.get(word) or [Pronunciation(word, "", 1.0, (), 0)]
    if others:
        raise HkuError(f"{word} may have only one pronunciation; keep one", dictionary.path, others[0].line)
    return Entry(pronunciation.phones or (SILENCE,), NO_PAUSE, model.places[word], 1, pronunciation)


def _numbered_variants(dictionary: Dictionary, model: NgramModel) -> dict[str, list[Pronunciation]]:
    """The pronunciations that a dictionary from Sphinx files under word(2), word(3) and so on."""
    variants: dict[str, list[Pronunciation]] = {}
    for name in dictionary.words:
        if name.endswith(")") and name not in model.places and (found := NUMBERED.fullmatch(name)):
            for entry in dictionary.words[name]:
                output = found[1] if entry.output == name else entry.output
                variants.setdefault(found[1], []).append(entry._replace(word=found[1], output=output))
    return variants


def _entries(place: int, pronunciations: Sequence[Pronunciation]) -> list[Entry]:
    """Either pause may follow a word, unless its pronunciations say which."""
    entries = []
    plain = ANY_PAUSE
    for variant, pronunciation in enumerate(pronunciations, 1):
        phones = pronunciation.phones
        if len(phones) > 1 and phones[-1] in (SILENCE, SHORT_PAUSE):
            plain = NO_PAUSE
            entries.append(Entry(phones[:-1], phones[-1], place, variant, pronunciation))
        elif phones:
            entries.append(Entry(phones, ANY_PAUSE, place, variant, pronunciation))
    if plain == ANY_PAUSE:
        return entries
    return [entry._replace(pause=NO_PAUSE) if entry.pause == ANY_PAUSE else entry for entry in entries]


def _report_unsaid(words: list[str], dictionary: Dictionary, model: NgramModel, fatal: bool) -> None:
    remedy = "add them to it"
    if 2 * sum(word.lower() in dictionary.words or word.upper() in dictionary.words for word in words) > len(words):
        remedy = "the two files differ in letter case, so convert one"
    if fatal:
        problem = f"none of its words has a pronunciation in {dictionary.path}: {listed(words) or 'it has none'}"
        raise HkuError(f"{problem}; {remedy}", model.path)
    count = "1 word has" if len(words) == 1 else f"{len(words)} words have"
    problem = f"{count} no pronunciation in {dictionary.path}, and cannot be recognised: {listed(words, 50)}"
    log.warning("%s", located(f"{problem}; {remedy}", model.path))
