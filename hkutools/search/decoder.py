"""Recognition and alignment of batches of utterances: Viterbi, then N-best if asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import flag, kernel, signed
from hkutools.formats.slf import WordNetwork
from hkutools.model.scorer import Mixtures, longest, new_emissions, set_frames
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.graph import Graph, Weights, build_graph, transcript_network
from hkutools.search.hypothesis import Hypothesis, trace
from hkutools.search.lexicon import Lexicon
from hkutools.search.nbest import Incoming, best_strings, departures, incoming_arcs
from hkutools.search.topology import LOG_TINY, Topology
from hkutools.search.viterbi import Pruning, new_records, viterbi

RECORDS = 2**18


@dataclass(frozen=True)
class Limits:
    """HVite's -t, -v and -u (0 is no limit) and its FORCEOUT."""

    beam: Beam = NO_BEAM
    word_beam: float = 0.0
    most_models: int = 0
    partial: bool = False


@kernel
def _best_paths(
    topology: Topology, table: Mixtures, graph: Graph, pruning: Pruning, beams: Floats, partial: bool,
    frames: Floats, starts: Ints, room: int,
) -> list[Floats]:  # fmt: skip
    emissions = new_emissions(table, longest(starts), signed(1))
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
        paths.append(trace(graph, records, last))
    return paths


@kernel
def _alternatives(
    topology: Topology, table: Mixtures, graph: Graph, incoming: Incoming, word_of: Ints, pruning: Pruning,
    beams: Floats, frames: Floats, starts: Ints, count: int, wanted: Ints, forced: bool, found: Ints,
) -> list[Floats]:  # fmt: skip
    """For each utterance, the path of `wanted` if `forced`, and then the best strings'; `found` counts them.

    There are none at all if the first is missing.
    """
    emissions = new_emissions(table, longest(starts), longest(starts))
    records, paths = new_records(signed(2**14)), []
    for u in range(len(found)):
        set_frames(emissions, frames[starts[u] : starts[u + 1]])
        frame_best = np.empty(starts[u + 1] - starts[u])
        for beam in beams:
            limits = Pruning(beam, pruning.word_beam, pruning.most_models)
            records, used, last = viterbi(
                topology, emissions, graph, limits, frame_best, flag(True), flag(False), records
            )
            left = departures(records, used, len(graph.model))
            for stage in range(0 if forced else 1, 2 if last >= 0 else 0):
                number, widest = (1, np.inf) if stage == 0 else (count, beam)
                # A narrow search is quick, and exact whenever it finds enough.
                for margin in (15.0, 60.0, 240.0, 1000.0, np.inf):
                    floor = max(records.score[last] - min(margin, widest), LOG_TINY)
                    chains, ends = best_strings(
                        topology, emissions, graph, incoming, word_of, left, frame_best, number, floor, wanted,
                        stage == 0,
                    )  # fmt: skip
                    if len(ends) == number or margin >= widest:
                        break
                if not ends:
                    break
                for end in ends:
                    paths.append(trace(graph, chains, end))
                found[u] += len(ends)
            if found[u]:
                break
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
        return [Hypothesis(steps, self.lexicon) if len(steps) else None for steps in paths]

    def restricted(self, words: Sequence[str]) -> Decoder:
        """The same search, but for this one string in any of its pronunciations."""
        return Decoder.build(self.acoustics, self.lexicon, transcript_network(words), self.weights, self.limits)

    def align(self, frames: Floats, words: Sequence[str]) -> Hypothesis | None:
        """Force one utterance through a string of words."""
        return self.restricted(words).recognise(frames, np.array([0, len(frames)]))[0]

    def _pruning(self, beam: float) -> Pruning:
        return Pruning(float(beam), float(self.limits.word_beam or np.inf), int(self.limits.most_models))


class Alternatives:
    """N-best search. Strings that differ only in `ignored` words count as one."""

    def __init__(self, decoder: Decoder, ignored: Collection[str] = ()) -> None:
        self.decoder = decoder
        self.incoming = incoming_arcs(decoder.graph)
        self.numbers = {word: -1 if word in ignored else n for n, word in enumerate(decoder.lexicon.of_word)}
        self.word_of = np.array([self.numbers[v.pronunciation.word] for v in decoder.lexicon.variants], np.int64)

    def lists(self, frames: Floats, starts: Ints, count: int) -> list[list[Hypothesis]]:
        """The `count` best strings of each utterance, rows starts[u]:starts[u + 1] of `frames`."""
        return self._paths(frames, starts, count, None)

    def search(
        self, frames: Floats, count: int, reference: Sequence[str] | None = None
    ) -> tuple[list[Hypothesis], Hypothesis | None]:
        """One utterance's `count` best strings, and the graph's best path for `reference` if it is given."""
        (found,) = self._paths(frames, np.array([0, len(frames)]), count, reference)
        return (found[1:], found[0]) if found and reference is not None else (found, None)

    def _paths(
        self, frames: Floats, starts: Ints, count: int, reference: Sequence[str] | None
    ) -> list[list[Hypothesis]]:
        decoder = self.decoder
        frames, starts = decoder.acoustics.checked(frames, starts)
        wanted = np.array([n for n in map(self.numbers.__getitem__, reference or ()) if n >= 0], np.int64)
        # A reference that the recogniser gets badly wrong may lie outside any beam.
        beams = dict.fromkeys([*decoder.limits.beam.widths(), *[np.inf] * (reference is not None)])
        counts = np.zeros(len(starts) - 1, np.int64)
        paths = _alternatives(
            decoder.acoustics.topology, decoder.acoustics.mixtures, decoder.graph, self.incoming, self.word_of,
            decoder._pruning(np.inf), np.array(list(beams), np.float64), frames, starts, count, wanted,
            reference is not None, counts,
        )  # fmt: skip
        found = (Hypothesis(steps, decoder.lexicon) for steps in paths)
        return [list(islice(found, number)) for number in counts.tolist()]
