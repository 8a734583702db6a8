"""Context expansion for the n-gram search, over a set of triphones, biphones, monophones or a mixture of them."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from hkutools.errors import HkuError, did_you_mean
from hkutools.model.triphones import split_into_phones, split_triphone
from hkutools.search.ngram.vocabulary import ANY_PAUSE, NO_PAUSE, SHORT_PAUSE, SILENCE, Vocabulary, listed

NO_CONTEXT = 0


class NameParts(NamedTuple):
    """The phones that occur in the model list as centres, and those that occur as contexts."""

    centres: list[str]
    contexts: list[str]


class Contexts:
    """Maps a phone and its left and right contexts to a physical model. `numbers` gives the phones ids from 1.

    Expansion is cross-word if some model has silence as a context, and word-internal otherwise.
    """

    def __init__(
        self, logical: Mapping[str, int], phones: Iterable[str], path: str, parts: NameParts | None = None
    ) -> None:
        """`parts` may be those cached for the same models and phones, since parsing every name is slow."""
        self.logical = logical
        self.phones = ["", *sorted({*phones, SILENCE})]
        self.numbers = {phone: number for number, phone in enumerate(self.phones)}
        self.path = path  # the dictionary's
        self._lefts = ["", *(f"{phone}-" for phone in self.phones[1:])]
        self._rights = ["", *(f"+{phone}" for phone in self.phones[1:])]
        self._missing: set[str] = set()
        self.parts = parts or self._parts_of_names()
        used = set(self.parts.contexts)

        silence = self.numbers[SILENCE] if SILENCE in used else NO_CONTEXT
        # The context that each phone gives its neighbours. One that is no context, such as a noise, counts as silence.
        self.within_word = [number if phone in used else silence for number, phone in enumerate(self.phones)]
        self.across_words = self.within_word if silence else [NO_CONTEXT] * len(self.phones)
        self.of_silence = silence

    def _parts_of_names(self) -> NameParts:
        centres = self.logical.keys() & self.numbers.keys()
        used = set()
        is_ambiguous = any("-" in phone or "+" in phone for phone in self.phones)
        split = partial(split_into_phones, phones=self.numbers) if is_ambiguous else split_triphone
        for left, centre, right in map(split, self.logical.keys() - centres):
            if centre in self.numbers:
                centres.add(centre)
                used.add(left)
                used.add(right)
        return NameParts(sorted(centres), sorted(used))

    def check_phones(self, vocabulary: Vocabulary) -> None:
        """Raise an error if some phone has no model in any context."""
        if SILENCE not in self.logical:
            hint = did_you_mean(SILENCE, self.logical)
            raise HkuError(f"the model list lacks {SILENCE}{hint}, which is the name that the silence model must have")
        modelled = set(self.parts.centres) | ({SHORT_PAUSE} & self.logical.keys())
        needed = {*self.phones[1:], *(entry.pause for entry in vocabulary.entries)} - {ANY_PAUSE, NO_PAUSE}
        if not (missing := sorted(needed - modelled)):
            return
        lacking = set(missing)
        users = (entry for entry in vocabulary.entries if not lacking.isdisjoint((*entry.phones, entry.pause)))
        words = listed(dict.fromkeys(entry.pronunciation.word for entry in users))
        remedy = "add them to the model list, or correct the dictionary"
        if all(phone.lower() in self.logical or phone.upper() in self.logical for phone in missing):
            remedy = "the model list has them in another letter case"
        raise HkuError(f"these phones have no model: {listed(missing, 50)} (in {words}); {remedy}", self.path)

    def model(self, left: int, centre: int, right: int, ends_word: bool = False) -> int:
        """Return the model of a phone between two contexts. A missing one is reported later, by `check`.

        A missing triphone backs off to a biphone, preferably the word-internal one, and then to the monophone.
        """
        before, phone, after = self._lefts[left], self.phones[centre], self._rights[right]
        if (model := self.logical.get(before + phone + after)) is not None:
            return model
        biphones = (before + phone, phone + after) if ends_word else (phone + after, before + phone)
        for name in (*biphones, phone):
            if name in self.logical:
                return self.logical[name]
        self._missing.add(before + phone + after)
        return 0

    def check(self) -> None:
        """Raise an error if any model that has been asked for is missing."""
        if self._missing:
            problem = f"its words need models that the model list lacks: {listed(sorted(self._missing))}"
            raise HkuError(f"{problem}; hmm-edit's AU makes unseen triphones from the trees", self.path)

    def pauses_after(self, pause: str) -> list[str]:
        """List the pauses that may come between a word whose entry has this `pause` and the next word.

        Contexts reach across SHORT_PAUSE and NO_PAUSE, of which at most one is given, and stop at SILENCE.
        """
        short = SHORT_PAUSE if SHORT_PAUSE in self.logical else NO_PAUSE
        return {ANY_PAUSE: [short, SILENCE], SHORT_PAUSE: [short], SILENCE: [SILENCE], NO_PAUSE: [NO_PAUSE]}[pause]

    def chain(self, phones: tuple[str, ...], left: int, right: int) -> tuple[int, ...]:
        """Return the models of a word's phones, given the contexts at its two ends."""
        numbers = [self.numbers[phone] for phone in phones]
        around = [left, *(self.within_word[number] for number in numbers), right]
        last = len(phones) - 1
        return tuple(self.model(around[i], phone, around[i + 2], i == last) for i, phone in enumerate(numbers))
