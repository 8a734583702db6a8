"""One pass of recognition over one utterance: what the network search and the n-gram search have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.model.names import PAUSE_MODELS
from hkutools.search.acoustics import Acoustics
from hkutools.search.results import Path, WordSegment
from hkutools.search.trellis.forward_backward import forward_backward

if TYPE_CHECKING:
    from hkutools.formats.transforms.xform import Linear


class Heard(NamedTuple):
    """A recognised word, over the frames from `start` up to `end`."""

    text: str
    start: int
    end: int
    confidence: float


class Found(NamedTuple):
    """An utterance's words without its pauses, and the names of all the models on its path."""

    words: list[Heard]
    models: list[str]
    lead: float  # see `lead_over_silence`


NOTHING = Found([], [], 0.0)


class NoiseLead(NamedTuple):
    """The `lead_over_silence` that a kind of search finds in noise."""

    most: float  # with cepstra
    network_factor: float  # about how many times larger all leads are with a bottleneck network's sharper features


class Search(ABC):
    """The search of one utterance."""

    def ahead(self, features: Features) -> None:  # noqa: B027
        """Make a start, if this search can. The features of later calls must begin with these."""

    @abstractmethod
    def finish(self, features: Features) -> Found:
        """The result for the whole utterance; `NOTHING` if no path gets through."""


@dataclass(frozen=True)
class Pass:
    """A set of models with its search. Threads may share one."""

    convert: Callable[[Features], Features]  # from stored features to the models' kind
    mapping: Callable[[Batch], Batch] | None
    begin: Callable[[], Search]
    noise_lead: NoiseLead
    works_ahead: bool = False  # whether `Search.ahead` does anything
    release: Callable[[], None] = lambda: None  # frees the memory that finished searches keep for the next ones

    def features(self, statics: Features, transform: Linear | None = None) -> Features:
        """What the search takes, through a speaker's transform if there is one."""
        features = self.convert(statics)
        if self.mapping is not None:
            features = replace(features, data=self.mapping(as_batch(features)).frames)
        return replace(features, data=through(transform, features.data))


def through(transform: Linear | None, frames: Floats) -> Floats:
    """The frames as a speaker's transform gives them."""
    return frames if transform is None else transform(frames).astype(np.float32)


def as_batch(features: Features) -> Batch:
    """A batch of one utterance."""
    frames: Floats = features.data
    return Batch([Source("audio", "audio")], frames, np.array([0, len(frames)]), features.kind, features.period)


def lead_over_silence(
    path: Path, words: Sequence[Heard], acoustics: Acoustics, frames: Floats, silence: int | None
) -> float:
    """How much better the path fits than the model `silence` alone, in log likelihood for each frame of its words."""
    if silence is None:
        return math.inf
    alone = forward_backward(acoustics, frames, np.array([0, len(frames)]), [np.array([silence])], best_path=True)
    fit = sum(model.score for word in path.words for model in word.models)
    return (fit - float(alone.log_likelihood[0])) / max(sum(word.end - word.start for word in words), 1)


def speech(words: Sequence[WordSegment], pauses: Collection[str]) -> list[WordSegment]:
    """The words that are printed, each without any pause models at its ends."""
    kept = []
    for word in words:
        if word.output and word.name not in pauses:
            spoken = [model for model in word.models if model.name not in PAUSE_MODELS and model.name not in pauses]
            kept.append(word._replace(start=spoken[0].start, end=spoken[-1].end) if spoken else word)
    return kept
