"""The sufficient statistics that a Baum-Welch pass accumulates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.transcripts import report_skipped
from hkutools.model.hmmset import HmmSet
from hkutools.search.trellis.forward_backward import Occupancies
from hkutools.training.estimators.moments import Moments as Moments


@dataclass
class PassLikelihood:
    """The total log likelihood and frames of the aligned utterances, and the names of those that failed."""

    log_likelihood: float = 0.0
    frames: int = 0
    utterances: int = 0
    skipped: list[str] = field(default_factory=list)
    # Each utterance's name and log likelihood per frame, which is -inf with no path. Shards do not keep these.
    scores: list[tuple[str, float]] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def of(cls, batch: Batch, log_likelihood: Floats) -> PassLikelihood:
        """The totals for a batch, from each utterance's log likelihood and the Jacobian of any mapping."""
        found, lengths = np.isfinite(log_likelihood), np.diff(batch.starts)
        if batch.log_jacobians is not None:
            log_likelihood = log_likelihood + lengths * batch.log_jacobians
        names = [source.name for source in batch.sources]
        return cls(
            log_likelihood=float(log_likelihood[found].sum()),
            frames=int(lengths[found].sum()),
            utterances=len(batch),
            skipped=[batch.sources[u].path for u in np.flatnonzero(~found).tolist()],
            scores=list(zip(names, (log_likelihood / np.maximum(lengths, 1)).tolist(), strict=True)),
        )

    def add(self, other: PassLikelihood) -> None:
        """Add the totals of further utterances."""
        self.log_likelihood += other.log_likelihood
        self.frames += other.frames
        self.utterances += other.utterances
        self.skipped += other.skipped
        self.scores += other.scores

    @property
    def per_frame(self) -> float:
        """The average log likelihood of a frame."""
        return self.log_likelihood / self.frames

    def of_raw_features(self, hmms: HmmSet) -> PassLikelihood:
        """The totals with the Jacobian of the set's input transform added, as HERest prints them."""
        if hmms.input_transform is None:
            return self
        jacobian = hmms.input_transform.log_det / 2
        scores = [(name, score + jacobian) for name, score in self.scores]
        return replace(self, log_likelihood=self.log_likelihood + jacobian * self.frames, scores=scores)

    def report_skipped(self) -> None:
        """Name and count the utterances that could not be aligned. It is an error if all failed."""
        remedy = "check that the transcripts fit the recordings and are not too long for them, or widen -t"
        report_skipped(self.skipped, self.utterances, remedy)


@dataclass
class Statistics:
    """The Baum-Welch statistics of a model set: Gaussian moments, transition counts and examples of each model."""

    moments: Moments  # a row for each component
    transitions: Floats  # counts, laid out as Topology.matrices
    examples: Ints  # (models,) how often each occurred in an aligned transcript
    fit: PassLikelihood

    @classmethod
    def of(
        cls, batch: Batch, chains: Sequence[Ints], found: Occupancies, frames: Floats, components: int, models: int
    ) -> Statistics:
        """Accumulate `frames`, which are the batch's or their stereo twins, under an alignment of the batch."""
        moments = Moments.zeros(components, frames.shape[1])
        moments.accumulate(frames, found.frame, found.component, found.weight)
        used = [chain for chain, aligned in zip(chains, found.aligned, strict=True) if aligned]
        examples = np.bincount(np.concatenate([np.empty(0, np.int64), *used]), minlength=models)
        return cls(moments, found.transitions, examples, PassLikelihood.of(batch, found.log_likelihood))

    def add(self, other: Statistics) -> None:
        """Add the statistics of another batch."""
        self.moments.add(other.moments)
        self.transitions += other.transitions
        self.examples += other.examples
        self.fit.add(other.fit)


def total[Summable](parts: Iterable[Summable]) -> Summable:
    """Add up, in order, anything that has an `add` method."""
    rest = iter(parts)
    result = next(rest)
    for part in rest:
        result.add(part)  # type: ignore[attr-defined]
    return result
