"""One decoding pass over one utterance with either decoder, giving words with times and confidences."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.lattice import NO_WORD, Lattice
from hkutools.model.names import PAUSE_MODELS
from hkutools.recogniser.transcribe.confidence import WordPosteriors
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Adapter, Decoder, UtteranceSearch
from hkutools.search.lattice.paths import sort_arcs
from hkutools.search.lattice.word_arcs import WordArcs
from hkutools.search.options import Request
from hkutools.search.results import Path, WordSegment
from hkutools.search.topology import Topology
from hkutools.search.trellis.forward_backward import forward_backward

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear

# Corrects the words of an utterance's best path.
type Rescorer = Callable[[Features, Sequence[WordSegment]], list[WordSegment]]

_REQUEST = Request(level="model", lattice=True)


class PassResult(NamedTuple):
    """What one decoding pass recognised in an utterance."""

    words: list[WordSegment]  # the recognised words with their confidences; pauses are left out
    models: list[str]  # the names of all the models on the best path
    log_likelihood_ratio: float  # the best path against the silence model alone, per frame of its words
    misfit: float = 0.0  # how far its log likelihood per frame is below what the models expect of their own data


NO_PATH = PassResult([], [], 0.0)


@dataclass(frozen=True)
class DecodingPass:
    """A decoder with the feature processing before it and the confidence estimation after it. Threads may share it."""

    convert: Callable[[Features], Features]  # converts stored features to the models' kind
    mapping: Callable[[Batch], Batch] | None
    decoder: Decoder
    topology: Topology  # the topology of the decoder's models
    pauses: Collection[str]  # the words that are not speech
    silence: int | None  # the index of the silence model, if there is one
    posterior_scale: float  # multiplies the lattice's scores before posteriors are computed
    noise_threshold: float  # the largest `PassResult.log_likelihood_ratio` that noise gives, with cepstral features
    output_symbols: Mapping[str, str] = field(default_factory=dict)  # words with the same one share their posterior
    adapter: Adapter[Any] | None = None
    rescorer: Rescorer | None = None

    @property
    def incremental(self) -> bool:
        """Whether its search can start before the utterance has ended."""
        return self.decoder.incremental and self.adapter is None

    @cached_property
    def expected_log_likelihood(self) -> float:
        """About the log likelihood per frame that the models give to data that is drawn from them."""
        mixtures = self.decoder.mixtures
        scales = np.abs(mixtures.terms[:, ::2]).clip(1e-30)
        weights = np.exp(mixtures.offset - np.log(scales / np.sqrt(np.pi)).sum(axis=1, dtype=np.float64))
        used = weights > 0
        return float(np.average(mixtures.offset[used], weights=weights[used])) - scales.shape[1] / 2

    def features(self, statics: Features, transform: Linear | None = None) -> Features:
        """The features that the decoder takes, after the mapping and a speaker's fMLLR transform if there are any."""
        features = self.convert(statics)
        if self.mapping is not None:
            features = replace(features, data=self.mapping(as_batch(features)).frames)
        return replace(features, data=transformed(transform, features.data))

    def begin(self) -> PassSearch:
        """Begin the search of one utterance."""
        return PassSearch(self, self.decoder.start(_REQUEST))

    def release(self) -> None:
        """Free the memory that finished searches keep for later ones."""
        self.decoder.release()


@dataclass(frozen=True)
class PassSearch:
    """A decoding pass at work on one utterance."""

    owner: DecodingPass
    search: UtteranceSearch

    def advance(self, features: Features) -> None:
        """Search the features so far, if the pass is incremental. Those of later calls must begin with these."""
        self.search.advance(features.data)

    def finish(self, features: Features) -> PassResult:
        """The result for the whole utterance; `NO_PATH` if no path survives."""
        owner = self.owner
        decoder, search, frames = owner.decoder, self.search, features.data
        if owner.adapter is not None:
            ((decoder, frames),) = owner.adapter(decoder, as_batch(features))
            search = decoder.start(_REQUEST)
        result = search.finish(frames, features.period)
        if result.lattice is None:
            return NO_PATH
        (path,) = result.paths
        words = without_pauses(owner.rescorer(features, path.words) if owner.rescorer else path.words, owner.pauses)
        words = self._with_confidences(words, result.lattice, features.period)
        ratio = _log_likelihood_ratio(path, words, Acoustics(owner.topology, decoder.mixtures), frames, owner.silence)
        models = [model.name for word in path.words for model in word.models]
        return PassResult(words, models, ratio, _misfit(path, owner.pauses, owner.expected_log_likelihood))

    def _with_confidences(self, words: Sequence[WordSegment], lattice: Lattice, period: int) -> list[WordSegment]:
        symbol_ids: dict[str, int] = {}

        def symbol_id(word: str) -> int:
            return symbol_ids.setdefault(self.owner.output_symbols.get(word, word), len(symbol_ids))

        arcs, weights = sort_arcs(lattice), lattice.header
        score = lattice.acoustic + weights.lm_scale * lattice.language + weights.penalty * (lattice.word != NO_WORD)
        score += weights.pronunciation_scale * lattice.pronunciation
        used, place = np.unique(lattice.word[arcs.number], return_inverse=True)
        ids = np.array([-1 if word == NO_WORD else symbol_id(lattice.words[word]) for word in used.tolist()], np.int64)
        frames = np.rint(lattice.times * 1e7 / period).astype(np.int64)
        word_arcs = WordArcs(arcs.source, arcs.target, ids[place], score[arcs.number])
        posteriors = WordPosteriors(word_arcs, frames, self.owner.posterior_scale)
        return [
            word._replace(confidence=posteriors.confidence(symbol_id(word.name), word.start, word.end))
            for word in words
        ]


def transformed(transform: Linear | None, frames: Floats) -> Floats:
    """The frames after a speaker's fMLLR transform, if there is one."""
    return frames if transform is None else transform(frames).astype(np.float32)


def as_batch(features: Features) -> Batch:
    """One utterance's features as a batch."""
    frames: Floats = features.data
    return Batch([Source("audio", "audio")], frames, np.array([0, len(frames)]), features.kind, features.period)


def without_pauses(words: Sequence[WordSegment], pauses: Collection[str]) -> list[WordSegment]:
    """The words that have an output symbol and are not pauses, each trimmed of any pause models at its ends."""
    kept = []
    for word in words:
        if word.output and word.name not in pauses:
            spoken = [model for model in word.models if model.name not in PAUSE_MODELS and model.name not in pauses]
            kept.append(word._replace(start=spoken[0].start, end=spoken[-1].end) if spoken else word)
    return kept


def _log_likelihood_ratio(
    path: Path, words: Sequence[WordSegment], acoustics: Acoustics, frames: Floats, silence: int | None
) -> float:
    """How much better the path fits than the model `silence` alone, in log likelihood for each frame of `words`."""
    if silence is None:
        return math.inf
    alone = forward_backward(acoustics, frames, np.array([0, len(frames)]), [np.array([silence])], best_path=True)
    fit = sum(model.score for word in path.words for model in word.models)
    return (fit - float(alone.log_likelihood[0])) / max(sum(word.end - word.start for word in words), 1)


def _misfit(path: Path, pauses: Collection[str], expected: float) -> float:
    """How far the log likelihood per frame is below `expected`, on the whole path or on its speech alone."""
    models = [model for word in path.words for model in word.models]
    speech = [model for model in models if model.name not in PAUSE_MODELS and model.name not in pauses]
    totals = [(sum(one.score for one in own), sum(one.end - one.start for one in own)) for own in (models, speech)]
    return max([0.0, *(expected - score / frames for score, frames in totals if frames)])
