"""A stochastic vector mapping: for each environment class a GMM, a bias for each Gaussian, and perhaps a matrix."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch, FeatureSpec
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.model.scorer import Mixtures, mixtures, score_frames
from hkutools.training.mapping.labelling import label_utterances

LARGEST_ENTRY = 1e8  # the limit on a matrix's entries, so that its products with features stay finite


@dataclass(frozen=True)
class Environments:
    """The GMMs of the environment classes. Class e owns the components start[e]:start[e + 1]."""

    start: Ints
    weights: Floats  # (components,)
    means: Floats  # (components, size)
    variances: Floats  # (components, size)

    def __len__(self) -> int:
        return len(self.start) - 1

    @cached_property
    def table(self) -> Mixtures:
        """The mixtures in the scorer's layout."""
        return mixtures(self.start, self.weights, self.means, self.variances)

    @cached_property
    def digest(self) -> bytes:
        """A hash of the GMMs, which identifies them in any process."""
        arrays = self.start, self.weights, self.means, self.variances
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def components(self, environment: int) -> slice:
        """Return the rows that belong to one class."""
        return slice(self.start[environment], self.start[environment + 1])

    def posteriors(self, environment: int, frames: Floats) -> Floats:
        """Compute the component posteriors p(k|y,e) of each frame (Wu, Huo and Zhu, 2005, Eq. 2)."""
        return score_frames(self.table, environment, frames)[1]


class ClassFrames(NamedTuple):
    """The frames of a batch that belong to one class."""

    environment: int
    rows: Ints
    weights: Floats  # (rows, components of the class) how much of each bias each frame gets


@dataclass(frozen=True)
class Mapping:
    """The environment classes, a bias for each of their Gaussians, and perhaps a matrix for each class."""

    kind: Kind
    environments: Environments
    biases: Floats  # (components, size)
    soft: bool = True  # the posterior-weighted sum of biases (Eq. 1), or the likeliest one alone (Eq. 3)
    path: str = "the mapping"
    exact_labels: bool = False  # score every class on every frame
    matrices: Floats | None = None  # (classes, size, size) each multiplies its class's frames, before the biases

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return int(self.biases.shape[1])

    @property
    def class_matrices(self) -> Floats:
        """Each class's matrix, which is a new identity if the mapping has none."""
        return np.tile(np.eye(self.size), (len(self.environments), 1, 1)) if self.matrices is None else self.matrices

    @property
    def feature_spec(self) -> FeatureSpec:
        """The kind and size of the features that the mapping was made for."""
        return FeatureSpec(self.kind, self.size, self.path)

    def check_models(self, hmms: HmmSet) -> None:
        """Raise an error unless the models describe the same features."""
        if (self.kind.minus("CK"), self.size) != (hmms.kind.minus("CK"), hmms.size):
            raise HkuError(
                f"the mapping was made for {self.kind} with {self.size} values, but {hmms.source} has"
                f" {hmms.kind} with {hmms.size}; run env-cluster on the features that the models use",
                self.path,
            )

    def labels(self, batch: Batch) -> Ints:
        """Return each utterance's likeliest class. It is computed on the first pass only."""
        key = (self.environments.digest, self.exact_labels)
        if key not in batch.memo:
            batch.memo[key] = label_utterances(self.environments.table, batch.frames, batch.starts, self.exact_labels)
        labels: Ints = batch.memo[key]
        return labels

    def bias_weights(self, environment: int, frames: Floats) -> Floats:
        """Return the weight of each of the class's biases in each frame, as (frames, components)."""
        posteriors = self.environments.posteriors(environment, frames)
        return posteriors if self.soft else np.eye(posteriors.shape[1], dtype=np.float32)[posteriors.argmax(axis=1)]

    def by_class(self, batch: Batch) -> Iterator[ClassFrames]:
        """Yield, for each class in the batch, its frames and their weights for its biases."""
        labels = np.repeat(self.labels(batch), np.diff(batch.starts))
        for environment in np.unique(self.labels(batch)).tolist():
            rows = np.flatnonzero(labels == environment)
            yield ClassFrames(environment, rows, self.bias_weights(environment, batch.frames[rows]))

    def shift(self, environment: int, weights: Floats) -> Floats:
        """Return the offset that the mapping adds to frames with these `bias_weights`."""
        return weights @ self.biases[self.environments.components(environment)].astype(np.float32)

    def multiplied(self, environment: int, frames: Floats) -> Floats:
        """Apply one class's matrix, if it has one, to `frames`."""
        return frames if self.matrices is None else frames @ self.matrices[environment].T.astype(np.float32)

    def mapped(self, environment: int, frames: Floats, weights: Floats) -> Floats:
        """Compensate one class's `frames`, whose `bias_weights` are `weights`."""
        return self.multiplied(environment, frames) + self.shift(environment, weights)

    def apply(self, batch: Batch, by_class: list[ClassFrames] | None = None) -> Batch:
        """Return the batch with compensated frames."""
        frames = batch.frames.copy()
        for group in self.by_class(batch) if by_class is None else by_class:
            frames[group.rows] = self.mapped(group.environment, frames[group.rows], group.weights)
        if self.matrices is None:
            return replace(batch, frames=frames)
        return replace(batch, frames=frames, log_jacobians=np.linalg.slogdet(self.matrices)[1][self.labels(batch)])
