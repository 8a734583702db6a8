"""Recognition and alignment of batches of utterances: Viterbi, then N-best if asked for."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.runtime.compiled.jit import flag, kernel, signed
from hkutools.search.acoustics import Acoustics, longest
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.graph.expansion import Graph, Weights, build_graph, transcript_network
from hkutools.search.graph.hypothesis import Hypothesis, trace
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.nbest import Wanted, best_strings
from hkutools.search.graph.records import new_records
from hkutools.search.graph.tails import Incoming, incoming_arcs, new_tree_trellis
from hkutools.search.graph.tokens import Space
from hkutools.search.graph.viterbi import Settings, viterbi
from hkutools.search.progress import hint_at_beam, progress_bar
from hkutools.search.topology import Topology

RECORDS = 2**18  # the room for them at first


@dataclass(frozen=True)
class Limits:
    """HVite's -t, -v and -u (0 is no limit) and its FORCEOUT."""

    beam: Beam = NO_BEAM
    word_beam: float = 0.0
    most_models: int = 0
    partial: bool = False


class Task(NamedTuple):
    """A batch and its search, as the kernels take them."""

    graph: Graph
    topology: Topology
    mixtures: Mixtures
    settings: Settings
    beams: Floats  # (tries,) each is tried until one leaves a path
    frames: Floats  # (frames, size)
    starts: Ints  # (utterances + 1,)
    most_frames: int  # in any one utterance

    def shown(self) -> AbstractContextManager[None]:
        """The context in which to run the kernel, so that a long utterance shows its progress."""
        return progress_bar(self.settings.progress, self.most_frames, len(self.frames))


@kernel
def _best_paths(task: Task, partial: bool, room: int) -> list[tuple[Floats, bool, float]]:
    """For each utterance: the `trace` of its best path, whether that is complete, and the mean live nodes."""
    space = Space(task.graph, task.topology, new_emissions(task.mixtures, task.most_frames, signed(1)))
    records, paths = new_records(room), []
    for u in range(len(task.starts) - 1):
        frames = task.frames[task.starts[u] : task.starts[u + 1]]
        set_frames(space.emissions, frames)
        forward = viterbi(space, task.settings, task.beams, len(frames), records)
        records, complete = forward.records, forward.last >= 0
        last = forward.unfinished if partial and not complete else forward.last
        paths.append((trace(task.graph, records, last), complete, forward.active))
    return paths


@kernel
def _alternatives(task: Task, incoming: Incoming, wanted: Wanted) -> list[tuple[int, Floats, float]]:
    """The best strings' paths, each as: the utterance, its `trace`, and the mean live nodes.

    If `wanted.forced`, the reference's path comes first, and an utterance that has none gets no paths at all.
    """
    space = Space(task.graph, task.topology, new_emissions(task.mixtures, task.most_frames, task.most_frames))
    reference = Wanted(wanted.word_of, signed(1), flag(True), wanted.reference)
    any_strings = Wanted(wanted.word_of, wanted.n_strings, flag(False), wanted.reference)
    records, paths = new_records(signed(2**14)), []
    for u in range(len(task.starts) - 1):
        frames = task.frames[task.starts[u] : task.starts[u + 1]]
        set_frames(space.emissions, frames)
        for i in range(len(task.beams)):
            task.settings.progress[0] = task.starts[u]
            forward = viterbi(space, task.settings, task.beams[i : i + 1], len(frames), records)
            records = forward.records
            if forward.last < 0:
                continue
            trellis, best = new_tree_trellis(space, incoming, forward), records.score[forward.last]
            if wanted.forced:
                chains, ends = best_strings(trellis, reference, best, np.inf)
                if not ends:
                    continue
                paths.append((u, trace(task.graph, chains, ends[0]), forward.active))
            chains, ends = best_strings(trellis, any_strings, best, forward.beam)
            for end in ends:
                paths.append((u, trace(task.graph, chains, end), forward.active))
            if wanted.forced or len(ends) > 0:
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
        task = self.task(frames, starts, keep_all=False)
        with task.shown():
            paths = _best_paths(task, bool(self.limits.partial), RECORDS)
        return [
            Hypothesis(steps, self.lexicon, complete, active) if len(steps) else None
            for steps, complete, active in paths
        ]

    def restricted(self, words: Sequence[str]) -> Decoder:
        """The same search, but for this one string in any of its pronunciations."""
        return Decoder.build(self.acoustics, self.lexicon, transcript_network(words), self.weights, self.limits)

    def align(self, frames: Floats, words: Sequence[str]) -> Hypothesis | None:
        """Force one utterance through a string of words."""
        return self.restricted(words).recognise(frames, np.array([0, len(frames)]))[0]

    def task(self, frames: Floats, starts: Ints, keep_all: bool) -> Task:
        """Check a batch, and pack it for a kernel. See `Settings` for `keep_all`."""
        frames, starts = self.acoustics.checked(frames, starts)
        limits, most_frames = self.limits, longest(starts)
        if limits.beam.width <= 0 and not limits.most_models:
            hint_at_beam(most_frames, int(self.graph.token[-1]))
        settings = Settings(
            word_beam=float(limits.word_beam or np.inf),
            most_models=int(limits.most_models),
            keep_all=keep_all,
            progress=np.zeros(1, np.int64),
        )
        return Task(
            graph=self.graph,
            topology=self.acoustics.topology,
            mixtures=self.acoustics.mixtures,
            settings=settings,
            beams=np.array(limits.beam.widths()),
            frames=frames,
            starts=starts,
            most_frames=most_frames,
        )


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
        numbers = [self.numbers[word] for word in reference or ()]
        wanted = Wanted(
            word_of=self.word_of,
            n_strings=int(count),
            forced=reference is not None,
            reference=np.array([number for number in numbers if number >= 0], np.int64),
        )
        task = self.decoder.task(frames, starts, keep_all=True)
        if wanted.forced and self.decoder.limits.beam.width > 0:
            # A reference that the recogniser gets badly wrong may lie outside any beam.
            task = task._replace(beams=np.array([*task.beams, np.inf]))
        with task.shown():
            paths = _alternatives(task, self.incoming, wanted)
        lists: list[list[Hypothesis]] = [[] for _ in range(len(starts) - 1)]
        for u, steps, active in paths:
            lists[u].append(Hypothesis(steps, self.decoder.lexicon, active=active))
        return lists
