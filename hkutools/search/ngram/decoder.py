"""The n-gram decoder: one-pass large-vocabulary recognition with cross-word models, as in HDecode."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from hkutools.arrays import Floats
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, state_mixtures
from hkutools.runtime.files import PathLike
from hkutools.runtime.garbage_collection import many_objects
from hkutools.search.decoder import Decoder, UtteranceSearch
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.hypotheses import WordHypotheses
from hkutools.search.ngram.searcher import Searcher
from hkutools.search.options import Request, SearchOptions
from hkutools.search.results import Result

_WIDEST_LATTICE_BEAM = 1000.0  # pruning to a density starts from this beam, unless the search's is narrower


def sentence_marks(config: Config) -> tuple[str, str]:
    """The words that begin and end a sentence, from the keys STARTWORD and ENDWORD."""
    start, end = config.text("STARTWORD", "<s>"), config.text("ENDWORD", "</s>")
    if start == end:
        raise config.error("ENDWORD" if config.find("ENDWORD") else "STARTWORD", "STARTWORD and ENDWORD must differ")
    return start, end


class _SearcherPool:
    """Searchers that are not in use. They are used again, since their memory is slow to allocate."""

    def __init__(self) -> None:
        # Idle searchers, keyed by whether they keep alternatives for lattices.
        self.idle: dict[bool, list[Searcher]] = {False: [], True: []}

    def __reduce__(self) -> tuple[Any, ...]:
        return _SearcherPool, ()


@dataclass(frozen=True, eq=False)
class NgramDecoder(Decoder):
    """A `Decoder` for an n-gram, which pairs the nodes of a lexical prefix tree with LM states on the fly."""

    graph: NgramGraph
    options: SearchOptions
    _mixtures: Mixtures
    _pool: _SearcherPool = field(default_factory=_SearcherPool)

    incremental: ClassVar[bool] = True

    @classmethod
    def build(
        cls,
        hmms: HmmSet,
        dictionary: Dictionary | PathLike,
        language_model: NgramModel,
        config: Config,
        options: SearchOptions,
    ) -> NgramDecoder:
        """Check the words and models, and build the decoder.

        A large dictionary is quicker to give by its path, as its compiled form is then cached.
        """
        with many_objects():
            graph = NgramGraph.build(hmms, dictionary, language_model, options, sentence_marks(config))
        return cls(graph, options, state_mixtures(hmms))

    @property
    def mixtures(self) -> Mixtures:
        """The Gaussian mixtures with which it scores frames."""
        return self._mixtures

    def with_mixtures(self, mixtures: Mixtures) -> NgramDecoder:
        """The same decoder with adapted Gaussians."""
        return replace(self, _mixtures=mixtures)

    def start(self, request: Request) -> UtteranceSearch:
        """Begin the search of one utterance."""
        if request.level == "state":
            raise ValueError("the n-gram decoder gives words and models, but no states")
        alternatives = request.lattice or request.nbest > 1
        idle = self._pool.idle[alternatives]
        try:
            searcher = idle.pop()
        except IndexError:
            searcher = Searcher(self.graph, self.options, alternatives)
        return _IncrementalSearch(searcher, idle, self.mixtures, request)

    def release(self) -> None:
        """Free the memory of the searchers that are not in use."""
        for idle in self._pool.idle.values():
            idle.clear()


@dataclass(frozen=True)
class _IncrementalSearch(UtteranceSearch):
    searcher: Searcher
    idle: list[Searcher]  # the pool to which the searcher returns after the utterance
    mixtures: Mixtures
    request: Request

    def advance(self, frames: Floats) -> None:
        self.searcher.search_ahead(self.mixtures, frames)

    def finish(self, frames: Floats, period: int) -> Result:
        searcher, request = self.searcher, self.request
        traceback = searcher.search(self.mixtures, frames)
        hypotheses = WordHypotheses(searcher.graph, traceback, searcher.beams.lattice, self.mixtures, frames)
        self.idle.append(searcher)
        paths = hypotheses.paths(request.nbest, models=request.level == "model")
        lattice = None
        if request.lattice and paths and (traceback.complete or request.partial_lattice):
            lattice = hypotheses.lattice(period * 1e-7, request.lattice_models)
            if request.arcs_per_second:
                from hkutools.search.lattice.pruning import prune

                lattice = prune(lattice, min(searcher.beams.lattice, _WIDEST_LATTICE_BEAM), request.arcs_per_second)
        return Result(paths, len(frames), period, traceback.complete, traceback.active, lattice)


class LatticeFiles:
    """A `Constraint` that takes each utterance's word strings and LM scores from a lattice, which the worker reads."""

    def decoders(self, decoder: NgramDecoder, paths: Sequence[str]) -> Iterator[NgramDecoder]:
        """Yield a decoder for each lattice. The vocabulary of `decoder` must hold all their words."""
        from hkutools.formats.slf.reader import read_lattice
        from hkutools.search.ngram.lattice_model import lattice_model

        graph = decoder.graph
        marks = graph.vocabulary.start.pronunciation.word, graph.vocabulary.end.pronunciation.word
        for path in paths:
            constrained = graph.with_language_model(*lattice_model(read_lattice(path), graph.language_model, marks))
            yield NgramDecoder(constrained, decoder.options, decoder.mixtures)
