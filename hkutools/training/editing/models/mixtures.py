"""Mixes up: grows mixtures by splitting their heaviest components (HHEd's MU), or sizes them by occupancy (PS)."""

import heapq
from collections.abc import Iterable, Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.hmmset import MAX_COMPONENTS, MIN_WEIGHT
from hkutools.model.parts import LinkedSet, Part, check_growth, gaussian_rows, new_gaussian
from hkutools.training.editing.models.merging import mix_down
from hkutools.training.editing.models.occupancy import Occupancies

# The halves move this many standard deviations each way (Young et al., 2009, HHEd's MU).
PERTURBATION = 0.2
# A Gaussian whose gconst lies this many standard deviations below the set's mean is split last.
NARROW = 4.0
_LAST = 5000  # such a Gaussian counts as having been split this often


class Splitter:
    """Runs MU commands. Scripts may have one for each state, so the set's gconsts are kept from one to the next."""

    def __init__(self, linked: LinkedSet) -> None:
        self.linked = linked
        self.log_determinants: Floats | None = None

    def forget(self) -> None:
        """Drop the cached gconsts. Call this when anything else has changed the set."""
        self.log_determinants = None

    def mix_up(self, states: Sequence[Part], count: int, relative: bool) -> None:
        """Give each state `count` live components, or with `relative` that many more than it has, live or defunct."""
        targets = [count + len(state.values) * relative for state in states]
        splits = _plan_splits(self.linked, states, targets)
        if self.log_determinants is None:
            self.log_determinants = _log_determinants(self.linked.states())
        too_narrow = float(self.log_determinants.mean() - NARROW * self.log_determinants.std() - 1e-9)
        shared = any(gaussian.name for state in states for gaussian in state.children)
        added = [
            log_determinant
            for state, n in zip(states, splits, strict=True)
            if n
            for log_determinant in _split(state, n, too_narrow)
        ]
        self.log_determinants = None if shared else np.append(self.log_determinants, added)


def resize_by_occupancy(
    linked: LinkedSet, occupancies: Occupancies, average: float, power: float, steps: float
) -> None:
    """Give the states `average` components each, in proportion to a power of their occupancies.

    With `steps` above 1, a mixture grows only by that root of the factor that it is to grow by.
    """
    states = linked.states()
    shares = np.maximum(occupancies.of(states), 1e-30) ** power
    targets = np.maximum(np.floor(average * shares / shares.mean() + 0.5), 1)
    present = np.array([len(state.children) for state in states])
    partway = np.maximum(np.floor(present * (targets / present) ** (1 / steps) + 0.5), present + 1)
    counts = np.where(targets > present, partway, targets).astype(int).tolist()
    mix_down(states, counts)
    for state, splits in zip(states, _plan_splits(linked, states, counts), strict=True):
        if splits:
            _split(state, splits, too_narrow=-np.inf)


def _plan_splits(linked: LinkedSet, states: Sequence[Part], targets: Sequence[int]) -> list[int]:
    """How many splits bring each state to its target."""
    if max(targets) > MAX_COMPONENTS:
        raise HkuError(f"a state would have {max(targets)} components; the limit is {MAX_COMPONENTS}")
    splits = [max(n - int((state.values > MIN_WEIGHT).sum()), 0) for state, n in zip(states, targets, strict=True)]
    linked.n_gaussians += sum(splits)
    check_growth(linked.n_gaussians)
    return splits


def _log_determinants(states: Iterable[Part]) -> Floats:
    """The log determinant of each live Gaussian, which is its gconst less a constant."""
    pairs = (pair for state in states for pair in zip(state.children, state.values, strict=True))
    live = dict.fromkeys(gaussian for gaussian, weight in pairs if weight > MIN_WEIGHT)
    return np.log(np.array([gaussian.children[1].values for gaussian in live])).sum(axis=1)


def _split(state: Part, times: int, too_narrow: float) -> list[float]:
    """Split a state's components, `times` in all. Returns the log determinants of the added Gaussians."""
    weights, gaussians = state.values.tolist(), state.children
    means, variances = gaussian_rows(gaussians)
    log_determinants = np.log(variances).sum(axis=1).tolist()
    steps = PERTURBATION * np.sqrt(variances)
    defunct = [index for index, weight in enumerate(weights) if weight <= MIN_WEIGHT][::-1]
    # Those split least often come first, so that the splits are spread evenly; then the heaviest.
    queue = [
        (_LAST * (log_determinants[index] < too_narrow), -weight, index)
        for index, weight in enumerate(weights)
        if weight > MIN_WEIGHT
    ]
    heapq.heapify(queue)
    halves: dict[int, tuple[Floats, int]] = {}  # for each place that has one, its mean and the Gaussian that it is from
    added = []
    for _ in range(times):
        splits, _, index = heapq.heappop(queue)
        other = defunct.pop() if defunct else len(weights)
        if other == len(weights):
            weights.append(0.0)
            gaussians.append(gaussians[index])
        mean, origin = halves.get(index) or (means[index], index)
        added.append(log_determinants[origin])
        weights[index] = weights[other] = weights[index] / 2
        for place, moved in ((index, mean + steps[origin]), (other, mean - steps[origin])):
            halves[place] = moved, origin
            heapq.heappush(queue, (splits + 1, -weights[place], place))
    for place, (mean, origin) in halves.items():
        gaussians[place] = new_gaussian(mean, variances[origin])
    state.values = np.array(weights)
    return added
