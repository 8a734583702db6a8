"""Which model stands for a phone between two others, in a set of triphones, biphones, monophones or a mixture."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hkutools.arrays import Ints
from hkutools.errors import HkuError, did_you_mean
from hkutools.search.ngram.vocabulary import ANY_PAUSE, SHORT_PAUSE, SILENCE, Vocabulary, listed

NO_CONTEXT = 0


class Contexts:
    """Phones are numbered from 1, by `numbers`.

    Contexts reach across words if some model has silence as a context; otherwise they stop at a word's edge.
    """

    def __init__(self, logical: Mapping[str, int], vocabulary: Vocabulary) -> None:
        self.logical = logical
        phones = {phone for entry in vocabulary.entries for phone in entry.phones}
        self.phones = ["", *sorted(phones | {SILENCE})]
        self.numbers = {phone: number for number, phone in enumerate(self.phones)}
        self.path = vocabulary.path
        left, centre, right, models = self._parse(logical)
        self._check_phones({self.phones[number] for number in set(centre.tolist())}, vocabulary)
        keys = self._key(left, centre, right)
        order = np.argsort(keys)
        self._keys = keys[order]
        self._models = models[order]
        self._known: dict[tuple[int, int, int, bool], int] = {}

        silence = self.numbers[SILENCE]
        is_context = np.bincount(np.concatenate([left, right]), minlength=len(self.phones)) > 0
        cross_word = bool(is_context[silence])
        # What each phone is to its neighbours. One that no name has as a context, such as a noise, counts as a pause.
        self.within_word = np.where(is_context, np.arange(len(self.phones)), silence if cross_word else NO_CONTEXT)
        self.across_words = self.within_word if cross_word else np.zeros_like(self.within_word)
        self.of_silence = int(self.across_words[silence])

    def _parse(self, logical: Mapping[str, int]) -> Ints:
        """(4, names): the left, centre and right phones and the model of each name that the words can need."""
        numbers = self.numbers
        rows = []
        for name, model in logical.items():
            if name in numbers:
                rows.append((NO_CONTEXT, numbers[name], NO_CONTEXT, model))
                continue
            left, _, rest = name.rpartition("-")
            centre, _, right = rest.partition("+")
            if centre and left in numbers and centre in numbers and right in numbers:
                rows.append((numbers[left], numbers[centre], numbers[right], model))
        return np.array(rows, np.int64).reshape(-1, 4).T

    def _check_phones(self, modelled: set[str], vocabulary: Vocabulary) -> None:
        if SILENCE not in self.logical:
            hint = did_you_mean(SILENCE, self.logical)
            raise HkuError(f"the model list lacks {SILENCE}{hint}, which is the name that the silence model must have")
        modelled |= {SHORT_PAUSE} & self.logical.keys()
        needed = {*self.phones[1:], *(entry.pause for entry in vocabulary.entries)} - {ANY_PAUSE, ""}
        if not (missing := sorted(needed - modelled)):
            return
        words: dict[str, dict[str, None]] = {phone: {} for phone in missing}
        for entry in vocabulary.entries:
            for phone in words.keys() & {*entry.phones, entry.pause}:
                words[phone][entry.pronunciation.word] = None
        places = [f"{phone} (in {listed(words[phone], 5)})" for phone in missing]
        remedy = "add them to the model list, or correct the dictionary"
        raise HkuError(f"these phones have no model: {listed(places)}; {remedy}", self.path)

    def _key(self, left: Ints, centre: Ints, right: Ints) -> Ints:
        return (left * len(self.phones) + centre) * len(self.phones) + right

    def models(self, left: ArrayLike, centre: ArrayLike, right: ArrayLike, ends_word: bool = False) -> Ints:
        """The model for each phone between two contexts; the arguments are broadcast.

        A missing triphone gives way to a biphone, by choice the one within the word, and that to the monophone.
        """
        left, centre, right = np.broadcast_arrays(*(np.asarray(part, np.int64) for part in (left, centre, right)))
        none = np.zeros_like(centre)
        biphones = [(left, none), (none, right)] if ends_word else [(none, right), (left, none)]
        models = np.full(centre.shape, -1)
        for before, after in [(left, right), *biphones, (none, none)]:
            open_ = models < 0
            wanted = self._key(before[open_], centre[open_], after[open_])
            places = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
            models[open_] = np.where(self._keys[places] == wanted, self._models[places], -1)
            if models.min(initial=0) == 0:
                return models
        missing = np.unique(np.stack([left, centre, right])[:, models < 0], axis=1).T.tolist()
        names = listed(self._name(*phones) for phones in missing)
        remedy = "hmm-edit's AU makes unseen triphones from the trees"
        raise HkuError(f"its words need models that the model list lacks, such as {names}; {remedy}", self.path)

    def chain(self, phones: tuple[str, ...], left: int, right: int) -> tuple[int, ...]:
        """The models of a word's phones between two contexts."""
        numbers = [self.numbers[phone] for phone in phones]
        around = [left, *self.within_word[numbers].tolist(), right]
        last = len(phones) - 1
        return tuple(self._model(around[i], phone, around[i + 2], i == last) for i, phone in enumerate(numbers))

    def _model(self, left: int, centre: int, right: int, ends_word: bool) -> int:
        key = left, centre, right, ends_word
        if key not in self._known:
            self._known[key] = int(self.models([left], centre, right, ends_word)[0])
        return self._known[key]

    def _name(self, left: int, centre: int, right: int) -> str:
        return f"{self.phones[left]}-{self.phones[centre]}+{self.phones[right]}".strip("-+")
