"""Adds words to a trained recogniser: finds their pronunciations, and makes models for unseen triphones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from hkutools.errors import HkuError, did_you_mean, located
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lexicon.word_index import WordIndex, as_index
from hkutools.formats.text import read_text
from hkutools.model.hmmset import HmmSet
from hkutools.model.phone_names import phone_name
from hkutools.model.triphones import split_triphone
from hkutools.recogniser.bundle.contents import Bundle, System, holding
from hkutools.recogniser.bundle.phones import PAUSES, without_pause
from hkutools.runtime.files import PathLike
from hkutools.runtime.garbage_collection import many_objects

if TYPE_CHECKING:
    from hkutools.training.editing.models.forest import Forest

_MOST_PROBLEMS = 20


class LookupResult(NamedTuple):
    """The pronunciations of some words, under the spellings that were asked for, as model names with no final pause."""

    found: dict[str, list[Pronunciation]]
    guessed: list[str]  # the words of `found` that come from G2P
    missing: list[str]  # the OOV words that G2P could not convert
    obstacle: str | None = None  # why G2P could not run, with the remedy


def pronounce(
    bundle: Bundle,
    words: Iterable[str],
    lexicon: PathLike | WordIndex | None = None,
    *,
    guess: bool = True,
    voice: str | None = None,
) -> LookupResult:
    """Look each word up in `lexicon`, then in the recogniser's dictionary, in any letter case; and then try G2P.

    To ask several times, index the lexicon once with `as_index`. `voice` is eSpeak NG's.
    """
    words = list(dict.fromkeys(words))
    with many_objects():
        index = as_index(lexicon)
        found = _from_lexicon(bundle, words, index) if index else {}
        for word in words:
            if word not in found and (entries := bundle.word_index.find(word)):
                found[word] = _renamed(word, entries)
    missing = [word for word in words if word not in found]
    if not (guess and missing):
        return LookupResult(found, [], missing)

    from hkutools.language.g2p import guess_pronunciations

    guesses = guess_pronunciations(missing, PlainLexicon(bundle.word_index), voice)
    for word, phones in guesses.phones.items():
        found[word] = [Pronunciation(word, word, 1.0, bundle.system.phones.spelt(phones), 0)]
    return LookupResult(found, list(guesses.phones), [word for word in missing if word not in found], guesses.obstacle)


def plain_phone(model: str) -> str:
    """The lexicon's own name for a model's phone: no contexts, no mark of its position, and no escapes."""
    return phone_name(split_triphone(model)[1])


def pause_words(dictionary: Dictionary) -> list[str]:
    """The words that are made only of sil and sp."""
    return [word for word, own in dictionary.words.items() if all({*entry.phones} <= {*PAUSES} for entry in own)]


def _renamed(word: str, entries: Iterable[Pronunciation]) -> list[Pronunciation]:
    """The entries respelt as `word`, without their final pauses, and without the duplicates which that leaves."""
    distinct: dict[tuple[str, ...], Pronunciation] = {}
    for entry in entries:
        phones = without_pause(entry.phones)
        output = word if entry.output == entry.word else entry.output
        distinct.setdefault(phones, Pronunciation(word, output, entry.probability, phones, entry.line))
    return list(distinct.values())


def _from_lexicon(bundle: Bundle, words: Iterable[str], lexicon: WordIndex) -> dict[str, list[Pronunciation]]:
    """Look words up in a user's lexicon. All their phones that have no model are reported in one error."""
    phones = bundle.system.phones
    found = {}
    lacking: dict[str, Pronunciation] = {}
    for word in words:
        entries = _renamed(word, lexicon.find(word))
        for entry in entries:
            if not entry.phones and entry.output:
                problem = f"{word} has no phones; write a word and its phones, with spaces between"
                raise HkuError(problem, lexicon.path, entry.line)
        entries = _renamed(word, (entry._replace(phones=phones.spelt(entry.phones)) for entry in entries))
        for entry in entries:
            lacking |= {phone: entry for phone in entry.phones if phone not in phones.names and phone not in lacking}
        if entries:
            found[word] = entries
    if lacking:
        known = sorted({plain_phone(name) for name in phones.names})
        problems = [
            located(f"{entry.word} has the phone {phone}{did_you_mean(phone, known)}", lexicon.path, entry.line)
            + ", which has no model"
            for phone, entry in list(lacking.items())[:_MOST_PROBLEMS]
        ]
        raise HkuError("\n".join([*problems, f"use only the recogniser's phones: {' '.join(known)}"]))
    return found


class PlainLexicon(Mapping[str, list[tuple[str, ...]]]):
    """A view of a recogniser's dictionary in the lexicon's own phone names. It is lazy, as G2P reads only a sample."""

    def __init__(self, index: WordIndex) -> None:
        self._index = index

    def __getitem__(self, word: str) -> list[tuple[str, ...]]:
        spoken = (entry.phones for entry in _renamed(word, self._index[word]))
        return [tuple(map(plain_phone, phones)) for phones in spoken if not {*phones} <= {*PAUSES}]

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


def with_needed_triphones(bundle: Bundle, pronunciations: Iterable[Pronunciation]) -> Bundle:
    """The recogniser with every triphone that these words can need, if it has decision trees to make unseen ones."""
    words = {without_pause(entry.phones) for entry in pronunciations}
    system = _system_with_triphones(bundle.system, words)
    first_pass = bundle.first_pass and _system_with_triphones(bundle.first_pass, words)
    if system is bundle.system and first_pass is bundle.first_pass:
        return bundle
    return replace(bundle, system=system, first_pass=first_pass)


def _system_with_triphones(system: System, words: Iterable[tuple[str, ...]]) -> System:
    if system.trees is None:
        return system
    unseen = system.phones.in_context(words) - system.hmms.logical.keys()
    if not unseen:
        return system
    return holding(replace(system), hmms=_with_unseen(system.hmms, system.trees, sorted(unseen)))


def load_trees(hmms: HmmSet, trees: str) -> Forest:
    """Load the decision trees in the file `trees`, whose leaves are states of `hmms`."""
    from hkutools.model.parts import LinkedSet
    from hkutools.training.editing.models.forest import Forest

    with many_objects():
        forest = Forest(LinkedSet(hmms))
        forest.load(read_text(trees), trees)
    return forest


def _with_unseen(hmms: HmmSet, trees: str, names: Iterable[str]) -> HmmSet:
    """The HMM set with these unseen triphones added, as by hmm-edit's LT, AU and CO."""
    from hkutools.training.editing.models.tying import compact

    forest = load_trees(hmms, trees)
    listed = {name: hmms.hmms[index].name for name, index in hmms.logical.items()}
    with many_objects():
        try:
            forest.add_unseen(listed | {name: name for name in names})
        except HkuError as error:
            raise HkuError(str(error), trees) from None
        compact(forest.linked)
        return forest.linked.to_set()
