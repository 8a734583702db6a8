"""Rescoring one lattice as HLRescore does: pruning, a new language model, merging, and the best path."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import Label, LabelStore
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.slf.lattice import NO_WORD, Lattice
from hkutools.formats.slf.writer import lattice_bytes
from hkutools.language.ngram import NgramModel
from hkutools.language.vocabulary import check_words
from hkutools.search.lattice import amendments
from hkutools.search.lattice.expansion import SentenceMarks, expand
from hkutools.search.lattice.merging import merge
from hkutools.search.lattice.paths import best_path, best_scores, sort_arcs
from hkutools.search.lattice.pruning import prune
from hkutools.search.lattice.statistics import Statistics, statistics

_SECOND = 10**7  # one second in the labels' units of 100 ns

Setting = tuple[float, float]  # an LM scale and a penalty


class LatticePruning(NamedTuple):
    """A beam, and a limit on the lattice density in arcs a second, where 0 is no limit."""

    beam: float
    arcs_per_second: float = 0.0


@dataclass(frozen=True)
class Rescoring:
    """The operations to apply to each lattice. The weights replace those in its header."""

    dictionary: Dictionary
    lm_scale: float = 1.0
    penalty: float = 0.0
    acoustic_scale: float = 1.0
    pronunciation_scale: float = 1.0
    dictionary_scores: bool = False  # take pronunciation scores from the dictionary
    first_pruning: LatticePruning | None = None
    model: NgramModel | amendments.WordPairs | None = None  # word pairs are for transcripts only
    merging: str | None = None  # "f" for forwards or "b" for backwards
    last_pruning: LatticePruning | None = None  # the pruning that is applied after the best path is found
    config: Config = field(default_factory=Config)

    @cached_property
    def marks(self) -> SentenceMarks:
        """The words that start and end a sentence. By default they are HTK's or, failing those, the model's."""
        words = self.dictionary.words
        lm_start = self.config.text("STARTLMWORD", "<s>")
        lm_end = self.config.text("ENDLMWORD", "</s>")
        start = self.config.text("STARTWORD", "!SENT_START" if "!SENT_START" in words else lm_start)
        end = self.config.text("ENDWORD", "!SENT_END" if "!SENT_END" in words else lm_end)
        return SentenceMarks(start, end, lm_start, lm_end)

    @cached_property
    def fillers(self) -> frozenset[str]:
        """The words that print nothing, such as pauses and noises."""
        return frozenset(word for word, entries in self.dictionary.words.items() if not entries[0].output)


class Outputs(NamedTuple):
    """The results to return for each lattice."""

    best_path: bool = True
    statistics: bool = False
    lattice_fields: str | None = None  # the lattice as SLF, with these fields; see `slf.writer.FIELDS`
    settings: Sequence[Setting] = ()  # the best words under each of these


class Rescored(NamedTuple):
    """The results of rescoring one lattice. Those that were not asked for are None."""

    name: str
    labels: list[Label] | None
    statistics: Statistics | None
    slf: bytes | None
    words_by_setting: list[tuple[str, ...]]
    unknown_words: list[str]  # the words that are OOV for the new language model


def lattice_of_transcript(name: str, store: LabelStore, rescoring: Rescoring) -> Lattice:
    """Make the linear lattice of an utterance's transcript, between the sentence-start and sentence-end words."""
    words = store.names(name)
    start, end = rescoring.marks.start, rescoring.marks.end
    words = [start] * (words[:1] != [start]) + words + [end] * (words[-1:] != [end])
    lattice = amendments.transcript_lattice(words, store.label_name(name))
    return replace(lattice, header=replace(lattice.header, utterance=name, dictionary=rescoring.dictionary.path))


def rescore(name: str, lattice: Lattice, rescoring: Rescoring, wanted: Outputs) -> Rescored:
    """Rescore one lattice."""
    lattice = _pruned(_prepared(lattice, rescoring), rescoring.first_pruning, rescoring.config)
    unknown: list[str] = []
    if isinstance(rescoring.model, NgramModel):
        lattice, unknown = expand(lattice, rescoring.model, rescoring.marks, rescoring.fillers)
    elif rescoring.model is not None:
        lattice = rescoring.model.applied_to(lattice)
    if rescoring.merging:
        keep_acoustics = not rescoring.config.flag("COMPRESSMERGE", True)
        lattice = merge(lattice, backward=rescoring.merging == "b", keep_acoustics=keep_acoustics)

    labels = best_labels(lattice, rescoring.dictionary) if wanted.best_path else None
    words_by_setting = _best_words(lattice, rescoring.dictionary, wanted.settings) if wanted.settings else []
    lattice = _pruned(lattice, rescoring.last_pruning, rescoring.config)
    slf = None if wanted.lattice_fields is None else _as_slf(lattice, wanted.lattice_fields, rescoring)
    return Rescored(name, labels, statistics(lattice) if wanted.statistics else None, slf, words_by_setting, unknown)


def _prepared(lattice: Lattice, rescoring: Rescoring) -> Lattice:
    if rescoring.config.flag("FIXBADLATS", False):
        lattice = amendments.with_end_word(lattice, rescoring.marks.end)
    used = np.flatnonzero(np.bincount(lattice.word[lattice.word != NO_WORD]))
    check_words(map(lattice.words.__getitem__, used.tolist()), rescoring.dictionary, lattice.path)
    if rescoring.dictionary_scores:
        lattice = amendments.with_dictionary_scores(lattice, rescoring.dictionary)
    header = replace(
        lattice.header,
        lm_scale=rescoring.lm_scale,
        penalty=rescoring.penalty,
        acoustic_scale=rescoring.acoustic_scale,
        pronunciation_scale=rescoring.pronunciation_scale,
    )
    return replace(lattice, header=header)


def _pruned(lattice: Lattice, pruning: LatticePruning | None, config: Config) -> Lattice:
    if pruning is None:
        return lattice
    return prune(lattice, pruning.beam, pruning.arcs_per_second, nodes_only=not config.flag("BEAMPRUNEARCS", True))


def _as_slf(lattice: Lattice, fields: str, rescoring: Rescoring) -> bytes:
    if rescoring.config.flag("SORTLATTICE", True) and not rescoring.merging:
        # The writer sorts by time, and leaves the nodes of one time in this order.
        through_node, _ = best_scores(lattice)
        lattice = lattice.with_nodes(np.argsort(through_node.astype(np.float32), kind="stable"))
    return lattice_bytes(lattice, fields, rescoring.config)


def best_labels(lattice: Lattice, dictionary: Dictionary) -> list[Label]:
    """Return the best path by the header's weights, with a label for each word that has an output symbol."""
    arcs, scores = best_path(sort_arcs(lattice), lattice.header)
    starts = (lattice.times[lattice.source[arcs]] * _SECOND).tolist()
    ends = (lattice.times[lattice.target[arcs]] * _SECOND).tolist()
    rows = zip(_outputs(lattice, arcs, dictionary), starts, ends, scores.tolist(), strict=True)
    return [Label(output, round(start), round(end), score) for output, start, end, score in rows if output]


def _best_words(lattice: Lattice, dictionary: Dictionary, settings: Iterable[Setting]) -> list[tuple[str, ...]]:
    sorted_arcs = sort_arcs(lattice)
    known: dict[bytes, tuple[str, ...]] = {}
    found = []
    for lm_scale, penalty in settings:
        arcs, _ = best_path(sorted_arcs, replace(lattice.header, lm_scale=lm_scale, penalty=penalty))
        if (key := arcs.tobytes()) not in known:
            known[key] = tuple(filter(None, _outputs(lattice, arcs, dictionary)))
        found.append(known[key])
    return found


def _outputs(lattice: Lattice, arcs: Ints, dictionary: Dictionary) -> Iterator[str]:
    """Yield each arc's output symbol. For an arc that names no pronunciation variant, that is the word itself."""
    for word, variant in zip(lattice.word[arcs].tolist(), lattice.variant[arcs].tolist(), strict=True):
        if word == NO_WORD:
            yield ""
            continue
        entries = dictionary.find(lattice.words[word]) or []
        yield entries[variant - 1].output if 1 <= variant <= len(entries) else lattice.words[word]
