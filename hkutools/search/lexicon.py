"""A dictionary's pronunciations as models of an HMM set, with word-internal context expansion."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.config import Config
from hkutools.formats.dictionary import Dictionary, Pronunciation
from hkutools.model.hmmset import HmmSet


@dataclass(frozen=True)
class Variant:
    """One pronunciation of a word, as physical models: their names and their indices in `HmmSet.hmms`."""

    pronunciation: Pronunciation
    names: tuple[str, ...]
    models: tuple[int, ...]


@dataclass(frozen=True)
class Expansion:
    """HNet's switches for context expansion."""

    allow: bool = True
    force: bool = False
    free_is_boundary: bool = True

    @classmethod
    def from_config(cls, config: Config) -> Expansion:
        force = config.flag("FORCECXTEXP", False, "HNET")
        if force and config.flag("ALLOWXWRDEXP", False, "HNET"):
            raise HkuError("cross-word expansion is not supported; set ALLOWXWRDEXP = F for word-internal models")
        return cls(config.flag("ALLOWCXTEXP", True, "HNET"), force, config.flag("CFWORDBOUNDARY", True, "HNET"))


class Lexicon:
    """`variants` lists the pronunciations of the words asked for, and `of_word` indexes it."""

    def __init__(
        self, dictionary: Dictionary, hmms: HmmSet, words: Iterable[str], expansion: Expansion | None = None
    ) -> None:
        expansion = expansion or Expansion()
        phones = {p for entries in dictionary.words.values() for entry in entries for p in entry.phones}
        closed = phones <= hmms.logical.keys()
        contexts = _Contexts(hmms.logical, expansion) if expansion.force or (expansion.allow and not closed) else None
        self.variants: list[Variant] = []
        self.of_word: dict[str, range] = {}
        missing: dict[str, Pronunciation] = {}
        for word in dict.fromkeys(words):
            first = len(self.variants)
            for entry in dictionary.words[word]:
                names = contexts.expand(entry.phones) if contexts else entry.phones
                missing.update({name: entry for name in names if name not in hmms.logical and name not in missing})
                models = tuple(hmms.logical.get(name, -1) for name in names)
                self.variants.append(Variant(entry, tuple(hmms.hmms[model].name for model in models), models))
            self.of_word[word] = range(first, len(self.variants))
        if missing:
            listed = "; ".join(
                f"{name} in {entry.word} on line {entry.line}{did_you_mean(name, hmms.logical) if rank < 20 else ''}"
                for rank, (name, entry) in enumerate(missing.items())
            )
            remedy = "add them to it (contexts are expanded within words only; cross-word expansion is not supported)"
            remedy = remedy if contexts and contexts.dependent else "add them to it, or correct the dictionary"
            raise HkuError(f"models that the model list lacks: {listed}; {remedy}", dictionary.path)


class _Contexts:
    """Which phones the model names use as contexts, and which have context-dependent models."""

    def __init__(self, names: Iterable[str], expansion: Expansion) -> None:
        self.names = set(names)
        self.expansion = expansion
        self.used: set[str] = set()
        self.dependent: set[str] = set()
        # A set of biphones has contexts on one side only.
        self.has_left = any("-" in name for name in self.names)
        self.has_right = any("+" in name for name in self.names)
        for name in self.names:
            left, _, rest = name.rpartition("-")
            centre, _, right = rest.partition("+")
            if left or right:
                self.dependent.add(centre)
                self.used.update(filter(None, (left, right)))

    def _neighbour(self, phones: Iterable[str]) -> str:
        for phone in phones:
            if phone in self.used:
                return phone
            if self.expansion.free_is_boundary:
                break
        return ""

    def expand(self, phones: tuple[str, ...]) -> tuple[str, ...]:
        names = []
        for i, phone in enumerate(phones):
            name = phone
            if phone in self.dependent:
                left = self._neighbour(phones[:i][::-1]) if self.has_left else ""
                right = self._neighbour(phones[i + 1 :]) if self.has_right else ""
                name = (f"{left}-" if left else "") + phone + (f"+{right}" if right else "")
                if name not in self.names and phone in self.names:
                    name = phone
            names.append(name)
        return tuple(names)
