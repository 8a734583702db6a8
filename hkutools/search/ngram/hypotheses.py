"""The word hypotheses that survive an n-gram search, and the best path, N-best list and lattice that they give."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.slf.lattice import Lattice, LatticeHeader, alignment_text
from hkutools.language.lookup import ngram_step
from hkutools.language.ngram import Trie
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.jit import kernel, signed
from hkutools.search.ngram.alignment import WordSpan, align_words
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.searcher import Traceback
from hkutools.search.ngram.traceback import word_arcs
from hkutools.search.ngram.vocabulary import NO_PAUSE, SHORT_PAUSE
from hkutools.search.results import ModelSegment, Path, WordSegment


@kernel
def _look_up(trie: Trie, states: Ints, words: Ints, log_probs: Floats) -> None:
    """Fill `log_probs` (arcs,) with each arc's LM score. `NgramModel.steps` would first index the whole model."""
    for arc in range(len(states)):
        log_probs[arc] = ngram_step(trie, signed(states[arc]), signed(words[arc]))[0]


class WordHypotheses:
    """The words on paths within `beam` of the best, as arcs between word boundaries.

    A negative beam keeps only the best path. Boundaries are numbered in order of time, and arcs are sorted by
    their targets. As in HDecode, a word includes the pause after it.
    """

    def __init__(
        self, graph: NgramGraph, traceback: Traceback, beam: float, mixtures: Mixtures, frames: Floats
    ) -> None:
        self.graph = graph
        self.mixtures = mixtures
        self.frames = frames
        self.complete = traceback.complete
        arcs = word_arcs(graph.tables.network, traceback.records, traceback.last, beam)
        used = np.union1d([0], arcs.target)
        self.boundaries = traceback.records[used]
        self.source = np.searchsorted(used, arcs.source[::-1])
        self.target = np.searchsorted(used, arcs.target[::-1])
        self.entry = arcs.word[::-1]
        self.score = arcs.score[::-1]

        tables = graph.tables
        self.language = np.empty(len(self.entry))
        _look_up(
            tables.lm_lookahead.trie, self.boundaries["lm_state"][self.source], tables.words[self.entry], self.language
        )
        self.language[self.source == 0] = 0.0  # the start of a sentence is given
        self.acoustic = self.score - tables.lm_scale * self.language - tables.word_scores[self.entry]
        if graph.residual is not None:
            residual = np.append(0.0, graph.residual[self.boundaries["lm_state"][1:]])
            change = residual[self.target] - residual[self.source]
            self.boundaries["score"] += tables.lm_scale * residual
            self.language += change
            self.score += tables.lm_scale * change

    def paths(self, count: int = 1, models: bool = False) -> list[Path]:
        """The best path of each of the `count` best word strings. Words with no output symbol are not compared."""
        if not len(self.entry):
            return []
        is_one_path = len(self.entry) == len(self.boundaries) - 1
        routes = [list(range(len(self.entry)))] if is_one_path else self._best_routes(count)
        arcs = sorted({arc for route in routes for arc in route})
        segments = self._models(arcs) if models else [()] * len(arcs)
        words = {arc: self._word(arc, own) for arc, own in zip(arcs, segments, strict=True)}
        language = self.score - self.acoustic
        return [
            Path([words[arc] for arc in route], float(self.score[route].sum()), float(language[route].sum()))
            for route in routes
        ]

    def _word(self, arc: int, models: tuple[ModelSegment, ...]) -> WordSegment:
        entry = self.graph.vocabulary.entries[self.entry[arc]].pronunciation
        start, end = self.boundaries["time"][[self.source[arc], self.target[arc]]].tolist()
        return WordSegment(entry, start, end, float(self.score[arc]), models)

    def _best_routes(self, count: int) -> list[list[int]]:
        """The arcs of the best paths, by backward A* (Soong and Huang, 1991) with the Viterbi scores as heuristic."""
        entries = self.graph.vocabulary.entries
        words = [entries[e].word if entries[e].pronunciation.output else -1 for e in self.entry.tolist()]
        best = self.boundaries["score"]
        losses = np.maximum(best[self.target] - best[self.source] - self.score, 0.0).tolist()
        sources = self.source.tolist()
        first_arc = np.searchsorted(self.target, np.arange(len(best) + 1)).tolist()
        strings: dict[tuple[int, int], int] = {}  # an id for each suffix: a word, and the suffix after it
        seen = set()
        steps: list[tuple[int, int]] = []  # an arc, and the step after it
        routes: list[list[int]] = []
        queue = [(0.0, len(best) - 1, 0, -1)]
        while queue and len(routes) < count:
            loss, boundary, string, step = heapq.heappop(queue)
            if (boundary, string) in seen:
                continue
            seen.add((boundary, string))
            if boundary == 0:
                routes.append([])
                while step >= 0:
                    arc, step = steps[step]
                    routes[-1].append(arc)
                continue
            for arc in range(first_arc[boundary], first_arc[boundary + 1]):
                longer = string if words[arc] < 0 else strings.setdefault((words[arc], string), len(strings) + 1)
                heapq.heappush(queue, (loss + losses[arc], sources[arc], longer, len(steps)))
                steps.append((arc, step))
        return routes

    def _models(self, arcs: Sequence[int]) -> list[tuple[ModelSegment, ...]]:
        graph = self.graph
        contexts = graph.contexts
        boundary_contexts = [graph.boundary_contexts[node] for node in self.boundaries["node"].tolist()]
        times = self.boundaries["time"].tolist()
        spans = []
        for arc in arcs:
            source, target = self.source[arc], self.target[arc]
            after = boundary_contexts[target]
            phones = graph.vocabulary.entries[self.entry[arc]].phones
            chain = contexts.chain(phones, boundary_contexts[source].left, after.right)
            pause = () if after.pause == NO_PAUSE else (contexts.logical[after.pause],)
            first_skippable = len(chain) if after.pause == SHORT_PAUSE else len(chain + pause)
            spans.append(WordSpan(chain + pause, times[source], times[target], first_skippable))
        aligned = align_words(graph.tables.models, self.mixtures, self.frames, spans, graph.options.acoustic_scale)
        results = []
        for span, (ends, scores) in zip(spans, aligned.by_model(), strict=True):
            names = [graph.model_names[model] for model in span.models]
            results.append(tuple(map(ModelSegment, names, span.models, [span.start, *ends], ends, scores)))
        return results

    def lattice(self, frame_seconds: float, models: bool = False) -> Lattice:
        """The word lattice. With `models`, each arc lists its models.

        A lattice of partial paths gets a last arc of no duration, for the end of the sentence.
        """
        graph = self.graph
        vocabulary = graph.vocabulary
        options = graph.options
        used, word = np.unique(graph.tables.words[np.append(self.entry, 0)], return_inverse=True)
        variants = [vocabulary.entries[entry].variant for entry in self.entry.tolist()]
        alignments = None
        if models:
            alignments = [
                alignment_text((one.name, (one.end - one.start) * frame_seconds, one.score) for one in segments)
                for segments in self._models(range(len(self.entry)))
            ]
        lattice = Lattice(
            words=[graph.language_model.vocabulary[place] for place in used.tolist()],
            times=self.boundaries["time"] * frame_seconds,
            source=self.source,
            target=self.target,
            word=word[:-1],
            variant=np.array(variants, np.int64),
            acoustic=self.acoustic,
            language=self.language,
            pronunciation=vocabulary.log_probs[self.entry],
            alignment=alignments,
            header=LatticeHeader(
                lm_name=graph.language_model.path,
                lm_scale=options.grammar_scale,
                penalty=options.penalty,
                pronunciation_scale=options.pronunciation_scale,
                dictionary=vocabulary.path,
            ),
        )
        return lattice if self.entry[-1] == 0 else self._with_sentence_end(lattice, int(word[-1]))

    def _with_sentence_end(self, lattice: Lattice, end_word: int) -> Lattice:
        graph = self.graph
        log_prob, _ = graph.language_model.step(self.boundaries["lm_state"][-1], graph.vocabulary.end.word)
        return replace(
            lattice,
            times=np.append(lattice.times, lattice.times[-1]),
            source=np.append(lattice.source, len(lattice.times) - 1),
            target=np.append(lattice.target, len(lattice.times)),
            word=np.append(lattice.word, end_word),
            variant=np.append(lattice.variant, 1),
            acoustic=np.append(lattice.acoustic, 0.0),
            language=np.append(lattice.language, log_prob),
            pronunciation=np.append(lattice.pronunciation, 0.0),
            alignment=None if lattice.alignment is None else [*lattice.alignment, ""],
        )
