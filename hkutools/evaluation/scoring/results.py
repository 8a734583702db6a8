"""Score hypotheses against their references, utterance by utterance."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, appearance, did_you_mean, log
from hkutools.evaluation.scoring.batch import all_moves
from hkutools.formats.labels.store import LabelStore, output_name
from hkutools.formats.labels.transcript import Names, Transcript
from hkutools.formats.lists.mask import masked
from hkutools.language.word_alignment import DELETE, HIT, Counts, Pair, check_size, count_moves, pairs_of
from hkutools.model.triphones import strip_context


class UtteranceScore(NamedTuple):
    """One utterance's hypothesis, aligned with its reference. `source` is the reference's file and line."""

    name: str
    reference_name: str
    source: tuple[str, int]
    reference_words: list[str]
    hypothesis: list[str]
    moves: bytes
    counts: Counts

    @property
    def pairs(self) -> list[Pair]:
        """The alignment, as pairs of a reference word and a hypothesis word."""
        return pairs_of(self.moves, self.reference_words, self.hypothesis)


class Matching(NamedTuple):
    """How labels are compared: contexts are stripped, then `equivalences` apply, and then case is folded."""

    equivalences: Sequence[tuple[str, str]] = ()  # (class, label)
    null_class: str = "???"  # its labels are left out
    strip_contexts: bool = False
    ignore_case: bool = False
    nist_costs: bool = False
    best_of: int = 1  # the oracle among this many N-best hypotheses is scored

    def normalise(self, name: str) -> str | None:
        """The form in which a label is compared, or None if it is left out."""
        if self.strip_contexts:
            name = strip_context(name)
        for group, label in reversed(self.equivalences):
            if name == label:
                name = group
        if name == self.null_class:
            return None
        return name.upper() if self.ignore_case else name


class _NormalForms(dict[str, str | None]):
    """A cache of `Matching.normalise`."""

    def __init__(self, matching: Matching) -> None:
        self.matching = matching

    def __missing__(self, name: str) -> str | None:
        self[name] = self.matching.normalise(name)
        return self[name]


class Scorer:
    """Aligns recognised transcripts with their references."""

    def __init__(self, references: LabelStore, matching: Matching | None = None) -> None:
        self.references = references
        self.matching = matching or Matching()
        self._normal = _NormalForms(self.matching)

    def score_all(self, recognised: Iterable[tuple[str, Transcript | Names]]) -> list[UtteranceScore]:
        """Score each named transcript."""
        utterances = [self._utterance(name, found) for name, found in recognised]
        _warn_of_suspect_input(utterances)
        _warn_of_lookalikes(utterances, [word for word in self._normal.values() if word is not None])
        strings = [(one.reference_words, words) for one in utterances for words in one.alternatives]
        moves = iter(all_moves(strings, self.matching.nist_costs))
        return [one.best([next(moves) for _ in one.alternatives]) for one in utterances]

    def _words(self, names: list[str]) -> list[str]:
        normal = self._normal
        return [word for name in names if (word := normal[name]) is not None]

    def _utterance(self, name: str, found: Transcript | Names) -> _Utterance:
        recognised = Names.of(found) if isinstance(found, Transcript) else found
        wanted = self.references.label_name(name)
        reference = self.references.load_names(wanted)
        reference_words = self._words(reference.alternatives[0])
        alternatives = [self._words(names) for names in recognised.alternatives[: self.matching.best_of]]
        try:
            for words in alternatives:
                check_size(reference_words, words)
        except HkuError as error:
            raise HkuError(str(error), recognised.path, recognised.line) from None
        source = (reference.path, reference.line)
        return _Utterance(
            name,
            wanted,
            source,
            reference_words,
            alternatives,
            is_own_reference=source == (recognised.path, recognised.line),
            is_empty=not recognised.alternatives[0],
        )


class _Utterance(NamedTuple):
    """An utterance's normalised reference and N-best hypotheses, before alignment."""

    name: str
    reference_name: str
    source: tuple[str, int]
    reference_words: list[str]
    alternatives: list[list[str]]
    is_own_reference: bool
    is_empty: bool

    def best(self, moves: list[bytes]) -> UtteranceScore:
        """The oracle result: that of the first hypothesis with the fewest errors, given each one's alignment."""
        errors = [len(path) - path.count(HIT) for path in moves]
        at = errors.index(min(errors))
        recognised = self.alternatives[at]
        return UtteranceScore(
            self.name,
            self.reference_name,
            self.source,
            self.reference_words,
            recognised,
            moves[at],
            count_moves(moves[at]),
        )


def _warn_of_suspect_input(utterances: Sequence[_Utterance]) -> None:
    if own := next((one for one in utterances if one.is_own_reference), None):
        log.warning("%s is its own reference; name the references with -I, -L or -X", own.source[0])
    if empty := [one.name for one in utterances if one.is_empty and one.reference_words]:
        log.warning(
            "%d recognised transcripts, such as %s, are empty and count as deleted; HResults would leave them out",
            len(empty),
            empty[0],
        )


def _warn_of_lookalikes(utterances: Sequence[_Utterance], vocabulary: list[str]) -> None:
    if all(map(str.isascii, vocabulary)):
        return
    recognised = set().union(*(words for one in utterances for words in one.alternatives))
    reference_words = set().union(*(one.reference_words for one in utterances))
    looks = {appearance(word): word for word in reference_words}
    for word in sorted(recognised - reference_words):
        if twin := looks.get(appearance(word)):
            log.warning("%s counts as an error against the references%s", word, did_you_mean(word, [twin]))
            break


def confusions(results: Iterable[UtteranceScore]) -> Counter[Pair]:
    """How often each (reference, recognised) pair was aligned, hits included."""
    return Counter(pair for result in results for pair in result.pairs)


def by_speaker(results: Iterable[UtteranceScore], mask: str) -> dict[str, list[UtteranceScore]]:
    """The results of each speaker, sorted by name. Those that do not match the mask are left out."""
    speakers: dict[str, list[UtteranceScore]] = {}
    for result in results:
        if (speaker := masked(mask, result.name)) is not None:
            speakers.setdefault(speaker, []).append(result)
    return dict(sorted(speakers.items()))


def groups_of(results: Iterable[UtteranceScore], mask: str | None) -> list[str] | None:
    """Each utterance's group for resampling, or None without a mask."""
    if mask is None:
        return None
    groups = []
    for result in results:
        if (group := masked(mask, result.name)) is None:
            raise HkuError(f"the mask {mask} does not match {result.name}; start it with * to pass over folders")
        groups.append(group)
    return groups


def pair_up(
    ours: Sequence[UtteranceScore], theirs: Sequence[UtteranceScore]
) -> list[tuple[UtteranceScore, UtteranceScore]]:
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


def _keyed(results: Iterable[UtteranceScore]) -> Iterator[tuple[object, UtteranceScore]]:
    # Folders and extensions differ between systems, and a base name may recur within one.
    seen: Counter[object] = Counter()
    for result in results:
        key = (output_name(result.name, "", ""), result.source)
        seen[key] += 1
        yield (key, seen[key]), result


def _deleted(result: UtteranceScore) -> UtteranceScore:
    moves = bytes([DELETE]) * len(result.reference_words)
    return result._replace(hypothesis=[], moves=moves, counts=count_moves(moves))
