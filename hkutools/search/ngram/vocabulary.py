"""The recognition vocabulary: the words in both the dictionary and the LM, with HDecode's conventions for silence."""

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
    """One pronunciation variant of a word, with the pause that may follow it."""

    phones: tuple[str, ...]  # without the pause
    pause: str  # what follows the word: SILENCE, SHORT_PAUSE, ANY_PAUSE or NO_PAUSE
    word: int  # its word id in the language model
    variant: int  # its number among the word's pronunciations, from 1
    pronunciation: Pronunciation


@dataclass(frozen=True)
class Vocabulary:
    """The pronunciations that the n-gram search can recognise.

    `entries` holds the sentence-end word, then the others sorted by their phones, then the sentence-start word.
    """

    entries: Sequence[Entry]
    word_ids: Ints  # (entries,) each one's word id in the language model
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
        """The entries other than the sentence-start and sentence-end words."""
        return self.entries[1:-1]

    def phones(self) -> set[str]:
        """Return the phones that the entries use."""
        return set(chain.from_iterable(entry.phones for entry in self.entries))


def listed(names: Iterable[str], most: int = 20) -> str:
    """Join names for a one-line message, showing at most `most` of them."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def make_vocabulary(dictionary: Dictionary, model: NgramModel, start_word: str, end_word: str) -> Vocabulary:
    """Look up the LM's words in the dictionary. Those with no pronunciation (OOV) are listed in one warning."""
    start = _sentence_mark(start_word, "STARTWORD", dictionary, model)
    end = _sentence_mark(end_word, "ENDWORD", dictionary, model)
    numbered = _numbered_variants(dictionary, model)
    entries: list[Entry] = []
    oov = []
    for word_id, word in enumerate(model.vocabulary):
        if word in (start_word, end_word):
            continue
        pronunciations = dictionary.find(word) or []
        own = _entries(word_id, pronunciations + numbered[word] if word in numbered else pronunciations)
        entries += own
        if not own and word not in _UNKNOWN_WORDS:
            oov.append(word)
    if oov or not entries:
        _report_oov(oov, dictionary, model, fatal=not entries)
    entries.sort(key=attrgetter("phones"))
    entries = [end, *entries, start]
    word_ids = np.array([entry.word for entry in entries], np.int32)
    log_probs = np.array([entry.pronunciation.log_probability for entry in entries])
    return Vocabulary(entries, word_ids, log_probs, dictionary.path)


def _sentence_mark(word: str, key: str, dictionary: Dictionary, model: NgramModel) -> Entry:
    """Make the entry of a sentence-start or sentence-end word.

    It is silence if the dictionary gives it no phones. If the dictionary lacks it, it also has no output symbol.
    """
    if word not in model.word_ids:
        raise HkuError(f"the language model lacks {word}; set {key} to the word that it uses instead", model.path)
    pronunciation, *others = dictionary.words.get(word) or [Pronunciation(word, "", 1.0, (), 0)]
    if others:
        raise HkuError(f"{word} may have only one pronunciation; keep one", dictionary.path, others[0].line)
    return Entry(pronunciation.phones or (SILENCE,), NO_PAUSE, model.word_ids[word], 1, pronunciation)


def _numbered_variants(dictionary: Dictionary, model: NgramModel) -> dict[str, list[Pronunciation]]:
    """Collect the variants that a Sphinx dictionary lists as word(2), word(3) and so on."""
    variants: dict[str, list[Pronunciation]] = {}
    for name in dictionary.words:
        if name.endswith(")") and name not in model.word_ids and (found := NUMBERED.fullmatch(name)):
            for entry in dictionary.words[name]:
                output = found[1] if entry.output == name else entry.output
                variants.setdefault(found[1], []).append(entry._replace(word=found[1], output=output))
    return variants


def _entries(word_id: int, pronunciations: Sequence[Pronunciation]) -> list[Entry]:
    """Make a word's entries. Either sp or sil may follow it, unless its pronunciations end with one."""
    entries = []
    plain = ANY_PAUSE
    for variant, pronunciation in enumerate(pronunciations, 1):
        phones = pronunciation.phones
        if len(phones) > 1 and phones[-1] in (SILENCE, SHORT_PAUSE):
            plain = NO_PAUSE
            entries.append(Entry(phones[:-1], phones[-1], word_id, variant, pronunciation))
        elif phones:
            entries.append(Entry(phones, ANY_PAUSE, word_id, variant, pronunciation))
    if plain == ANY_PAUSE:
        return entries
    return [entry._replace(pause=NO_PAUSE) if entry.pause == ANY_PAUSE else entry for entry in entries]


def _report_oov(words: list[str], dictionary: Dictionary, model: NgramModel, fatal: bool) -> None:
    remedy = "add them to it"
    if 2 * sum(word.lower() in dictionary.words or word.upper() in dictionary.words for word in words) > len(words):
        remedy = "the two files differ in letter case, so convert one"
    if fatal:
        problem = f"none of its words has a pronunciation in {dictionary.path}: {listed(words) or 'it has none'}"
        raise HkuError(f"{problem}; {remedy}", model.path)
    count = "1 word has" if len(words) == 1 else f"{len(words)} words have"
    problem = f"{count} no pronunciation in {dictionary.path}, and cannot be recognised: {listed(words, 50)}"
    log.warning("%s", located(f"{problem}; {remedy}", model.path))
