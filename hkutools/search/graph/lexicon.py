"""The graph decoder's lexicon: a dictionary's pronunciations, resolved to the models of an HMM set."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.model.hmmset import HmmSet
from hkutools.search.contexts import Contexts
from hkutools.search.contexts import Expansion as Expansion

_MAX_SUGGESTED = 20
_MAX_LISTED = 200
_MAX_SEARCHED = 20_000  # near matches take too long to find in a longer model list


class Variant(NamedTuple):
    """One pronunciation of a word, with its physical models as indices into `HmmSet.hmms`.

    With cross-word contexts the models depend on the neighbouring words, and so `models` is empty.
    """

    pronunciation: Pronunciation
    models: tuple[int, ...]
    number: int = 1  # its place among the word's pronunciations in the dictionary


class Lexicon:
    """The pronunciations of chosen words of a dictionary, as sequences of models.

    `variants` lists the pronunciations, and `of_word` gives each word's range of them.
    For kernels, `model_start` (variants + 1,) holds offsets into `models`, and `log_probability` is (variants,).
    """

    def __init__(
        self, dictionary: Dictionary, hmms: HmmSet, words: Iterable[str], expansion: Expansion | None = None
    ) -> None:
        self.path = dictionary.path
        self.contexts = Contexts(dictionary, hmms.logical, expansion or Expansion())
        self.model_names = [hmm.name for hmm in hmms.hmms]
        self._fill(dictionary, words)

    def of_words(self, dictionary: Dictionary, words: Iterable[str]) -> Lexicon:
        """A lexicon of other words of the same dictionary. It is quicker than making one afresh."""
        other = copy.copy(self)
        other._fill(dictionary, words)
        return other

    @property
    def cross_word(self) -> bool:
        """Whether a word's first and last models depend on its neighbours."""
        return self.contexts.table is not None

    @cached_property
    def phone_strings(self) -> tuple[Ints, Ints]:
        """Every variant's phones as indices into `contexts.phones`: offsets (variants + 1,), and the indices."""
        number = {phone: index for index, phone in enumerate(self.contexts.phones)}
        strings = [variant.pronunciation.phones for variant in self.variants]
        starts = np.cumsum([0, *map(len, strings)], dtype=np.int64)
        return starts, np.array([number[phone] for phones in strings for phone in phones], np.int64)

    def missing_error(self, missing: Mapping[str, Pronunciation]) -> HkuError:
        """The error for names that the model list lacks, each with a pronunciation that needs it."""
        known = self.contexts.logical if len(self.contexts.logical) <= _MAX_SEARCHED else ()
        listed = [
            f"{name} in {entry.word} on line {entry.line}{did_you_mean(name, known) if rank < _MAX_SUGGESTED else ''}"
            for rank, (name, entry) in enumerate(missing.items())
        ]
        if len(listed) > _MAX_LISTED:
            listed[_MAX_LISTED:] = [f"and {len(listed) - _MAX_LISTED} more"]
        remedy = "add them to it, or correct the dictionary"
        if self.cross_word:
            remedy = "make them with hmm-edit's AU, and check that the network or -b puts silence at both ends"
        elif self.contexts.dependent:
            remedy = "add them to it, or for cross-word models set ALLOWXWRDEXP = T and FORCECXTEXP = T"
        return HkuError(f"models that the model list lacks: {'; '.join(listed)}; {remedy}", self.path)

    def _fill(self, dictionary: Dictionary, words: Iterable[str]) -> None:
        vars(self).pop("phone_strings", None)
        self.variants: list[Variant] = []
        self.of_word: dict[str, range] = {}
        logical = self.contexts.logical
        missing: dict[str, Pronunciation] = {}
        for word in dict.fromkeys(words):
            first = len(self.variants)
            for number, entry in _searched_pronunciations(dictionary.words[word], self.contexts.expansion):
                names = () if self.cross_word else self.contexts.within_word(entry.phones)
                for name in names:
                    if name not in logical:
                        missing.setdefault(name, entry)
                models = tuple(logical.get(name, -1) for name in names)
                self.variants.append(Variant(entry, models, number))
            self.of_word[word] = range(first, len(self.variants))
        if missing:
            raise self.missing_error(missing)
        self.model_start = np.cumsum([0, *(len(variant.models) for variant in self.variants)], dtype=np.int64)
        self.models = np.array([model for variant in self.variants for model in variant.models], np.int64)
        self.log_probability = np.array(
            [variant.pronunciation.log_probability for variant in self.variants], np.float64
        )


def _searched_pronunciations(
    entries: Sequence[Pronunciation], expansion: Expansion
) -> Iterator[tuple[int, Pronunciation]]:
    """A word's pronunciations as they are searched, each with its number in the dictionary."""
    seen = set()
    for number, entry in enumerate(entries, 1):
        for phones in expansion.pause_forms(entry.phones):
            if expansion.keep_repeats or (phones, entry.probability) not in seen:
                seen.add((phones, entry.probability))
                yield number, entry if phones == entry.phones else entry._replace(phones=phones)
