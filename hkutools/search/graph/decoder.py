"""The graph decoder: Viterbi recognition and forced alignment over a word network, with N-best lists and lattices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.formats.slf.lattice import Lattice
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.scorer import Mixtures
from hkutools.search.acoustics import Acoustics, longest
from hkutools.search.decoder import Decoder, UtteranceSearch
from hkutools.search.graph.batch import SearchBatch, best_paths, nbest_paths
from hkutools.search.graph.expansion import Graph, build_graph, reweighted, transcript_network
from hkutools.search.graph.hypothesis import Hypothesis
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.nbest import NBestQuery
from hkutools.search.graph.state_alignment import with_states
from hkutools.search.graph.tree_trellis import incoming_arcs
from hkutools.search.graph.viterbi import ViterbiSettings
from hkutools.search.options import Request, SearchOptions
from hkutools.search.progress import hint_at_beam
from hkutools.search.results import Result

RECORDS = 2**18  # the traceback records that a search has room for at first


@dataclass(frozen=True)
class GraphDecoder(Decoder):
    """A `Decoder` for a word network that is expanded into a static graph of HMMs, as in HVite."""

    acoustics: Acoustics
    lexicon: Lexicon
    options: SearchOptions
    graph: Graph
    network_size: tuple[int, int]  # the nodes and arcs of the word network
    network_path: str | None = None  # the word network's file, which output lattices name as their LM

    @classmethod
    def build(
        cls, acoustics: Acoustics, lexicon: Lexicon, network: WordNetwork | None, options: SearchOptions
    ) -> GraphDecoder:
        """Expand a word network into a decoder. A decoder with no network can only `align`."""
        network = network or transcript_network([])
        graph = build_graph(network, lexicon, acoustics.topology, options)
        return cls(acoustics, lexicon, options, graph, (len(network.words), len(network.arcs)))

    @property
    def mixtures(self) -> Mixtures:
        """The Gaussian mixtures with which it scores frames."""
        return self.acoustics.mixtures

    def with_mixtures(self, mixtures: Mixtures) -> GraphDecoder:
        """The same decoder with adapted Gaussians."""
        return replace(self, acoustics=Acoustics(self.acoustics.topology, mixtures))

    def with_options(self, options: SearchOptions) -> GraphDecoder:
        """The same decoder with other weights and beams."""
        return replace(self, options=options, graph=reweighted(self.graph, self.lexicon, options))

    def restricted(self, words: Sequence[str]) -> GraphDecoder:
        """The same decoder, but for just this word string in any of its pronunciations."""
        return GraphDecoder.build(self.acoustics, self.lexicon, transcript_network(words), self.options)

    def start(self, request: Request) -> UtteranceSearch:
        """Begin the search of one utterance. All the work is done when it is finished."""
        return _DeferredSearch(self, request)

    def decode(self, batch: Batch, request: Request) -> list[Result]:
        """Decode each utterance of a batch."""
        return self._results(batch.frames, batch.starts, list(map(batch.period_of, range(len(batch)))), request)

    def recognise(self, frames: Floats, starts: Ints) -> list[Hypothesis | None]:
        """The best path of each utterance u, which is the rows starts[u]:starts[u + 1]; None if it has no path."""
        batch = self.search_batch(frames, starts, keep_all=False)
        with batch.progress_bar():
            paths = best_paths(batch, bool(self.options.partial), RECORDS)
        return [
            Hypothesis(steps, self.lexicon, complete, active) if len(steps) else None
            for steps, complete, active in paths
        ]

    def align(self, frames: Floats, words: Sequence[str]) -> Hypothesis | None:
        """The forced alignment of one utterance with a word string; None if there is no path."""
        return self.restricted(words).recognise(frames, _whole(frames))[0]

    def lattices(
        self, utterances: Sequence[Floats], periods: Sequence[int], predecessors: int, models: bool = False
    ) -> list[tuple[Hypothesis, Lattice] | None]:
        """Each utterance's best path and word lattice; None if it has no path. See `LatticeMaker`."""
        from hkutools.search.graph.word_lattice import LatticeMaker  # late, as it slows the start of other searches

        maker = LatticeMaker(self.graph, self.lexicon, self.options, predecessors, models, self.network_path)
        return [
            maker.search(self.search_batch(frames, _whole(frames), keep_all=True), period)
            for frames, period in zip(utterances, periods, strict=True)
        ]

    def search_batch(self, frames: Floats, starts: Ints, keep_all: bool) -> SearchBatch:
        """Check a batch, and pack it for a kernel. See `ViterbiSettings` for `keep_all`."""
        frames, starts = self.acoustics.checked(frames, starts)
        options, max_frames = self.options, longest(starts)
        if options.beam.width <= 0 and not options.max_models:
            hint_at_beam(max_frames, int(self.graph.token[-1]))
        settings = ViterbiSettings(
            word_beam=float(options.word_beam or np.inf),
            max_models=int(options.max_models),
            keep_all=keep_all,
            progress=np.zeros(1, np.int64),
        )
        return SearchBatch(
            graph=self.graph,
            topology=self.acoustics.topology,
            mixtures=self.acoustics.mixtures,
            settings=settings,
            beams=np.array(options.beam.widths()),
            frames=frames,
            starts=starts,
            max_frames=max_frames,
        )

    def _results(self, frames: Floats, starts: Ints, periods: Sequence[int], request: Request) -> list[Result]:
        utterances = [frames[first:end] for first, end in pairwise(starts.tolist())]
        lattices: list[Lattice | None] = [None] * len(utterances)
        if request.lattice:
            found = self.lattices(utterances, periods, request.predecessors, request.lattice_models)
            lists = [[pair[0]] if pair else [] for pair in found]
            lattices = [pair[1] if pair else None for pair in found]
        elif request.nbest > 1:
            lists = NBestSearch(self, request.ignored).lists(frames, starts, request.nbest)
            lists = [listed or self._partial(own) for listed, own in zip(lists, utterances, strict=True)]
        else:
            lists = [[] if best is None else [best] for best in self.recognise(frames, starts)]
        results = []
        for hypotheses, own, period, lattice in zip(lists, utterances, periods, lattices, strict=True):
            paths = [one.path(request.level != "word") for one in hypotheses]
            if request.level == "state":
                paths = [with_states(path, self.acoustics, own) for path in paths]
            complete, active = (hypotheses[0].complete, hypotheses[0].active) if paths else (False, 0.0)
            results.append(Result(paths, len(own), period, complete, active, lattice, self.network_size))
        return results

    def _partial(self, frames: Floats) -> list[Hypothesis]:
        """The best partial path if the options allow one, since the N-best search finds only complete paths."""
        best = self.recognise(frames, _whole(frames))[0] if self.options.partial else None
        return [] if best is None else [best]


@dataclass(frozen=True)
class _DeferredSearch(UtteranceSearch):
    decoder: GraphDecoder
    request: Request

    def finish(self, frames: Floats, period: int) -> Result:
        return self.decoder._results(frames, _whole(frames), [period], self.request)[0]


def _whole(frames: Floats) -> Ints:
    """The offsets of a batch that is this one utterance."""
    return np.array([0, len(frames)])


class NBestSearch:
    """The exact N-best search of a decoder's graph. Word strings that differ only in `ignored` words count as one."""

    def __init__(self, decoder: GraphDecoder, ignored: Collection[str] = ()) -> None:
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
        query = NBestQuery(
            word_of=self.word_of,
            n_strings=int(count),
            forced=reference is not None,
            reference=np.array([number for number in numbers if number >= 0], np.int64),
        )
        batch = self.decoder.search_batch(frames, starts, keep_all=True)
        if query.forced and self.decoder.options.beam.width > 0:
            # A reference that the recogniser gets badly wrong may lie outside any beam.
            batch = batch._replace(beams=np.array([*batch.beams, np.inf]))
        with batch.progress_bar():
            paths = nbest_paths(batch, self.incoming, query)
        lists: list[list[Hypothesis]] = [[] for _ in range(len(starts) - 1)]
        for u, steps, active in paths:
            lists[u].append(Hypothesis(steps, self.decoder.lexicon, active=active))
        return lists
