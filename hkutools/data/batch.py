"""A batch of utterances whose features are concatenated, and the loading and checking of those features."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader, Joined
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind

MAX_FEATURE = 1e16  # above any power spectrum of 16-bit audio; sums of its squares still fit in float32


@dataclass(frozen=True)
class Batch:
    """Utterances with their frames concatenated. The arrays may be cached, so they are never changed in place."""

    sources: Sequence[Source]
    frames: Floats  # (frames, size) float32
    starts: Ints  # (utterances + 1,) offsets into `frames`
    kind: Kind
    period: int  # the first utterance's frame shift; see `period_of`
    twins: Floats | None = None  # for stereo data, the parallel frames of each utterance's other channel
    # Caches small results between passes. A key names everything that its result depends on.
    memo: dict[Hashable, Any] = field(default_factory=dict)
    periods: Sequence[int] = ()  # each utterance's frame shift, if they differ
    log_jacobians: Floats | None = None  # (utterances,) per frame, if a mapping's matrices have been applied

    def __len__(self) -> int:
        return len(self.sources)

    def rows(self, utterance: int) -> slice:
        """The rows of `frames` that belong to one utterance."""
        return slice(self.starts[utterance], self.starts[utterance + 1])

    def period_of(self, utterance: int) -> int:
        """One utterance's frame shift, in units of 100 ns."""
        return self.periods[utterance] if self.periods else self.period

    def utterances(self) -> Iterator[Floats]:
        """Each utterance's frames in turn."""
        return (self.frames[self.rows(utterance)] for utterance in range(len(self)))


@dataclass(frozen=True)
class FeatureSpec:
    """The parameter kind and vector size that a model was trained on. `owner` names the model in messages."""

    kind: Kind
    size: int
    owner: str

    @classmethod
    def of(cls, reader: FeatureReader, source: Source) -> FeatureSpec:
        """The kind and size of one utterance's features."""
        features = reader.read(source)
        return cls(features.kind, features.data.shape[1], source.path)

    def check(self, features: Features, path: str) -> None:
        """Refuse features of another kind or size."""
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
    """Turns utterances into a batch: reads their features, checks them, and applies any transform."""

    reader: FeatureReader
    expected: FeatureSpec | None = None  # without it, what the first of the sources has
    transform: Callable[[Batch], Batch] | None = None
    twin_reader: FeatureReader | None = None

    def load(self, sources: Sequence[Source], twins: Sequence[Source], memo: dict[Hashable, Any]) -> Batch:
        """Read, check and transform the sources, with the other channel of each stereo pair if there are `twins`."""
        frames, starts, kind, periods = _checked(self.reader, sources, self.expected)
        mixed = periods if len(set(periods)) > 1 else ()
        batch = Batch(sources, frames, starts, kind, periods[0], memo=memo, periods=mixed)
        if twins:
            batch = self._with_twins(batch, twins)
        return self.transform(batch) if self.transform else batch

    def _with_twins(self, batch: Batch, twins: Sequence[Source]) -> Batch:
        kind = self.twin_reader.read(twins[0]).kind if self.twin_reader else batch.kind
        loaded = _checked(self.twin_reader or self.reader, twins, FeatureSpec(kind, batch.frames.shape[1], "its twin"))
        own, theirs = np.diff(batch.starts), np.diff(loaded.starts)
        problems = [
            f"{twins[u].path}: has {theirs[u]} frames, but its twin {batch.sources[u].path} has {own[u]};"
            " stereo pairs must be the same recording, cut alike"
            for u in np.flatnonzero(own != theirs).tolist()
        ]
        if problems:
            raise HkuError("\n".join(problems))
        return replace(batch, twins=loaded.frames)


def _checked(reader: FeatureReader, sources: Sequence[Source], expected: FeatureSpec | None) -> Joined:
    expected = expected or FeatureSpec.of(reader, sources[0])
    joined = reader.read_joined(sources, expected.check)
    frames = joined.frames
    if max(frames.max(), -frames.min()) > MAX_FEATURE:
        row, column = np.argwhere(np.abs(frames) > MAX_FEATURE)[0]
        utterance = int(np.searchsorted(joined.starts, row, "right")) - 1
        found = f"value {column + 1} of frame {row - joined.starts[utterance]} is {frames[row, column]:g}"
        problem = f"{found}, beyond the limit of {MAX_FEATURE:g}; make the features again"
        raise HkuError(problem, sources[utterance].path)
    return joined
