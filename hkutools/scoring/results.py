"""Scoring recognised transcripts against their references, utterance by utterance."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, log
from hkutools.formats.labels import Label, LabelStore, Transcript, output_name
from hkutools.formats.transcript import strip_context
from hkutools.scoring.alignment import Counts, Pair, align, tally


class Scored(NamedTuple):
    """One utterance. `reference` is the name that was looked up, and `source` the file and line that answered."""

    name: str
    reference: str
    source: tuple[str, int]
    pairs: list[Pair]
    counts: Counts


class Matching(NamedTuple):
    """How labels are compared: contexts are stripped, then `equivalences` apply, and then case is folded."""

    equivalences: Sequence[tuple[str, str]] = ()  # (class, label)
    null_class: str = "???"  # its labels are left out
    strip_contexts: bool = False
    ignore_case: bool = False
    nist_costs: bool = False
    best_of: int = 1  # the best of so many alternatives is scored

    def normal(self, name: str) -> str | None:
        """The form in which a label is compared, or None if it is left out."""
        if self.strip_contexts:
            name = strip_context(name)
        for group, label in reversed(self.equivalences):
            if name == label:
                name = group
        if name == self.null_class:
            return None
        return name.upper() if self.ignore_case else name


class Scorer:
    """Aligns recognised transcripts with their references."""

    def __init__(self, references: LabelStore, matching: Matching | None = None) -> None:
        self.references = references
        self.matching = matching or Matching()
        self._normal = functools.cache(self.matching.normal)
        self._warned = False

    def score_all(self, recognised: Iterable[tuple[str, Transcript]]) -> list[Scored]:
        """Score each named transcript."""
        return [self._score(name, transcript) for name, transcript in recognised]

    def _words(self, labels: list[Label]) -> list[str]:
        return [word for label in labels if (word := self._normal(label.name)) is not None]

    def _score(self, name: str, recognised: Transcript) -> Scored:
        wanted = self.references.label_name(name)
        reference = self.references.load(wanted)
        if (reference.path, reference.line) == (recognised.path, recognised.line) and not self._warned:
            self._warned = True
            log.warning("%s is its own reference; name the references with -I, -L or -X", reference.path)
        words = self._words(reference.labels)
        alternatives = recognised.alternatives[: self.matching.best_of]
        try:
            tried = [align(words, self._words(labels), self.matching.nist_costs) for labels in alternatives]
        except HkuError as error:
            raise HkuError(str(error), recognised.path, recognised.line) from None
        counts, pairs = min(((tally(pairs), pairs) for pairs in tried), key=lambda each: each[0].errors)
        return Scored(name, wanted, (reference.path, reference.line), pairs, counts)


def confusions(results: Iterable[Scored]) -> Counter[Pair]:
    """How often each (reference, recognised) pair was aligned, hits included."""
    return Counter(pair for result in results for pair in result.pairs)


def masked(mask: str, name: str) -> str | None:
    """The characters of `name` under the mask's % signs, or None if it does not match. * and ? are wildcards."""
    match = _compile_mask(mask).fullmatch(name)
    return "".join(match.groups()) if match else None


@functools.cache
def _compile_mask(mask: str) -> re.Pattern[str]:
    signs = {"%": "(.)", "?": ".", "*": ".*"}
    return re.compile("".join(signs.get(char) or re.escape(char) for char in re.sub(r"\*+", "*", mask)))


def by_speaker(results: Iterable[Scored], mask: str) -> dict[str, list[Scored]]:
    """The results of each speaker, sorted by name. Those that do not match the mask are left out."""
    speakers: dict[str, list[Scored]] = {}
    for result in results:
        if (speaker := masked(mask, result.name)) is not None:
            speakers.setdefault(speaker, []).append(result)
    return dict(sorted(speakers.items()))


def groups_of(results: Iterable[Scored], mask: str | None) -> list[str] | None:
    """Each utterance's group for resampling, or None without a mask."""
    if mask is None:
        return None
    groups = []
    for result in results:
        if (group := masked(mask, result.name)) is None:
            raise HkuError(f"the mask {mask} does not match {result.name}; start it with * to pass over folders")
        groups.append(group)
    return groups


def pair_up(ours: Sequence[Scored], theirs: Sequence[Scored]) -> list[tuple[Scored, Scored]]:
    """Match two systems' utterances. One that a system lacks counts as wholly deleted there."""
    first, second = dict(_keyed(ours)), dict(_keyed(theirs))
    if first.keys().isdisjoint(second):
        raise HkuError("the two systems have no utterance in common, so they cannot be compared")
    both = second | first
    if lone := [result.name for key, result in both.items() if key not in first or key not in second]:
        log.warning(
            "%d utterances, such as %s, are in one system only and count as deleted in the other", len(lone), lone[0]
        )
    return [(first.get(key) or _deleted(one), second.get(key) or _deleted(one)) for key, one in both.items()]


def _keyed(results: Iterable[Scored]) -> Iterator[tuple[object, Scored]]:
    # Folders and extensions differ between systems, and a base name may recur within one.
    seen: Counter[object] = Counter()
    for result in results:
        key = (output_name(result.name, "", ""), result.source)
        seen[key] += 1
        yield (key, seen[key]), result


def _deleted(result: Scored) -> Scored:
    pairs: list[Pair] = [(word, None) for word, _ in result.pairs if word is not None]
    return result._replace(pairs=pairs, counts=tally(pairs))
