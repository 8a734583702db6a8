"""Recognition and alignment of batches of utterances: Viterbi, then N-best if asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.slf import WordNetwork
from hkutools.jit import flag, inner, kernel, signed
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.graph import Graph, Weights, build_graph, transcript_network
from hkutools.search.lexicon import Lexicon, Variant
from hkutools.search.nbest import Incoming, best_strings, incoming_arcs
from hkutools.search.topology import LOG_ZERO, Topology
from hkutools.search.viterbi import Pruning, Records, new_records, viterbi

RECORDS = 2**18


class Word(NamedTuple):
    """A word of a hypothesis. Its models take the frames from `start` up to each of `ends`."""

    variant: Variant
    start: int
    ends: list[int]
    acoustic: list[float]  # each model's log likelihood
    language: float  # the scaled grammar and pronunciation scores and the penalty

    @property
    def name(self) -> str:
        return self.variant.pronunciation.word

    @property
    def end(self) -> int:
        return self.ends[-1] if self.ends else self.start


class Hypothesis(NamedTuple):
    words: list[Word]
    score: float

    @property
    def chain(self) -> Ints:
        """The models, in the form that forward-backward takes."""
        return np.array([model for word in self.words for model in word.variant.models], np.int64)

    @property
    def language(self) -> float:
        """The part of the score that does not depend on the models."""
        return self.score - sum(sum(word.acoustic) for word in self.words)


@dataclass(frozen=True)
class Limits:
    """HVite's -t, -v and -u (0 is no limit) and its FORCEOUT."""

    beam: Beam = NO_BEAM
    word_beam: float = 0.0
    most_models: int = 0
    partial: bool = False


@inner
def _trace(graph: Graph, records: Records, last: int) -> Floats:
    """A path's steps in order, as rows of: model, variant, time, score, and the graph's share of it.

    A node that is neither a model nor a word's end is counted into the next, unless it is the last.
    """
    count, r = 0, last
    while r >= 0:
        count += r == last or max(graph.model[records.node[r]], graph.variant[records.node[r]]) >= 0
        r = records.previous[r]
    steps, r = np.zeros((count, 5)), last
    while r >= 0:
        node, previous = records.node[r], records.previous[r]
        if r == last or max(graph.model[node], graph.variant[node]) >= 0:
            count -= 1
            steps[count, 0], steps[count, 1], steps[count, 2] = graph.model[node], graph.variant[node], records.time[r]
        arc, before = 0.0, 0.0
        if previous >= 0:
            arc, before, source = LOG_ZERO, records.score[previous], records.node[previous]
            for a in range(graph.arc_start[source], graph.arc_start[source + 1]):
                if graph.arc_to[a] == node:
                    arc = max(arc, graph.arc_score[a])
        steps[count, 3] += records.score[r] - before
        steps[count, 4] += arc + graph.score[node]
        r = previous
    return steps


@kernel
def _best_paths(
    topology: Topology, table: Mixtures, graph: Graph, pruning: Pruning, beams: Floats, partial: bool,
    frames: Floats, starts: Ints, room: int,
) -> list[Floats]:  # fmt: skip
    longest = 0
    for u in range(len(starts) - 1):
        longest = max(longest, starts[u + 1] - starts[u])
    emissions = new_emissions(table, longest, signed(1))
    records, paths = new_records(room), []
    for u in range(len(starts) - 1):
        set_frames(emissions, frames[starts[u] : starts[u + 1]])
        last = signed(-1)
        for i in range(len(beams)):
            if last < 0:
                limits, give_up = Pruning(beams[i], pruning.word_beam, pruning.most_models), i == len(beams) - 1
                records, _, last = viterbi(
                    topology,
                    emissions,
                    graph,
                    limits,
                    np.empty(starts[u + 1] - starts[u]),
                    flag(False),
                    partial and give_up,
                    records,
                )
        paths.append(_trace(graph, records, last))
    return paths


@kernel
def _alternatives(
    topology: Topology, table: Mixtures, graph: Graph, incoming: Incoming, word_of: Ints, pruning: Pruning,
    frames: Floats, count: int, wanted: Ints, forced: bool,
) -> list[Floats]:  # fmt: skip
    """The path of `wanted` if `forced`, and then the best strings'. None at all if either is missing."""
    emissions = new_emissions(table, len(frames), len(frames))
    set_frames(emissions, frames)
    frame_best = np.empty(len(frames))
    records, used, last = viterbi(
        topology, emissions, graph, pruning, frame_best, flag(True), flag(False), new_records(signed(2**14))
    )
    paths = []
    for stage in range(0 if forced else 1, 2 if last >= 0 else 0):
        number, widest = (1, np.inf) if stage == 0 else (count, pruning.beam)
        # A narrow search is quick, and exact whenever it finds enough.
        for margin in (60.0, 240.0, 1000.0, np.inf):
            chains, ends = best_strings(
                topology, emissions, graph, incoming, word_of, records, used, last, frame_best,
                number, min(margin, widest), wanted, stage == 0,
            )  # fmt: skip
            if len(ends) == number or margin >= widest:
                break
        if not ends:
            break
        for end in ends:
            paths.append(_trace(graph, chains, end))
    return paths


@dataclass(frozen=True)
class Decoder:
    """A lexicon and a set of limits, and for recognition the graph of a word network."""

    acoustics: Acoustics
    lexicon: Lexicon
    weights: Weights
    limits: Limits
    graph: Graph

    @classmethod
    def build(
        cls, acoustics: Acoustics, lexicon: Lexicon, network: WordNetwork | None, weights: Weights, limits: Limits
    ) -> Decoder:
        """A decoder with no network can only `align`."""
        graph = build_graph(network or transcript_network([]), lexicon, acoustics.topology, weights)
        return cls(acoustics, lexicon, weights, limits, graph)

    def with_mixtures(self, mixtures: Mixtures) -> Decoder:
        """The same search with adapted Gaussians."""
        return replace(self, acoustics=Acoustics(self.acoustics.topology, mixtures))

    def recognise(self, frames: Floats, starts: Ints) -> list[Hypothesis | None]:
        """The best path of each utterance, rows starts[u]:starts[u + 1] of `frames`; None if it has none."""
        frames, starts = self.acoustics.checked(frames, starts)
        beams = np.array(self.limits.beam.widths())
        paths = _best_paths(
            self.acoustics.topology, self.acoustics.mixtures, self.graph, self._pruning(np.inf), beams,
            self.limits.partial, frames, starts, RECORDS,
        )  # fmt: skip
        return [self._hypothesis(steps) if len(steps) else None for steps in paths]

    def restricted(self, words: Sequence[str]) -> Decoder:
        """The same search, but for this one string in any of its pronunciations."""
        return Decoder.build(self.acoustics, self.lexicon, transcript_network(words), self.weights, self.limits)

    def align(self, frames: Floats, words: Sequence[str]) -> Hypothesis | None:
        """Force one utterance through a string of words."""
        return self.restricted(words).recognise(frames, np.array([0, len(frames)]))[0]

    def _pruning(self, beam: float) -> Pruning:
        return Pruning(float(beam), float(self.limits.word_beam or np.inf), int(self.limits.most_models))

    def _hypothesis(self, steps: Floats) -> Hypothesis:
        words: list[Word] = []
        start, total, language = 0, 0.0, 0.0
        ends: list[int] = []
        acoustic: list[float] = []
        for model, variant, time, score, graph_score in steps.tolist():
            total += score
            language += graph_score
            if model >= 0:
                ends.append(int(time))
                acoustic.append(score - graph_score)
            elif variant >= 0:
                words.append(Word(self.lexicon.variants[int(variant)], start, ends, acoustic, language))
                start, language, ends, acoustic = int(time), 0.0, [], []
        return Hypothesis(words, total)


class Alternatives:
    """N-best search. Strings that differ only in `ignored` words count as one."""

    def __init__(self, decoder: Decoder, ignored: Collection[str] = ()) -> None:
        self.decoder = decoder
        self.incoming = incoming_arcs(decoder.graph)
        self.numbers = {word: -1 if word in ignored else n for n, word in enumerate(decoder.lexicon.of_word)}
        self.word_of = np.array([self.numbers[v.pronunciation.word] for v in decoder.lexicon.variants], np.int64)

    def search(
        self, frames: Floats, count: int, reference: Sequence[str] | None = None
    ) -> tuple[list[Hypothesis], Hypothesis | None]:
        """One utterance's `count` best strings, and the graph's best path for `reference` if it is given."""
        decoder = self.decoder
        frames, _ = decoder.acoustics.checked(frames, np.zeros(1, np.int64))
        wanted = np.array([n for n in map(self.numbers.__getitem__, reference or ()) if n >= 0], np.int64)
        beams = decoder.limits.beam.widths()
        # A reference that the recogniser gets badly wrong may lie outside any beam.
        for beam in beams if reference is None else dict.fromkeys([*beams, np.inf]):
            paths = _alternatives(
                decoder.acoustics.topology, decoder.acoustics.mixtures, decoder.graph, self.incoming, self.word_of,
                decoder._pruning(beam), frames, count, wanted, reference is not None,
            )  # fmt: skip
            if found := [decoder._hypothesis(steps) for steps in paths]:
                return (found, None) if reference is None else (found[1:], found[0])
        return [], None
