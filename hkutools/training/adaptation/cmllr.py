"""Estimates the transforms that act on the features: CMLLR (fMLLR) and MLLRCOV (Gales, 1998)."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.search.trellis.forward_backward import Occupancies
from hkutools.training.adaptation.estimator import Form, TransformEstimate, TransformEstimator, TransformStatistics
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.baum_welch.update import pooled
from hkutools.training.estimators.affine import (
    CmllrStatistics,
    Gaussians,
    coefficients,
    estimate_cmllr,
    free_coefficients,
)


class CmllrEstimator(TransformEstimator):
    """Estimates CMLLR, which scores A o + b; or MLLRCOV, which scores A (o - μ) against a mean of zero."""

    def sums(self, frames: Floats, occupancies: Occupancies) -> TransformStatistics:
        """Accumulate each component's moments, and each base class's CMLLR statistics."""
        affine = CmllrStatistics.zeros(len(self.leaves), self.blocks)
        gaussians = Gaussians(self.means, self.precisions, self.tree.classes)
        affine.add_aligned(frames, occupancies, gaussians)
        return TransformStatistics(self._moments(frames, occupancies), affine)

    def transform(self, sums: TransformStatistics) -> TransformEstimate:
        """Estimate the transform by row-by-row updates, at each node that has enough data."""
        assert sums.affine is not None
        occupancy, grams, targets = (
            self._upwards(pooled(values, self.leaves, len(self.parents)))
            for values in (sums.affine.occupancy, sums.affine.grams, sums.affine.targets)
        )
        if self.settings.kind == "MLLRCOV":
            grams += self._centring(sums.moments)
            targets[:] = 0.0
        size = sum(self.blocks)
        identity = coefficients(np.eye(size), 0.0, self.blocks)
        diagonal = free_coefficients(self.blocks, (1,) * size, self.settings.offset)

        def solve(node: int, form: Form, inherited: Floats) -> Floats | None:
            start: Floats | None = identity + inherited
            own = CmllrStatistics(self.blocks, occupancy[[node]], grams[[node]], targets[[node]])
            if self.priors is not None:
                own.grams += self.priors[node]
                own.targets += np.einsum("dij,dj->di", self.priors[node], identity + inherited)
            elif form is self.forms[0]:
                # As HERest starts. That matters, as ten sweeps do not converge.
                start = estimate_cmllr(own, 0, identity, diagonal & form.free, sweeps=1)
            solved = None if start is None else estimate_cmllr(own, 0, start, form.free, self.settings.sweeps)
            return None if solved is None else solved - identity

        return self._cut(occupancy, solve)

    def _centring(self, moments: Moments) -> Floats:
        """The correction that turns each node's G of the frames into that of their offsets from the means.

        About any centre, a Gaussian's scatter is that about its frames' own average, plus the square of the gap.
        """
        rows = np.flatnonzero(moments.occupancy)
        occupancy = moments.occupancy[rows]
        averages = moments.first[rows] / occupancy[:, None]
        no_targets = np.zeros_like(averages)
        from_means = self._over_gaussians(rows, averages - self.means[rows], occupancy, no_targets)
        from_zero = self._over_gaussians(rows, averages, occupancy, no_targets)
        return self._upwards(from_means.grams - from_zero.grams)

    def _prior_grams(self, weights: Floats) -> Floats:
        """The prior's G at each leaf. Unlike means, frames also spread by the Gaussians' variances."""
        grams = super()._prior_grams(weights)
        for leaf in np.unique(self.leaf_of).tolist():
            own = self.leaf_of == leaf
            spread = (self.precisions[own] * weights[own, None]).T @ (1 / self.precisions[own])
            np.einsum("dii->di", grams[leaf])[:] += coefficients(spread, 0.0, self.blocks)
        return grams
