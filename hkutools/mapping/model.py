"""The mapping: a GMM for each environment class, and a bias for each of its components."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch, Expectation
from hkutools.errors import HkuError
from hkutools.mapping.labelling import label_utterances
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.model.scorer import Mixtures, mixtures, score_frames


@dataclass(frozen=True)
class Environments:
    """Class e owns components start[e]:start[e + 1]."""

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
        """Tells these classes from any others, in any process."""
        arrays = self.start, self.weights, self.means, self.variances
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def components(self, environment: int) -> slice:
        """The rows that belong to one class."""
        return slice(self.start[environment], self.start[environment + 1])

    def posteriors(self, environment: int, frames: Floats) -> Floats:
        """p(k|y,e) for each frame (Wu, Huo and Zhu, 2005, Eq. 2)."""
        return score_frames(self.table, environment, frames)[1]


class Share(NamedTuple):
    """The frames of a batch that belong to one class."""

    environment: int
    rows: Ints
    weights: Floats  # (rows, components of the class) how much of each bias each frame gets


@dataclass(frozen=True)
class Mapping:
    """The environment classes, and a bias for each of their Gaussians."""

    kind: Kind
    environments: Environments
    biases: Floats  # (components, size)
    soft: bool = True  # the posterior-weighted sum of biases (Eq. 1), or the likeliest one alone (Eq. 3)
    path: str = "the mapping"
    exact_labels: bool = False  # score every class on every frame

    @property
    def expectation(self) -> Expectation:
        """The features that it was made for."""
        return Expectation(self.kind, self.biases.shape[1], self.path)

    def check_models(self, hmms: HmmSet) -> None:
        """Stop unless the models describe the same features."""
        if (self.kind.minus("CK"), self.biases.shape[1]) != (hmms.kind.minus("CK"), hmms.size):
            raise HkuError(
                f"the mapping was made for {self.kind} with {self.biases.shape[1]} values, but {hmms.source} has"
                f" {hmms.kind} with {hmms.size}; run env-cluster on the features that the models use",
                self.path,
            )

    def labels(self, batch: Batch) -> Ints:
        """Each utterance's likeliest class, worked out on the first pass only."""
        key = (self.environments.digest, self.exact_labels)
        if key not in batch.memo:
            batch.memo[key] = label_utterances(self.environments.table, batch.frames, batch.starts, self.exact_labels)
        labels: Ints = batch.memo[key]
        return labels

    def bias_weights(self, environment: int, frames: Floats) -> Floats:
        """(frames, components): the mapping adds this times the class's biases."""
        posteriors = self.environments.posteriors(environment, frames)
        return posteriors if self.soft else np.eye(posteriors.shape[1], dtype=np.float32)[posteriors.argmax(axis=1)]

    def shares(self, batch: Batch) -> Iterator[Share]:
        """For each class in the batch, its frames and their weights for its biases."""
        labels = np.repeat(self.labels(batch), np.diff(batch.starts))
        for environment in np.unique(self.labels(batch)).tolist():
            rows = np.flatnonzero(labels == environment)
            yield Share(environment, rows, self.bias_weights(environment, batch.frames[rows]))

    def shift(self, environment: int, weights: Floats) -> Floats:
        """What the mapping adds to frames with these `bias_weights`."""
        return weights @ self.biases[self.environments.components(environment)].astype(np.float32)

    def apply(self, batch: Batch, shares: list[Share] | None = None) -> Batch:
        """The batch with compensated frames."""
        frames = batch.frames.copy()
        for share in self.shares(batch) if shares is None else shares:
            frames[share.rows] += self.shift(share.environment, share.weights)
        return replace(batch, frames=frames)
