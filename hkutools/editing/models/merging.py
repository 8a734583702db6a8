"""Shrink a mixture by merging its closest components (MD)."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats
from hkutools.editing.models.occupancy import state_gaussians
from hkutools.errors import HkuError
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.parts import Part, gaussian_rows, new_gaussian

# The work grows as the cube of this.
MAX_MERGED = 2048


def mix_down(state: Part, count: int) -> None:
    """Drop a state's defunct components, then merge the pair that loses least likelihood until `count` are left."""
    _drop_defunct(state)
    if len(state.children) <= count:
        return
    if count == 1:
        means, variances = state_gaussians([state])
        state.values, state.children = np.ones(1), [new_gaussian(means[0], variances[0])]
        return
    if len(state.children) > MAX_MERGED:
        raise HkuError(f"a state has {len(state.children)} components; the limit for merging is {MAX_MERGED}")
    mixture = _Mixture(state)
    while len(state.children) > count:
        mixture.merge_closest()
    state.values = mixture.weights[:count]


def _drop_defunct(state: Part) -> None:
    """The last component takes the place of each that goes."""
    weights, gaussians = state.values.tolist(), state.children
    index = 0
    while index < len(weights):
        if weights[index] > MIN_WEIGHT:
            index += 1
            continue
        weights[index], gaussians[index] = weights[-1], gaussians[-1]
        del weights[-1], gaussians[-1]
    state.values = np.array(weights)


class _Mixture:
    """A state's components as arrays, of which as many rows are in use as the state has children."""

    def __init__(self, state: Part) -> None:
        self.gaussians = state.children
        self.weights = state.values.copy()
        self.means, self.variances = gaussian_rows(state.children)
        self.widths = np.log(self.variances).sum(axis=1)
        self.losses = np.array([self._losses(index) for index in range(len(self.weights))])

    def merge_closest(self) -> None:
        last = len(self.gaussians) - 1
        kept, gone = sorted(divmod(int(self.losses[: last + 1, : last + 1].argmin()), last + 1))
        weights, means, variances = self._merged(kept, slice(gone, gone + 1))
        self.weights[kept], self.means[kept], self.variances[kept] = weights[0], means[0], variances[0]
        self.widths[kept] = np.log(variances).sum()
        self.gaussians[kept] = new_gaussian(means[0], variances[0])
        for rows in (self.weights, self.means, self.variances, self.widths, self.losses, self.losses.T):
            rows[gone] = rows[last]
        self.gaussians[gone] = self.gaussians[last]
        del self.gaussians[last]
        self.losses[kept, :last] = self.losses[:last, kept] = self._losses(kept)

    def _merged(self, index: int, others: slice) -> tuple[Floats, Floats, Floats]:
        """The weight, mean and variance of one component joined with each of the others."""
        weights = self.weights[index] + self.weights[others]
        share = (self.weights[others] / weights)[:, None]
        apart = self.means[others] - self.means[index]
        variances = (1 - share) * (self.variances[index] + share * apart**2) + share * self.variances[others]
        return weights, self.means[index] + share * apart, variances

    def _losses(self, index: int) -> Floats:
        """(components,) twice the log likelihood that is lost by merging `index` with each."""
        live = slice(len(self.gaussians))
        weights, _, variances = self._merged(index, live)
        before = self.weights[live] * self.widths[live]
        losses: Floats = weights * np.log(variances).sum(axis=1) - before - before[index]
        losses[index] = np.inf
        return losses
