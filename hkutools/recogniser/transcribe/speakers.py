"""Speaker adaptation within one recording: online speaker clustering, with an fMLLR (CMLLR) transform for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.features import Features
from hkutools.formats.transforms.xform import Linear
from hkutools.model.hmmset import HmmSet
from hkutools.recogniser.transcribe.passes import transformed
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.adaptation.estimator import MllrSettings, TransformStatistics
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.estimators.affine import CmllrStatistics, Gaussians, coefficients

# One full matrix, from however few frames. A prior that is worth 500 frames smooths it towards the identity.
_FMLLR_SETTINGS = MllrSettings("full", min_frames=0, prior=500, kind="CMLLR")
_MOST_CLUSTERS = 8


class FmllrEstimator:
    """Estimates a global fMLLR transform (Gales, 1998) for a model set. Threads may share it."""

    def __init__(self, hmms: HmmSet, acoustics: Acoustics, beam: Beam, iterations: int) -> None:
        self.iterations = iterations  # how many times to align and then estimate the transform
        self._logical = hmms.logical
        self._acoustics = acoustics
        self._beam = beam
        self._estimator = CmllrEstimator(hmms, build_tree(hmms, 1), _FMLLR_SETTINGS)
        self._gaussians = Gaussians(self._estimator.means, self._estimator.precisions, self._estimator.tree.classes)

    def pooled(self, parts: Sequence[CmllrStatistics]) -> CmllrStatistics:
        """Add up the statistics of several utterances."""
        total = CmllrStatistics.zeros(1, self._estimator.blocks)
        for part in parts:
            total.add(part)
        return total

    def sums(self, features: Features, models: Sequence[str], transform: Linear | None) -> CmllrStatistics:
        """Accumulate an utterance's statistics, from the alignment of its transformed features with these models."""
        sums = self.pooled([])
        chain = np.array([self._logical[name] for name in models], np.int64)
        frames = transformed(transform, features.data)
        found = forward_backward(self._acoustics, frames, np.array([0, len(frames)]), [chain], self._beam)
        sums.add_aligned(features.data, found, self._gaussians)
        return sums

    def transform(self, sums: CmllrStatistics) -> Linear | None:
        """Estimate the transform from the statistics; None if they are empty."""
        # CMLLR needs only its own statistics, so the Gaussians' moments are left empty.
        parts = self._estimator.transform(TransformStatistics(Moments.zeros(0, 0), sums)).transform.parts
        return parts[0] if parts else None


def gain(sums: CmllrStatistics, transform: Linear) -> float:
    """The gain in log likelihood per frame that a transform brings, by fMLLR's auxiliary function.

    With w_i for row i of the transform, that is log |A| + sum_i (w_i k_i' - w_i G_i w_i' / 2) / frames (Gales, 1998).
    `sums.grams` holds the matrices G_i, and `sums.targets` the vectors k_i.
    """

    def auxiliary(matrix: Floats, offset: Floats | float) -> float:
        rows = coefficients(matrix, offset, sums.blocks)
        squares = np.einsum("di,di", rows, np.einsum("dij,dj->di", sums.grams[0], rows))
        return float(np.linalg.slogdet(matrix)[1] + ((rows * sums.targets[0]).sum() - squares / 2) / frames)

    frames = max(float(sums.occupancy[0]), 1.0)
    offset = 0.0 if transform.offset is None else transform.offset
    return auxiliary(transform.matrix, offset) - auxiliary(np.eye(len(transform.matrix)), 0.0)


@dataclass(eq=False)
class SpeakerCluster:
    """The pooled statistics of utterances that seem to have one speaker, and their fMLLR transform."""

    sums: CmllrStatistics
    transform: Linear | None = None


class SpeakerClusters:
    """The speaker clusters of one recording. Only the most recent are kept, so that memory is bounded."""

    def __init__(self, fmllr: FmllrEstimator) -> None:
        self._fmllr = fmllr
        self._known: list[SpeakerCluster] = []

    def match(self, sums: CmllrStatistics) -> SpeakerCluster | None:
        """The cluster whose transform raises an utterance's likelihood most; None if none raises it."""
        gains = {cluster: gain(sums, cluster.transform) for cluster in self._known if cluster.transform}
        best = max(gains, key=gains.__getitem__, default=None)
        return best if best is not None and gains[best] > 0 else None

    def transform_for(self, sums: CmllrStatistics) -> Linear | None:
        """Estimate a transform for an utterance that has only begun, without adding it to a cluster."""
        cluster = self.match(sums)
        return self._fmllr.transform(sums if cluster is None else self._fmllr.pooled([cluster.sums, sums]))

    def add(self, sums: CmllrStatistics) -> SpeakerCluster:
        """Add an utterance to its best cluster or to a new one, and estimate that cluster's transform again."""
        cluster = self.match(sums) or SpeakerCluster(self._fmllr.pooled([]))
        cluster.sums.add(sums)
        cluster.transform = self._fmllr.transform(cluster.sums)
        self._known = [*(other for other in self._known if other is not cluster), cluster][-_MOST_CLUSTERS:]
        return cluster

    def revise(self, changes: Sequence[tuple[SpeakerCluster, CmllrStatistics, CmllrStatistics]]) -> None:
        """Replace utterances' statistics, each given as (cluster, old, new), and estimate the transforms again."""
        for cluster, old, new in changes:
            cluster.sums.add(CmllrStatistics(old.blocks, -old.occupancy, -old.grams, -old.targets))
            cluster.sums.add(new)
        for cluster in {cluster for cluster, _, _ in changes}:
            cluster.transform = self._fmllr.transform(cluster.sums)
