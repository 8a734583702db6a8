"""A script list as a stream of batches of utterances, with a bounded cache between passes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.cache import Cache
from hkutools.corpus.parallel import Workers
from hkutools.errors import HkuError
from hkutools.formats.features import Features
from hkutools.formats.script import Source
from hkutools.frontend.reader import FeatureReader
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind

Shared = TypeVar("Shared")
Result = TypeVar("Result")

SHARD_UTTERANCES = 128
SHARD_BYTES = 8 * 2**20
MAX_FEATURE = 1e16  # above any power spectrum of 16-bit audio; sums of its squares still fit in float32


@dataclass(frozen=True)
class Batch:
    """Utterances laid end to end. The arrays may be cached, so they are never changed in place."""

    sources: Sequence[Source]
    frames: Floats  # (frames, size) float32
    starts: Ints  # (utterances + 1,) offsets into `frames`
    kind: Kind
    period: int
    twins: Floats | None = None  # the same frames of each utterance's stereo twin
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


def within_reach(hmms: HmmSet) -> HmmSet:
    """Refuse Gaussians that no features could have given, as the arithmetic on them would overflow."""
    for what, values, limit in (("mean", hmms.means, MAX_FEATURE), ("variance", hmms.variances, 4 * MAX_FEATURE**2)):
        if (size := max(values.max(initial=0), -values.min(initial=0))) > limit:
            problem = f"a {what} of size {size:g} is beyond the limit of {limit:g}; go back to the last good file"
            raise HkuError(problem, hmms.source)
    return hmms


@dataclass(frozen=True)
class Loading:
    """How sources become a batch."""

    reader: FeatureReader
    expected: Expectation | None = None
    transform: Callable[[Batch], Batch] | None = None
    twin_reader: FeatureReader | None = None

    def load(self, shard: Shard) -> Batch:
        loaded = self.reader.read_many(shard.sources)
        first = loaded[0]
        expected = self.expected or Expectation(first.kind, first.data.shape[1], shard.sources[0].path)
        for source, features in zip(shard.sources, loaded, strict=True):
            expected.check(features, source.path)
        frames = _joined(loaded, shard.sources)
        starts = np.cumsum([0] + [len(features.data) for features in loaded], dtype=np.int64)
        batch = Batch(shard.sources, frames, starts, first.kind, first.period, memo=shard.memo)
        if shard.twins:
            batch = self._with_twins(batch, shard.twins)
        return self.transform(batch) if self.transform else batch

    def _with_twins(self, batch: Batch, twins: Sequence[Source]) -> Batch:
        loaded = (self.twin_reader or self.reader).read_many(twins)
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
        return replace(batch, twins=_joined(loaded, twins))


def _joined(loaded: Sequence[Features], sources: Sequence[Source]) -> Floats:
    frames = np.concatenate([features.data for features in loaded])
    if max(frames.max(), -frames.min()) > MAX_FEATURE:
        for source, features in zip(sources, loaded, strict=True):
            for frame, column in np.argwhere(np.abs(features.data) > MAX_FEATURE):
                found = f"value {column + 1} of frame {frame} is {features.data[frame, column]:g}"
                raise HkuError(f"{found}, beyond the limit of {MAX_FEATURE:g}; make the features again", source.path)
    return frames


@dataclass
class Shard:
    first: int
    sources: Sequence[Source]
    twins: Sequence[Source]
    cache: Cache
    memo: dict[str, Any] = field(default_factory=dict)
    key: bytes = field(default_factory=lambda: os.urandom(16), init=False)

    def batch(self, loading: Loading) -> Batch:
        batch: Batch | None = self.cache.get(self.key)
        if batch is None:
            batch = loading.load(self)
            self.cache.offer(self.key, batch, batch.frames.nbytes * (2 if self.twins else 1))
        return replace(batch, memo=self.memo)


class _Task(NamedTuple):
    shard: Shard
    notes: Sequence[Any]

    @property
    def affinity(self) -> bytes | None:
        return self.shard.key if self.shard.cache.megabytes else None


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
        cache = Cache(self.cache_megabytes)
        self.shards = [
            Shard(first, self.sources[first:end], self.twins[first:end], cache)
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
        return _results(self.workers, (function, shared, self.loading), tasks, title)

    def batches(self, title: str, notes: Sequence[Any] = ()) -> Iterator[Batch]:
        """The batches themselves, for work that must be done in order in this process."""
        return _results(Workers(1), (_itself, None, self.loading), _tasks(self.shards, notes), title)


def _tasks(shards: Sequence[Shard], notes: Sequence[Any]) -> list[_Task]:
    return [_Task(shard, notes[shard.first : shard.first + len(shard.sources)]) for shard in shards]


def _itself(_: None, batch: Batch) -> Batch:
    return batch


def _results(
    workers: Workers, job: tuple[Callable[[Shared, Batch], Result], Shared, Loading], tasks: list[_Task], title: str
) -> Iterator[Result]:
    for (result, memo), task in zip(workers.map(_on_batch, job, tasks, title), tasks, strict=True):
        task.shard.memo = memo  # another machine has filled in a copy
        yield result


def _on_batch(
    job: tuple[Callable[[Shared, Batch], Result], Shared, Loading], task: _Task
) -> tuple[Result, dict[str, Any]]:
    function, shared, loading = job
    return function(shared, replace(task.shard.batch(loading), notes=task.notes)), task.shard.memo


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
