"""Estimates MLLR transforms of the means, and diagonal scales of the variances (Young et al., 2009, chapter 9)."""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.transforms.xform import Linear, Transform
from hkutools.search.trellis.forward_backward import Occupancies
from hkutools.training.adaptation.estimator import (
    OFFSET_PRIOR,
    Form,
    TransformEstimate,
    TransformEstimator,
    TransformStatistics,
)
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.estimators.affine import free_inverses

_MIN_SCALE = 0.01


class MllrEstimator(TransformEstimator):
    """Estimates MLLRMEAN, followed by MLLRVAR if the settings ask for it."""

    def sums(self, frames: Floats, occupancies: Occupancies) -> TransformStatistics:
        """Accumulate each component's moments."""
        return TransformStatistics(self._moments(frames, occupancies))

    def transform(self, sums: TransformStatistics) -> TransformEstimate:
        """Estimate the transform of the means; or that of the variances, with the other as its parent."""
        moments = sums.moments
        rows = np.flatnonzero(moments.occupancy)
        estimate = self.estimate(rows, moments.occupancy[rows], moments.first[rows])
        return estimate._replace(transform=self._scales(moments, estimate)) if self.settings.variances else estimate

    def estimate(self, rows: Ints, occupancy: Floats, first: Floats) -> TransformEstimate:
        """The transform of the means, from the sums of 1 and x of the components `rows`."""
        means = self.means[rows]
        sums = self._over_gaussians(rows, means, occupancy, first - occupancy[:, None] * means)
        grams, targets = self._upwards(sums.grams), self._upwards(sums.targets)
        seen = self._node_sums(rows, np.minimum(occupancy, 1))

        def solve(node: int, form: Form, start: Floats) -> Floats | None:
            if self.priors is None and seen[node] < form.unknowns:
                return None
            system = grams[node] if self.priors is None else grams[node] + self.priors[node]
            if (inverses := free_inverses(system, form.free)) is None:
                return None
            residual = targets[node] - np.einsum("dij,dj->di", grams[node], start)
            return np.add(start, np.einsum("dij,dj->di", inverses, residual))

        return self._cut(self._node_sums(rows, occupancy), solve)

    def _scales(self, moments: Moments, estimate: TransformEstimate) -> Transform:
        """A scale of the variances for each node with a transform, from all its Gaussians under that transform."""
        of_means, prior = estimate.transform, OFFSET_PRIOR * self.settings.prior
        parts = []
        for node, part in zip(estimate.nodes, of_means.parts, strict=True):
            rows = np.flatnonzero(np.isin(self.leaf_of, self.tree.below(node)) & (moments.occupancy > 0))
            own = moments.of(rows)
            ratios = own.scatter(part(self.means[rows])) * self.precisions[rows]
            scale = np.maximum((ratios.sum(axis=0) + prior) / (own.occupancy.sum() + prior), _MIN_SCALE)
            parts.append(Linear(np.diag(scale), None, (1,) * len(scale)))
        return replace(of_means, kind="MLLRVAR", parts=parts, parent=of_means)
