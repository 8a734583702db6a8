"""A GMM for each class of utterances, grown by splitting and refined by EM over the streamed corpus."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.training.baum_welch.statistics import Moments, total
from hkutools.training.mapping.model import Environments

FRAMES_PER_COMPONENT = 20  # a class with less data gets fewer components
_SAMPLE = 300  # frames a component, while the mixture is still growing
_VARIANCE_FLOOR = 0.01


@dataclass(frozen=True)
class _EmPass:
    classes: Environments
    strides: Ints
    centre: Floats


def _batch_moments(job: _EmPass, batch: Batch, classes: Sequence[int]) -> Moments:
    """Accumulate moments about `centre`, which keeps float32 products from cancelling."""
    moments = Moments.zeros(*job.classes.means.shape)
    labels = np.repeat(classes, np.diff(batch.starts))
    for environment in np.unique(classes).tolist():
        frames = batch.frames[np.flatnonzero(labels == environment)[:: job.strides[environment]]]
        posteriors, rows = job.classes.posteriors(environment, frames), job.classes.components(environment)
        frames -= job.centre
        moments.occupancy[rows] = posteriors.sum(axis=0, dtype=np.float64)
        moments.first[rows] = posteriors.T @ frames
        moments.second[rows] = posteriors.T @ (frames * frames)
    return moments


@dataclass(frozen=True)
class GmmTrainer:
    """Trains a Gaussian mixture for each class of a corpus's utterances."""

    corpus: Corpus
    lengths: Ints  # (utterances,) in frames
    mean: Floats  # the global mean of the corpus
    variance: Floats

    def grow(self, labels: Ints, components: int) -> Environments:
        """Train from a flat start, doubling each mixture until it has `components`."""
        frames = np.bincount(labels, self.lengths)
        count = len(frames)
        targets = np.clip(frames // FRAMES_PER_COMPONENT, 1, components).astype(int)
        flat = np.tile(self.mean, (count, 1)), np.tile(self.variance, (count, 1))
        classes = self.refine(Environments(np.arange(count + 1), np.ones(count), *flat), labels, 1, sample=True)
        while (np.diff(classes.start) < targets).any():
            classes = self.refine(_split(classes, targets), labels, 4, sample=True)
        return self.refine(classes, labels, 2)

    def refine(self, classes: Environments, labels: Ints, iterations: int, sample: bool = False) -> Environments:
        """Make EM passes, with each utterance in the class of its label; with `sample`, on some of the frames."""
        sizes = np.diff(classes.start)
        frames = np.bincount(labels, self.lengths, len(classes))
        strides = np.maximum(1, frames // (sizes * _SAMPLE) * sample).astype(int)
        owner, centre = np.repeat(np.arange(len(classes)), sizes), self.mean.astype(np.float32)
        for _ in range(iterations):
            job = _EmPass(classes, strides, centre)
            moments = total(self.corpus.map_with(_batch_moments, job, "class GMMs", labels.tolist()))
            # A starved component stays where it is, with a weight that lets it recover.
            counts = np.maximum(moments.occupancy, 1.0)
            means = moments.first / counts[:, None]
            variances = np.maximum(moments.second / counts[:, None] - means**2, _VARIANCE_FLOOR * self.variance)
            has_data = (moments.occupancy >= 2)[:, None]
            weights = np.maximum(counts / np.bincount(owner, counts)[owner], 3e-5)
            classes = Environments(
                classes.start,
                weights / np.bincount(owner, weights)[owner],
                np.where(has_data, means + centre, classes.means),
                np.where(has_data, variances, classes.variances),
            )
        return classes


def _split(classes: Environments, targets: Ints) -> Environments:
    """Split each class's heaviest components in two, 0.2 standard deviations to either side."""
    rows, signs, start = [], [], [0]
    for environment, target in enumerate(targets):
        owned = np.arange(classes.start[environment], classes.start[environment + 1])
        order = owned[np.argsort(-classes.weights[owned], kind="stable")]
        count = min(len(owned), target - len(owned))
        rows += [*order, *order[:count]]
        signs += [1] * count + [0] * (len(owned) - count) + [-1] * count
        start.append(len(rows))
    sign, variances = np.array(signs), classes.variances[rows]
    means = classes.means[rows] + 0.2 * sign[:, None] * np.sqrt(variances)
    return Environments(np.array(start), classes.weights[rows] / (1 + abs(sign)), means, variances)
