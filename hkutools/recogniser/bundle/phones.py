"""The phone set of a model list: the phones' names, and their context dependence."""

import re
import string
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product

from hkutools.model import phone_names
from hkutools.model.triphones import split_triphone, triphone_name

SILENCE = "sil"
SHORT_PAUSE = "sp"
PAUSES = (SILENCE, SHORT_PAUSE)


class PhoneSet:
    """The phones of a model list. `names` are as the models spell them, with any word-position suffixes."""

    def __init__(self, logical: Collection[str]) -> None:
        parts = list(map(split_triphone, logical))
        self.names = {centre for _, centre, _ in parts}
        self._dependent = {centre for left, centre, right in parts if left or right}
        self._lefts = {left for left, _, _ in parts if left}
        self._rights = {right for _, _, right in parts if right}
        self._unmarked = {re.sub("_[BIES]$", "", name) for name in self.names}
        in_lower_case = {name.lower(): name for name in self._unmarked}
        # Where e and E are two phones, a lexicon's letter case has a meaning.
        self._in_lower_case = in_lower_case if len(in_lower_case) == len(self._unmarked) else {}
        self._found: dict[str, str] = {}

    @property
    def has_contexts(self) -> bool:
        """Whether any model depends on its neighbours."""
        return bool(self._dependent)

    @property
    def cross_word(self) -> bool:
        """Whether contexts reach across words. As for lm-decode, they do if silence is one."""
        return SILENCE in self._lefts or SILENCE in self._rights

    def spelt(self, phones: Sequence[str]) -> tuple[str, ...]:
        """Spell a lexicon's pronunciation with the models' phone names. An unknown phone is left as it is."""
        for phone in {*phones} - self._found.keys():
            self._found[phone] = self._find(phone)
        return phone_names.by_position([self._found[phone] for phone in phones], self.names)

    def _find(self, phone: str) -> str:
        """The models' name for a lexicon's phone, which may differ in letter case or have CMUdict's stress digit."""
        for form in (phone, phone.rstrip(string.digits)):
            for name in (form, phone_names.model_name(form)):
                if name in self._unmarked:
                    return name
                if name.lower() in self._in_lower_case:
                    return self._in_lower_case[name.lower()]
        return phone

    def in_context(self, words: Iterable[tuple[str, ...]]) -> set[str]:
        """The context-dependent models that any string of these pronunciations could need."""
        contexts = self._lefts | self._rights | self._dependent
        lefts = contexts if self._lefts else set()
        rights = contexts if self._rights else set()
        triples = set(_triples({word for word in words if word}, self.cross_word))
        return {
            triphone_name(left if left in lefts else "", centre, right if right in rights else "")
            for left, centre, right in triples
            if centre in self._dependent
        }


def _triples(words: Collection[tuple[str, ...]], cross_word: bool) -> Iterator[tuple[str, ...]]:
    """Every triphone that the words can form, as (left, centre, right). "" means no context."""
    before, after = {""}, {""}
    if cross_word:
        before = {word[-1] for word in words} | {SILENCE}
        after = {word[0] for word in words} | {SILENCE}
    for word in words:
        yield from zip(word, word[1:], word[2:], strict=False)
    longer = [word for word in words if len(word) > 1]
    yield from ((left, *pair) for left, pair in product(before, {word[:2] for word in longer}))
    yield from ((*pair, right) for pair, right in product({word[-2:] for word in longer}, after))
    yield from product(before, {word[0] for word in words if len(word) == 1}, after)


def without_pause(phones: tuple[str, ...]) -> tuple[str, ...]:
    """A pronunciation without the sp or sil that many dictionaries end each word with."""
    return phones[:-1] if len(phones) > 1 and phones[-1] in PAUSES else phones
