"""Utterances laid end to end, and how they are loaded and checked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.features import Features
from hkutools.formats.script import Source
from hkutools.frontend.reader import FeatureReader
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind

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
    # Small results that last from pass to pass. A key names everything that its result depends on.
    memo: dict[Hashable, Any] = field(default_factory=dict)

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


def check_magnitudes(hmms: HmmSet) -> HmmSet:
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

    def load(self, sources: Sequence[Source], twins: Sequence[Source], memo: dict[Hashable, Any]) -> Batch:
        loaded = self.reader.read_many(sources)
        first = loaded[0]
        expected = self.expected or Expectation(first.kind, first.data.shape[1], sources[0].path)
        for source, features in zip(sources, loaded, strict=True):
            expected.check(features, source.path)
        frames = _joined(loaded, sources)
        starts = np.cumsum([0] + [len(features.data) for features in loaded], dtype=np.int64)
        batch = Batch(sources, frames, starts, first.kind, first.period, memo=memo)
        if twins:
            batch = self._with_twins(batch, twins)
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
