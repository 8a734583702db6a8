"""Grow mixtures by splitting their heaviest components (MU)."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.hmmset import MAX_COMPONENTS, MIN_WEIGHT
from hkutools.model.parts import LinkedSet, Part, check_growth, walk

# The halves move this many standard deviations each way (Young et al., 2009, HHEd's MU).
PERTURBATION = 0.2
# A Gaussian whose gconst lies this many standard deviations below the set's mean is split last.
NARROW = 4.0
_LAST = 5000


class Splitter:
    """Runs MU commands. Scripts may have one for each state, so the set's gconsts are kept from one to the next."""

    def __init__(self, linked: LinkedSet) -> None:
        self.linked = linked
        self.widths: Floats | None = None

    def forget(self) -> None:
        """Call this when anything else has changed the set."""
        self.widths = None

    def mix_up(self, states: Sequence[Part], count: int, relative: bool) -> None:
        """Give each state `count` live components, or with `relative` that many more than it has, live or defunct."""
        targets = [count + len(state.values) * relative for state in states]
        if max(targets) > MAX_COMPONENTS:
            raise HkuError(f"a state would have {max(targets)} components; the limit is {MAX_COMPONENTS}")
        splits = [max(n - int((state.values > MIN_WEIGHT).sum()), 0) for state, n in zip(states, targets, strict=True)]
        self.linked.n_gaussians += sum(splits)
        check_growth(self.linked.n_gaussians)
        if self.widths is None:
            self.widths = _widths(part for part in walk(self.linked.physical()) if part.type == "s")
        too_narrow = self.widths.mean() - NARROW * self.widths.std() - 1e-9
        shared = any(gaussian.name for state in states for gaussian in state.children)
        added = [width for state, n in zip(states, splits, strict=True) if n for width in _split(state, n, too_narrow)]
        self.widths = None if shared else np.append(self.widths, added)


def _widths(states: Iterable[Part]) -> Floats:
    """The log determinant of each live Gaussian, which is its gconst less a constant."""
    pairs = (pair for state in states for pair in zip(state.children, state.values, strict=True))
    live = dict.fromkeys(gaussian for gaussian, weight in pairs if weight > MIN_WEIGHT)
    return np.log(np.array([gaussian.children[1].values for gaussian in live])).sum(axis=1)


def _split(state: Part, times: int, too_narrow: float) -> list[float]:
    """Returns the widths of the added Gaussians."""
    added = []
    weights, gaussians = state.values.tolist(), state.children
    defunct = [index for index, weight in enumerate(weights) if weight <= MIN_WEIGHT][::-1]
    # Those split least often come first, so that the splits are spread evenly; then the heaviest.
    queue = [
        (_LAST * int(np.log(gaussians[index].children[1].values).sum() < too_narrow), -weight, index)
        for index, weight in enumerate(weights)
        if weight > MIN_WEIGHT
    ]
    heapq.heapify(queue)
    for _ in range(times):
        splits, _, index = heapq.heappop(queue)
        other = defunct.pop() if defunct else len(weights)
        if other == len(weights):
            weights.append(0.0)
            gaussians.append(gaussians[index])
        mean, variance = (child.values for child in gaussians[index].children)
        added.append(float(np.log(variance).sum()))
        step = PERTURBATION * np.sqrt(variance)
        weights[index] = weights[other] = weights[index] / 2
        for place, moved in ((index, mean + step), (other, mean - step)):
            gaussians[place] = Part("m", children=[Part("u", moved), Part("v", variance)])
            heapq.heappush(queue, (splits + 1, -weights[place], place))
    state.values = np.array(weights)
    return added
