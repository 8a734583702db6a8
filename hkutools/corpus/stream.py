"""A script list as a stream of batches of utterances, with a bounded cache between passes."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.parallel import Workers
from hkutools.errors import HkuError
from hkutools.formats.features import Features
from hkutools.formats.script import Source
from hkutools.frontend.reader import FeatureReader
from hkutools.model.kind import Kind

Shared = TypeVar("Shared")
Result = TypeVar("Result")

SHARD_UTTERANCES = 128
SHARD_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Batch:
    """Utterances laid end to end. The arrays may be cached, so they are never changed in place."""

    sources: Sequence[Source]
    frames: Floats  # (frames, size) float32
    starts: Ints  # (utterances + 1,) offsets into `frames`
    kind: Kind
    period: int
    twins: Floats | None = None  # the same frames of each utterance's stereo twin
    twin_kind: Kind | None = None
    notes: Sequence[Any] = ()  # whatever the caller of `Corpus.map` attached to each utterance
    memo: dict[str, Any] = field(default_factory=dict)  # small results that last from pass to pass

    def __len__(self) -> int:
        return len(self.sources)

    def rows(self, utterance: int) -> slice:
        return slice(self.starts[utterance], self.starts[utterance + 1])

    def utterances(self) -> Iterator[Floats]:
        return (self.frames[self.rows(utterance)] for utterance in range(len(self)))


@dataclass(frozen=True)
class Expectation:
    """The features that some model was made for."""

    kind: Kind
    size: int
    owner: str

    def check(self, features: Features, path: str) -> None:
        kind, size = features.kind, features.data.shape[1]
        if size != self.size or (kind != self.kind and kind.minus("CK") != self.kind.minus("CK")):
            remedy = f"set TARGETKIND = {self.kind} with -C, or " if kind != self.kind else ""
            raise HkuError(
                f"the features are {kind} with {size} values, but {self.owner} has {self.kind} with {self.size};"
                f" {remedy}extract them again with its settings",
                path,
            )


@dataclass(frozen=True)
class Loading:
    """How sources become a batch."""

    reader: FeatureReader
    expected: Expectation | None = None
    transform: Callable[[Batch], Batch] | None = None
    twin_reader: FeatureReader | None = None

    def load(self, shard: Shard) -> Batch:
        loaded = [self.reader.read(source) for source in shard.sources]
        first = loaded[0]
        expected = self.expected or Expectation(first.kind, first.data.shape[1], shard.sources[0].path)
        for source, features in zip(shard.sources, loaded, strict=True):
            expected.check(features, source.path)
        frames = np.concatenate([features.data for features in loaded])
        starts = np.cumsum([0] + [len(features.data) for features in loaded], dtype=np.int64)
        batch = Batch(shard.sources, frames, starts, first.kind, first.period, memo=shard.memo)
        if shard.twins:
            batch = self._with_twins(batch, shard.twins)
        return self.transform(batch) if self.transform else batch

    def _with_twins(self, batch: Batch, twins: Sequence[Source]) -> Batch:
        loaded = [(self.twin_reader or self.reader).read(twin) for twin in twins]
        expected = Expectation(loaded[0].kind if self.twin_reader else batch.kind, batch.frames.shape[1], "its twin")
        problems = []
        for source, frames, twin, features in zip(batch.sources, batch.utterances(), twins, loaded, strict=True):
            expected.check(features, twin.path)
            if len(features.data) != len(frames):
                problems.append(
                    f"{twin.path}: has {len(features.data)} frames, but its twin {source.path} has {len(frames)};"
                    " stereo pairs must be the same recording, cut alike"
                )
        if problems:
            raise HkuError("\n".join(problems))
        return replace(batch, twins=np.concatenate([features.data for features in loaded]), twin_kind=expected.kind)


class Budget:
    """The bytes that the cache may still take."""

    def __init__(self, megabytes: float) -> None:
        self.left = megabytes * 2**20
        self._lock = threading.Lock()

    def take(self, size: int) -> bool:
        with self._lock:
            granted = size <= self.left
            self.left -= size * granted
            return granted


@dataclass
class Shard:
    first: int
    sources: Sequence[Source]
    twins: Sequence[Source]
    budget: Budget
    memo: dict[str, Any] = field(default_factory=dict)
    cached: Batch | None = None

    def batch(self, loading: Loading) -> Batch:
        batch = self.cached
        if batch is None:
            batch = loading.load(self)
            if self.budget.take(batch.frames.nbytes * (2 if self.twins else 1)):
                self.cached = batch
        return batch


@dataclass
class Corpus:
    """Utterances in shards that depend on the list alone, never on the number of workers."""

    sources: Sequence[Source]
    reader: FeatureReader
    workers: Workers = field(default_factory=Workers)
    expected: Expectation | None = None
    transform: Callable[[Batch], Batch] | None = None  # applied once, before the cache
    cache_megabytes: float = 0.0
    twins: Sequence[Source] = ()
    twin_reader: FeatureReader | None = None
    shard_utterances: int = SHARD_UTTERANCES

    def __post_init__(self) -> None:
        if self.expected is None and self.sources:
            first = self.reader.read(self.sources[0])
            self.expected = Expectation(first.kind, first.data.shape[1], self.sources[0].path)
        self.loading = Loading(self.reader, self.expected, self.transform, self.twin_reader)
        budget = Budget(self.cache_megabytes)
        self.shards = [
            Shard(first, self.sources[first:end], self.twins[first:end], budget)
            for first, end in _cuts(self.sources, self.shard_utterances)
        ]

    def __len__(self) -> int:
        return len(self.sources)

    def map(
        self,
        function: Callable[[Shared, Batch], Result],
        shared: Shared,
        title: str,
        notes: Sequence[Any] = (),
        shards: Sequence[Shard] | None = None,
    ) -> Iterator[Result]:
        """Yield `function(shared, batch)` for each shard in order, under the rules of `Workers.map`.

        `notes` holds something for each utterance, such as its transcript, and reaches `batch.notes`.
        """
        tasks = _tasks(self.shards if shards is None else shards, notes)
        return self.workers.map(_on_batch, (function, shared, self.loading), tasks, title)

    def batches(self, title: str, notes: Sequence[Any] = ()) -> Iterator[Batch]:
        """The batches themselves, for work that must be done in order in this process."""
        return Workers(1).map(_on_batch, (_itself, None, self.loading), _tasks(self.shards, notes), title)


def _tasks(shards: Sequence[Shard], notes: Sequence[Any]) -> list[tuple[Shard, Sequence[Any]]]:
    return [(shard, notes[shard.first : shard.first + len(shard.sources)]) for shard in shards]


def _itself(_: None, batch: Batch) -> Batch:
    return batch


def _on_batch(job: tuple[Callable[[Shared, Batch], Result], Shared, Loading], task: tuple[Shard, Any]) -> Result:
    (function, shared, loading), (shard, notes) = job, task
    return function(shared, replace(shard.batch(loading), notes=notes))


def _cuts(sources: Sequence[Source], most: int) -> Iterator[tuple[int, int]]:
    first, size = 0, 0
    for end, source in enumerate(sources, 1):
        size += _stored_size(source)
        if end - first == most or size >= SHARD_BYTES or end == len(sources):
            yield first, end
            first, size = end, 0


def _stored_size(source: Source) -> int:
    try:
        size = os.stat(source.path).st_size
    except (OSError, ValueError):
        return 0  # the reader names the cause
    if source.first is None or source.last is None:
        return size
    return min(size, (source.last - source.first + 1) * 160)
