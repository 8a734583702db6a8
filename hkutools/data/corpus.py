"""Presents a list of utterances as a stream of batches, with a bounded cache of features between passes."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hkutools.data.batch import Batch, FeatureSpec, Loading
from hkutools.features.reader import FeatureReader
from hkutools.formats.features import HEADER_SIZE, Features
from hkutools.formats.lists.script import Source
from hkutools.runtime.overwrite_guard import register_inputs
from hkutools.runtime.parallel.cache import Cache
from hkutools.runtime.parallel.workers import Workers

BATCH_UTTERANCES = 128
BATCH_BYTES = 8 * 2**20
_BYTES_PER_FRAME = 160  # a guess, for a segment of a file that has not been opened yet
_CHECKSUM_BYTES, _WAV_HEADER_BYTES = 2, 44


@dataclass
class BatchPlan:
    """The consecutive utterances of the list that make one batch."""

    first: int  # the place in the list of its first utterance
    sources: Sequence[Source]
    twins: Sequence[Source]
    cache: Cache
    memo: dict[Hashable, Any] = field(default_factory=dict)
    key: bytes = field(default_factory=lambda: os.urandom(16), init=False)

    @property
    def rows(self) -> slice:
        """The positions of its utterances in the list."""
        return slice(self.first, self.first + len(self.sources))

    def batch(self, loading: Loading) -> Batch:
        """The batch itself, from the cache if it is there and otherwise from the files."""
        batch: Batch | None = self.cache.get(self.key)
        if batch is None:
            batch = loading.load(self.sources, self.twins, self.memo)
            self.cache.offer(self.key, batch, batch.frames.nbytes * (2 if self.twins else 1))
        return replace(batch, memo=self.memo)


class _Task(NamedTuple):
    plan: BatchPlan
    arguments: tuple[Any, ...] = ()  # the function's, after the batch

    @property
    def affinity(self) -> bytes | None:
        return self.plan.key if self.plan.cache.megabytes else None


class _BatchFunction(NamedTuple):
    function: Callable[..., Any]
    shared: Any
    loading: Loading


@dataclass
class Corpus:
    """A list of utterances, cut into batches that depend on the list alone, never on the number of workers."""

    sources: Sequence[Source]
    reader: FeatureReader
    workers: Workers = field(default_factory=Workers)
    expected: FeatureSpec | None = None
    transform: Callable[[Batch], Batch] | None = None  # applied once, before the cache
    cache_megabytes: float = 0.0
    twins: Sequence[Source] = ()
    twin_reader: FeatureReader | None = None
    batch_utterances: int = BATCH_UTTERANCES

    def __post_init__(self) -> None:
        register_inputs(source.path for source in (*self.sources, *self.twins) if source.held is None)
        if self.expected is None and self.sources:
            self.expected = FeatureSpec.of(self.reader, self.sources[0])
        self.loading = Loading(self.reader, self.expected, self.transform, self.twin_reader)
        cache = Cache(self.cache_megabytes)
        self.plans = [
            BatchPlan(first, self.sources[first:end], self.twins[first:end], cache)
            for first, end in _batch_bounds(self.sources, self.batch_utterances)
        ]

    def __len__(self) -> int:
        return len(self.sources)

    def map[Shared, Result](
        self, function: Callable[[Shared, Batch], Result], shared: Shared, title: str
    ) -> Iterator[Result]:
        """Yield `function(shared, batch)` for each batch in order, under the rules of `Workers.map`."""
        tasks = [_Task(plan) for plan in self.plans]
        return _results(self.workers, _BatchFunction(function, shared, self.loading), tasks, title)

    def map_with[Shared, Item, Result](
        self,
        function: Callable[[Shared, Batch, Sequence[Item]], Result],
        shared: Shared,
        title: str,
        items: Sequence[Item],
        plans: Sequence[BatchPlan] | None = None,
    ) -> Iterator[Result]:
        """As `map`, but `function` also gets its batch's part of `items`, such as each utterance's transcript.

        With `plans`, only those batches are visited.
        """
        tasks = [_Task(plan, (items[plan.rows],)) for plan in (self.plans if plans is None else plans)]
        return _results(self.workers, _BatchFunction(function, shared, self.loading), tasks, title)

    def batches(self, title: str) -> Iterator[Batch]:
        """Yield the batches themselves, for work that must be done in order in this process."""
        tasks = [_Task(plan) for plan in self.plans]
        return _results(Workers(1), _BatchFunction(_itself, None, self.loading), tasks, title)


def _itself(_: None, batch: Batch) -> Batch:
    return batch


def _results(workers: Workers, job: _BatchFunction, tasks: list[_Task], title: str) -> Iterator[Any]:
    for (result, memo), task in zip(workers.map(_on_batch, job, tasks, title), tasks, strict=True):
        task.plan.memo = memo  # another machine has filled in a copy
        yield result


def _on_batch(job: _BatchFunction, task: _Task) -> tuple[Any, dict[Hashable, Any]]:
    batch = task.plan.batch(job.loading)
    return job.function(job.shared, batch, *task.arguments), task.plan.memo


def _batch_bounds(sources: Sequence[Source], max_utterances: int) -> Iterator[tuple[int, int]]:
    first, size = 0, 0
    for end, source in enumerate(sources, 1):
        size += _stored_size(source)
        if end - first == max_utterances or size >= BATCH_BYTES or end == len(sources):
            yield first, end
            first, size = end, 0


def _stored_size(source: Source) -> int:
    # Data in memory count as their file would, so that the batches, and with them the sums, are those of the commands.
    if isinstance(source.held, Features):
        return HEADER_SIZE + source.held.data.nbytes + _CHECKSUM_BYTES
    if source.held is not None:
        return _WAV_HEADER_BYTES + 2 * len(source.held.samples)
    try:
        size = os.stat(source.path).st_size
    except OSError, ValueError:
        return 0  # the reader names the cause
    if source.first is None or source.last is None or source.last < 0:
        return size
    return min(size, (source.last - source.first + 1) * _BYTES_PER_FRAME)
