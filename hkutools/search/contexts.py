"""Context expansion of phones into biphones and triphones, by HNet's rules (Young et al., 2009, section 12.8).

The model list tells three kinds of phone apart. A phone with a name such as a-b+c depends on its context. One that
never occurs as a context, as is usual for sp, is context-free: its neighbours look through it. One such as sil is
a context for others, but has a single model itself.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.text import split_names
from hkutools.model.triphones import split_triphone, triphone_name

NO_CONTEXT = 0  # the context at either end of the utterance
FREE = -1  # a context-free phone, such as sp


@dataclass(frozen=True)
class Expansion:
    """HNet's configuration keys for expanding a dictionary's pronunciations into models."""

    allow: bool = True  # ALLOWCXTEXP
    force: bool = False  # FORCECXTEXP
    free_is_boundary: bool = True  # CFWORDBOUNDARY
    allow_cross_word: bool = False  # ALLOWXWRDEXP
    left_only: bool = False  # FORCELEFTBI
    right_only: bool = False  # FORCERIGHTBI
    keep_repeats: bool = False  # the opposite of REMDUPPRON
    # ADDSILPHONES: final phones to take off each pronunciation, and those to end it with. "" adds nothing.
    pauses_removed: tuple[str, ...] = ()
    pauses_added: tuple[str, ...] = ()

    @classmethod
    def from_config(cls, config: Config) -> Expansion:
        """Read the keys from a configuration."""
        pauses = split_names(config.text("ADDSILPHONES", ""))
        return cls(
            allow=config.flag("ALLOWCXTEXP", True),
            force=config.flag("FORCECXTEXP", False),
            free_is_boundary=config.flag("CFWORDBOUNDARY", True),
            allow_cross_word=config.flag("ALLOWXWRDEXP", False),
            left_only=config.flag("FORCELEFTBI", False),
            right_only=config.flag("FORCERIGHTBI", False),
            keep_repeats=not config.flag("REMDUPPRON", True),
            pauses_removed=tuple(name.removeprefix("-") for name in pauses if not name.startswith("+")),
            pauses_added=tuple(name.removeprefix("+") for name in pauses if not name.startswith("-")),
        )

    @property
    def forced(self) -> bool:
        """Whether contexts are expanded even if the dictionary's phones are all models."""
        return self.force or self.left_only or self.right_only

    def pause_forms(self, phones: tuple[str, ...]) -> list[tuple[str, ...]]:
        """Return a pronunciation with each of the final pauses that ADDSILPHONES gives it."""
        stem = phones[:-1] if phones and phones[-1] in self.pauses_removed else phones
        if not stem:
            return [phones]
        return [(*stem, pause) if pause else stem for pause in self.pauses_added] or [stem]


class ModelTable(NamedTuple):
    """The model list as arrays, for cross-word expansion. Contexts are numbered from 1, and phones from 0."""

    n_contexts: int  # including NO_CONTEXT
    as_left: Ints  # (phones,) the context that it is for the next phone, or FREE
    as_right: Ints  # (phones,) the context that it is for the phone before, or FREE
    plain: Ints  # (phones,) the model with the phone's own name, or -1
    keys: Ints  # (names,) (phone * n_contexts + left) * n_contexts + right, sorted
    models: Ints  # (names,)


class Contexts:
    """The context expansion of one dictionary with one model list: none, word-internal or cross-word."""

    def __init__(self, dictionary: Dictionary, logical: Mapping[str, int], expansion: Expansion) -> None:
        self.logical = logical
        self.expansion = expansion
        phones = {phone for entries in dictionary.words.values() for entry in entries for phone in entry.phones}
        closed = phones <= logical.keys()
        wanted = expansion.allow and (expansion.forced or not closed)
        wanted = wanted or (expansion.force and not expansion.allow_cross_word)
        parts = list(map(split_triphone, logical)) if wanted else []
        lefts = {left for left, _, _ in parts if left}
        rights = {right for _, _, right in parts if right}
        self.dependent = {centre for left, centre, right in parts if left or right}
        self.uses_left = bool(lefts) and not expansion.right_only
        self.uses_right = bool(rights) and not expansion.left_only
        self.names = ["", *sorted(lefts | rights)]  # the contexts' names, indexed by their numbers
        self.phones = sorted(phones.union(filter(None, expansion.pauses_added)))
        used = lefts | rights
        centres = {phone: split_triphone(phone)[1] for phone in self.phones}
        self._as_context = {phone: centre for phone, centre in centres.items() if centre in used}
        self.table: ModelTable | None = None  # only across words
        if expansion.allow_cross_word and used and (expansion.forced or not self._suffices_within_words(dictionary)):
            self.table = self._model_table(parts)

    def within_word(self, phones: Sequence[str]) -> Sequence[str]:
        """Expand a pronunciation into word-internal model names. A name may be missing from the model list."""
        if not self.dependent:
            return phones
        names = []
        for i, phone in enumerate(phones):
            name = phone
            if phone in self.dependent:
                left = self._neighbour(reversed(phones[:i])) if self.uses_left else ""
                right = self._neighbour(phones[i + 1 :]) if self.uses_right else ""
                name = triphone_name(left, phone, right)
            names.append(phone if name not in self.logical and phone in self.logical else name)
        return names

    def _neighbour(self, phones: Iterable[str]) -> str:
        for phone in phones:
            if phone in self._as_context:
                return self._as_context[phone]
            if self.expansion.free_is_boundary:
                break
        return ""

    def _suffices_within_words(self, dictionary: Dictionary) -> bool:
        entries = (entry for entries in dictionary.words.values() for entry in entries)
        return all(name in self.logical for entry in entries for name in self.within_word(entry.phones))

    def _model_table(self, parts: Sequence[tuple[str, str, str]]) -> ModelTable:
        context_number = {name: number for number, name in enumerate(self.names)}
        phone_number = {phone: number for number, phone in enumerate(self.phones)}
        size = len(self.names)
        listed = {
            (phone_number[centre] * size + context_number[left]) * size + context_number[right]: model
            for (left, centre, right), model in zip(parts, self.logical.values(), strict=True)
            if centre in phone_number
        }
        keys = np.fromiter(listed, np.int64, len(listed))
        models = np.fromiter(listed.values(), np.int64, len(listed))
        order = np.argsort(keys)
        context = np.full(len(self.phones), FREE, np.int64)
        for phone, centre in self._as_context.items():
            context[phone_number[phone]] = context_number[centre]
        # On a side that no model looks at, all contexts count as one, which keeps the graph small.
        unseen = np.minimum(context, NO_CONTEXT)
        return ModelTable(
            n_contexts=size,
            as_left=context if self.uses_left else unseen,
            as_right=context if self.uses_right else unseen,
            plain=np.array([self.logical.get(phone, -1) for phone in self.phones], np.int64),
            keys=keys[order],
            models=models[order],
        )
