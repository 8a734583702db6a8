"""Mixes down: shrinks mixtures by merging their closest components (HHEd's MD)."""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.parts import Part, gaussian_rows, new_gaussian
from hkutools.training.editing.models.occupancy import state_gaussians

# The work grows as the cube of this.
MAX_MERGED = 2048
# Components handled at once: few enough for their arrays to stay in the cache.
_BATCH = 512


def mix_down(states: Sequence[Part], counts: Sequence[int]) -> None:
    """Drop defunct components, then merge the pair that loses least likelihood until each state has its count."""
    alike: dict[tuple[int, int], list[Part]] = {}
    for state, count in zip(states, counts, strict=True):
        _drop_defunct(state)
        if len(state.children) > count:
            alike.setdefault((len(state.children), count), []).append(state)
    for (present, count), group in alike.items():
        if count == 1:
            for state, mean, variance in zip(group, *state_gaussians(group), strict=True):
                state.values, state.children = np.ones(1), [new_gaussian(mean, variance)]
            continue
        if present > MAX_MERGED:
            raise HkuError(f"a state has {present} components; the limit for merging is {MAX_MERGED}")
        step = max(1, _BATCH // present)
        for first in range(0, len(group), step):
            _Mixtures(group[first : first + step]).shrink(count)


def _drop_defunct(state: Part) -> None:
    """Remove a state's defunct components. The last component takes the place of each, as in HHEd."""
    weights, gaussians = state.values.tolist(), state.children
    if min(weights) > MIN_WEIGHT:
        return
    index = 0
    while index < len(weights):
        if weights[index] > MIN_WEIGHT:
            index += 1
            continue
        weights[index], gaussians[index] = weights[-1], gaussians[-1]
        del weights[-1], gaussians[-1]
    state.values = np.array(weights)


class _Mixtures:
    """States with equally many components, which shrink in step. The arrays start (states, components)."""

    def __init__(self, states: Sequence[Part]) -> None:
        self.states = states
        self.rows = np.arange(len(states))
        self.weights = np.array([state.values for state in states])
        rows = gaussian_rows(gaussian for state in states for gaussian in state.children)
        self.means, self.variances = (values.reshape(*self.weights.shape, -1) for values in rows)
        self.log_determinants = np.log(self.variances).sum(axis=2)
        present = self.weights.shape[1]
        self.origins = np.tile(np.arange(present), (len(states), 1))  # where each was in its state; -1 once merged
        self.losses = np.full((len(states), present, present), np.inf)
        for index in range(1, present):
            self._update_losses(np.full(len(states), index), among=index)

    def shrink(self, count: int) -> None:
        for present in range(self.weights.shape[1], count, -1):
            self._merge_closest(present)
        for row, state in enumerate(self.states):
            state.values = self.weights[row, :count]
            state.children = [
                state.children[origin] if origin >= 0 else new_gaussian(self.means[row, at], self.variances[row, at])
                for at, origin in enumerate(self.origins[row, :count].tolist())
            ]

    def _merge_closest(self, present: int) -> None:
        """Merge each state's closest pair into its earlier member; the last component fills the gap."""
        rows, last = self.rows, present - 1
        # The table is symmetric, so the first least entry is above the diagonal.
        kept, absorbed = np.divmod(self.losses[:, :present, :present].reshape(len(rows), -1).argmin(axis=1), present)
        weights, means, variances = self._merged(kept, (rows[:, None], absorbed[:, None]))
        self.weights[rows, kept] = weights[:, 0]
        self.means[rows, kept] = means[:, 0]
        self.variances[rows, kept] = variances[:, 0]
        self.log_determinants[rows, kept] = np.log(variances[:, 0]).sum(axis=1)
        self.origins[rows, kept] = -1
        columns = self.losses.transpose(0, 2, 1)
        for table in (
            self.weights,
            self.means,
            self.variances,
            self.log_determinants,
            self.origins,
            self.losses,
            columns,
        ):
            table[rows, absorbed] = table[:, last]
        self._update_losses(kept, among=last)

    def _merged(self, index: Ints, others: tuple[Ints | slice, Ints | slice]) -> tuple[Floats, Floats, Floats]:
        """The weights, means and variances of each state's component `index` joined with each of its `others`."""
        own = self.rows[:, None], index[:, None]
        weights = self.weights[own] + self.weights[others]
        share = (self.weights[others] / weights)[..., None]
        apart = self.means[others] - self.means[own]
        step = share * apart
        variances = (1 - share) * (self.variances[own] + step * apart) + share * self.variances[others]
        return weights, self.means[own] + step, variances

    def _update_losses(self, index: Ints, among: int) -> None:
        """Work out twice the log likelihood that is lost by merging `index` with each of the first `among`."""
        weights, _, variances = self._merged(index, (slice(None), slice(among)))
        before = self.weights * self.log_determinants
        losses = weights * np.log(variances).sum(axis=2) - before[:, :among] - before[self.rows, index][:, None]
        self.losses[self.rows, index, :among] = self.losses[self.rows, :among, index] = losses
        self.losses[self.rows, index, index] = np.inf
