"""The `Decoder` interface, and the decoding of batches with adaptation or with a constraint for each utterance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.errors import HkuError
from hkutools.model.scorer import Mixtures
from hkutools.search.options import Request, SearchOptions
from hkutools.search.results import Result


class UtteranceSearch(ABC):
    """The search of one utterance, whose frames may still be arriving. One thread at a time may use it."""

    def advance(self, frames: Floats) -> None:  # noqa: B027
        """Search the frames so far, if the decoder is incremental.

        Each call takes the utterance from its first frame, and frames that were passed before must not change.
        """

    @abstractmethod
    def finish(self, frames: Floats, period: int) -> Result:
        """The result for the whole utterance `frames` (frames, size), whose frame shift is `period` in 100 ns."""


class Decoder(ABC):
    """A search that turns feature vectors into words: `GraphDecoder` for a word network, or `NgramDecoder`.

    Its `SearchOptions` are fixed, and say how paths are scored and pruned. A `Request` comes with each utterance, and
    says what to return, such as an N-best list or a lattice. Threads may share a decoder, and it can be pickled.
    """

    options: SearchOptions
    incremental: ClassVar[bool] = False  # whether `UtteranceSearch.advance` does any work

    @property
    @abstractmethod
    def mixtures(self) -> Mixtures:
        """The Gaussian mixtures with which it scores frames."""

    @abstractmethod
    def with_mixtures(self, mixtures: Mixtures) -> Self:
        """The same decoder with adapted Gaussians."""

    @abstractmethod
    def start(self, request: Request) -> UtteranceSearch:
        """Begin the search of one utterance."""

    def decode(self, batch: Batch, request: Request) -> list[Result]:
        """Decode each utterance of a batch."""
        results = []
        for number, (source, frames) in enumerate(zip(batch.sources, batch.utterances(), strict=True)):
            try:
                results.append(self.start(request).finish(frames, batch.period_of(number)))
            except HkuError as error:
                raise HkuError(str(error), source.path) from None
        return results

    def release(self) -> None:  # noqa: B027
        """Free any memory that finished searches keep for later ones."""


# Gives each utterance of a batch an adapted decoder and adapted frames, perhaps after a first pass. It can be pickled.
type Adapter[D: Decoder] = Callable[[D, Batch], Iterable[tuple[D, Floats]]]


class Constraint[D: Decoder](Protocol):
    """Restricts each utterance to word strings of its own, such as its transcript or those of its lattice."""

    def decoders(self, decoder: D, references: Sequence[Any]) -> Iterator[D]:
        """Yield, for each utterance, a decoder like `decoder` that is restricted to that utterance's word strings.

        `references` holds each utterance's transcript, or the file name by which its lattice is found.
        """


@dataclass(frozen=True)
class BatchDecoder[D: Decoder]:
    """A decoder with all that a worker needs to decode a batch: the request, and any constraint and adapter."""

    decoder: D
    request: Request = field(default_factory=Request)
    constraint: Constraint[D] | None = None
    adapter: Adapter[D] | None = None

    def decode(self, batch: Batch, references: Sequence[Any] = ()) -> list[Result]:
        """Decode each utterance. With a constraint, `references` holds each one's transcript or file name."""
        if self.constraint is None:
            return self._adapt_and_decode(self.decoder, batch)
        decoders = self.constraint.decoders(self.decoder, references)
        return [
            result
            for number, (decoder, frames) in enumerate(zip(decoders, batch.utterances(), strict=True))
            for result in self._adapt_and_decode(decoder, _one_utterance(batch, number, frames))
        ]

    def _adapt_and_decode(self, decoder: D, batch: Batch) -> list[Result]:
        if self.adapter is None:
            return decoder.decode(batch, self.request)
        return [
            result
            for number, (adapted, frames) in enumerate(self.adapter(decoder, batch))
            for result in adapted.decode(_one_utterance(batch, number, frames), self.request)
        ]


def _one_utterance(batch: Batch, number: int, frames: Floats) -> Batch:
    return Batch([batch.sources[number]], frames, np.array([0, len(frames)]), batch.kind, batch.period_of(number))
