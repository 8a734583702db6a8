"""What the search found in one utterance: the best path, the N best, and the lattice."""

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
from hkutools.search.ngram.alignment import Stretch, align
from hkutools.search.ngram.recogniser import NgramRecogniser, Trail
from hkutools.search.ngram.trail import word_arcs
from hkutools.search.ngram.vocabulary import NO_PAUSE, SHORT_PAUSE
from hkutools.search.results import ModelSegment, Path, WordSegment


@kernel
def _look_up(trie: Trie, states: Ints, words: Ints, log_probs: Floats) -> None:
    """Fill `log_probs` (arcs,). `NgramModel.steps` would first index the whole model."""
    for arc in range(len(states)):
        log_probs[arc] = ngram_step(trie, signed(states[arc]), signed(words[arc]))[0]


class Findings:
    """The words on paths within `beam` of the best, as arcs between boundaries. A negative beam keeps one path.

    Boundaries are numbered in order of time, and arcs are in the order of their targets. As in HDecode, a word
    takes in the pause after it.
    """

    def __init__(
        self, recogniser: NgramRecogniser, trail: Trail, beam: float, mixtures: Mixtures, frames: Floats
    ) -> None:
        self.recogniser = recogniser
        self.mixtures = mixtures
        self.frames = frames
        self.complete = trail.complete
        arcs = word_arcs(recogniser.task.network, trail.records, trail.last, beam)
        used = np.union1d([0], arcs.target)
        self.boundaries = trail.records[used]
        self.source = np.searchsorted(used, arcs.source[::-1])
        self.target = np.searchsorted(used, arcs.target[::-1])
        self.entry = arcs.entry[::-1]
        self.score = arcs.score[::-1]

        task = recogniser.task
        self.language = np.empty(len(self.entry))
        _look_up(task.lookahead.trie, self.boundaries["state"][self.source], task.words[self.entry], self.language)
        self.language[self.source == 0] = 0.0  # the start of a sentence is given
        self.acoustic = self.score - task.lm_scale * self.language - task.word_scores[self.entry]
        if recogniser.unpaid is not None:
            unpaid = np.append(0.0, recogniser.unpaid[self.boundaries["state"][1:]])
            change = unpaid[self.target] - unpaid[self.source]
            self.boundaries["score"] += task.lm_scale * unpaid
            self.language += change
            self.score += task.lm_scale * change

    def paths(self, count: int = 1, models: bool = False) -> list[Path]:
        """A path for each of the `count` best word strings. Words that print nothing do not tell strings apart."""
        if not len(self.entry):
            return []
        is_one_path = len(self.entry) == len(self.boundaries) - 1
        routes = [list(range(len(self.entry)))] if is_one_path else self._best_routes(count)
        arcs = sorted({arc for route in routes for arc in route})
        segments = self._models(arcs) if models else [()] * len(arcs)
        words = {arc: self._word(arc, own) for arc, own in zip(arcs, segments, strict=True)}
        return [Path([words[arc] for arc in route], float(self.score[route].sum())) for route in routes]

    def _word(self, arc: int, models: tuple[ModelSegment, ...]) -> WordSegment:
        said = self.recogniser.vocabulary.entries[self.entry[arc]].pronunciation
        start, end = self.boundaries["time"][[self.source[arc], self.target[arc]]].tolist()
        return WordSegment(said.word, said.output, start, end, float(self.score[arc]), models)

    def _best_routes(self, count: int) -> list[list[int]]:
        """A* from the end back to the start (Soong and Huang, 1991), where the search's own scores are exact."""
        entries = self.recogniser.vocabulary.entries
        words = [entries[e].word if entries[e].pronunciation.output else -1 for e in self.entry.tolist()]
        best = self.boundaries["score"]
        losses = np.maximum(best[self.target] - best[self.source] - self.score, 0.0).tolist()
        sources = self.source.tolist()
        first_arc = np.searchsorted(self.target, np.arange(len(best) + 1)).tolist()
        strings: dict[tuple[int, int], int] = {}  # a number for each ending: a word, and the ending after it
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
        recogniser = self.recogniser
        contexts = recogniser.contexts
        junctions = [recogniser.junctions[node] for node in self.boundaries["node"].tolist()]
        times = self.boundaries["time"].tolist()
        stretches = []
        for arc in arcs:
            source, target = self.source[arc], self.target[arc]
            after = junctions[target]
            phones = recogniser.vocabulary.entries[self.entry[arc]].phones
            chain = contexts.chain(phones, junctions[source].left, after.right)
            pause = () if after.pause == NO_PAUSE else (contexts.logical[after.pause],)
            skip = recogniser.skip_pause if after.pause == SHORT_PAUSE else -np.inf
            stretches.append(Stretch(chain + pause, times[source], times[target], skip))
        aligned = align(recogniser.task.models, self.mixtures, recogniser.scales.acoustic, self.frames, stretches)
        results = []
        for stretch, found in zip(stretches, aligned, strict=True):
            names = [recogniser.model_names[model] for model in stretch.models]
            ends = [end for end, _ in found]
            scores = [score for _, score in found]
            results.append(tuple(map(ModelSegment, names, [stretch.start, *ends], ends, scores)))
        return results

    def lattice(self, seconds_a_frame: float, utterance: str, models: bool = False) -> Lattice:
        """With `models`, each arc has its alignment. A partial path is given the end of a sentence, in no time."""
        recogniser = self.recogniser
        vocabulary = recogniser.vocabulary
        scales = recogniser.scales
        used, word = np.unique(recogniser.task.words[np.append(self.entry, 0)], return_inverse=True)
        variants = [vocabulary.entries[entry].variant for entry in self.entry.tolist()]
        alignments = None
        if models:
            alignments = [
                alignment_text((one.name, (one.end - one.start) * seconds_a_frame, one.score) for one in segments)
                for segments in self._models(range(len(self.entry)))
            ]
        lattice = Lattice(
            words=[recogniser.language_model.vocabulary[place] for place in used.tolist()],
            times=self.boundaries["time"] * seconds_a_frame,
            source=self.source,
            target=self.target,
            word=word[:-1],
            variant=np.array(variants, np.int64),
            acoustic=self.acoustic,
            language=self.language,
            pronunciation=vocabulary.log_probs[self.entry],
            alignment=alignments,
            header=LatticeHeader(
                utterance=utterance,
                lm_name=recogniser.language_model.path,
                lm_scale=scales.language,
                penalty=scales.penalty,
                pronunciation_scale=scales.pronunciation,
                dictionary=vocabulary.path,
            ),
        )
        return lattice if self.entry[-1] == 0 else self._closed(lattice, int(word[-1]))

    def _closed(self, lattice: Lattice, end_word: int) -> Lattice:
        recogniser = self.recogniser
        log_prob, _ = recogniser.language_model.step(self.boundaries["state"][-1], recogniser.vocabulary.end.word)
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
