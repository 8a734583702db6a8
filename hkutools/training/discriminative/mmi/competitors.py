"""Denominator lattices for MMI: the n-gram search's lattice, with the reference's forced alignment merged in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.native.state_lattice import StateLattice
from hkutools.search.acoustics import Acoustics
from hkutools.search.ngram.alignment import WordSpan, align_words
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.hypotheses import WordHypotheses
from hkutools.search.ngram.searcher import Searcher
from hkutools.search.ngram.vocabulary import NO_PAUSE
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mmi.reference import ReferenceAligner, ReferenceWord, WordInContext


class _Arc(NamedTuple):
    """A word between two nodes, without its scores."""

    target: int
    source: int
    word: int  # its id in the language model
    models: tuple[int, ...]


class _NodeKey(NamedTuple):
    """The key of a lattice node: all that decides what may follow a word. Paths with equal keys share a node."""

    time: int
    state: int  # the LM state
    word: int
    models: tuple[int, ...]  # the models of the word's last phone and of any pause
    pause: str


class _LatticeBuilder:
    """Collects the nodes and arcs of a lattice. Each arc has its LM and pronunciation log probabilities."""

    def __init__(self, ngram_graph: NgramGraph, aligner: ReferenceAligner, n_frames: int) -> None:
        self.ngram_graph = ngram_graph
        self.aligner = aligner
        self.times = [0, n_frames]
        self.end = 1
        self.arcs: dict[_Arc, tuple[float, float]] = {}
        self.nodes: dict[_NodeKey, int] = {}

    def add_competitors(self, found: WordHypotheses, joining: set[int]) -> None:
        """Start from the search's lattice. The reference can join it at the times in `joining`."""
        vocabulary = self.ngram_graph.vocabulary
        self.times = found.boundaries["time"].tolist()
        self.end = len(self.times) - 1
        states = found.boundaries["lm_state"].tolist()
        contexts = [self.ngram_graph.boundary_contexts[node] for node in found.boundaries["node"].tolist()]
        words, log_probs = vocabulary.word_ids[found.entry], vocabulary.log_probs[found.entry]
        columns = (found.source, found.target, found.entry, words, found.language, log_probs)
        models_of: dict[WordInContext, tuple[int, ...]] = {}
        for source, target, entry, word, language, log_prob in zip(*(one.tolist() for one in columns), strict=True):
            form = WordInContext(entry, contexts[source].left, contexts[target].right, contexts[target].pause)
            models = models_of.get(form) or models_of.setdefault(form, self.aligner.models(form))
            self.arcs[_Arc(target, source, word, models)] = language, log_prob
            if self.times[target] in joining:
                self.nodes[_node_key(self.times[target], states[target], word, models, form.pause)] = target

    def add_reference(self, spoken: Sequence[ReferenceWord]) -> list[_Arc]:
        """Add the reference, through the nodes and arcs that are there already where it can. Returns its arcs."""
        vocabulary = self.ngram_graph.vocabulary
        path: list[_Arc] = []
        source, language, state = 0, 0.0, self.ngram_graph.tables.start_state
        for form, end in spoken:
            word, models = int(vocabulary.word_ids[form.entry]), self.aligner.models(form)
            if path:  # the start of a sentence is given
                language, state = self.ngram_graph.language_model.step(state, word)
            is_last = len(path) == len(spoken) - 1
            target = self.end if is_last else self.nodes.get(_node_key(end, state, word, models, form.pause))
            if target is None:
                target = len(self.times)
                self.times.append(end)
            path.append(_Arc(target, source, word, models))
            self.arcs[path[-1]] = language, vocabulary.log_probs[form.entry]
            source = target
        return path


def _node_key(time: int, state: int, word: int, models: tuple[int, ...], pause: str) -> _NodeKey:
    return _NodeKey(time, state, word, models[-1:] if pause == NO_PAUSE else models[-2:], pause)


class LatticeMaker:
    """Generates the state lattices of utterances, one after another. Each thread needs its own."""

    def __init__(self, ngram_graph: NgramGraph, aligner: ReferenceAligner, pruning: SearchOptions) -> None:
        self.ngram_graph = ngram_graph
        self.aligner = aligner
        self.searcher = Searcher(ngram_graph, pruning, alternatives=True)

    def lattice(self, acoustics: Acoustics, frames: Floats, transcript: Sequence[str]) -> StateLattice | None:
        """Generate the lattice of `frames` (frames, size), or None if the transcript does not fit them.

        If the search reaches no end of a sentence, the reference has no competitors.
        """
        spoken = self.aligner.align(acoustics, frames, transcript)
        if spoken is None or not np.diff([0, *(word.end for word in spoken)]).all():
            return None
        builder = _LatticeBuilder(self.ngram_graph, self.aligner, len(frames))
        traceback = self.searcher.search(acoustics.mixtures, frames)
        if traceback.complete:
            found = WordHypotheses(self.ngram_graph, traceback, self.searcher.beams.lattice, acoustics.mixtures, frames)
            builder.add_competitors(found, {word.end for word in spoken})
        return _state_lattice(builder, builder.add_reference(spoken), acoustics, frames)


def _state_lattice(
    builder: _LatticeBuilder, reference: list[_Arc], acoustics: Acoustics, frames: Floats
) -> StateLattice:
    """Sort the nodes and arcs by time, and align each word to states."""
    times = builder.times
    order = np.argsort(times, kind="stable")
    node_numbers = np.argsort(order).astype(np.int32)
    arcs = sorted(builder.arcs, key=lambda arc: (times[arc.target], arc.target))
    # Many arcs differ only in their nodes, so each chain of models is aligned once between two times.
    spans: dict[WordSpan, int] = {}
    span = np.array(
        [spans.setdefault(WordSpan(arc.models, times[arc.source], times[arc.target]), len(spans)) for arc in arcs]
    )
    runs = align_words(builder.ngram_graph.tables.models, acoustics.mixtures, frames, list(spans))
    sizes = np.diff(runs.first_run)[span]
    own_runs = _ranges(runs.first_run[span], sizes)
    language, pronunciation = np.array([builder.arcs[arc] for arc in arcs]).T
    arc_numbers = {arc: number for number, arc in enumerate(arcs)}
    return StateLattice(
        times=np.array(times, np.int32)[order],
        source=node_numbers[[arc.source for arc in arcs]],
        target=node_numbers[[arc.target for arc in arcs]],
        language=language.astype(np.float32),
        transitions=(runs.transitions[span] + pronunciation).astype(np.float32),
        first_run=np.append(0, np.cumsum(sizes)).astype(np.int32),
        state=runs.state[own_runs],
        length=runs.length[own_runs],
        reference=np.array([arc_numbers[arc] for arc in reference], np.int32),
    )


def _ranges(firsts: Ints, sizes: Ints) -> Ints:
    """Concatenate the ranges that start at `firsts` and have these `sizes`."""
    numbers: Ints = np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    return numbers
