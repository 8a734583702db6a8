"""Data-driven state tying by furthest-neighbour clustering (HHEd's TC and NC), as in Young and Woodland (1994)."""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.parts import Part, gaussian_rows
from hkutools.training.editing.models.occupancy import Occupancies

# The table of distances grows as the square of this.
MAX_STATES = 10_000


def cluster_states(
    states: Sequence[Part], count: int, threshold: float, occupancies: Occupancies, mixtures: bool
) -> list[list[int]]:
    """Join the nearest two clusters while there are more than `count` and they are closer than `threshold`.

    Then each cluster below the minimum occupancy joins its nearest. `mixtures` says whether the set has any, which
    decides the measure of distance. Returns each cluster's positions in `states`.
    """
    if len(states) > MAX_STATES:
        raise HkuError(f"the list has {len(states)} states; the limit is {MAX_STATES}, so cluster each phone by itself")
    clusters = _Clusters(_mixture_distances(states) if mixtures else _gaussian_distances(states))
    while len(clusters.members) > count:
        first = int(clusters.nearest_distance.argmin())
        if not clusters.nearest_distance[first] < np.float32(threshold):
            break
        clusters.join(first, int(clusters.nearest[first]))
    if occupancies.loaded:
        occupancy = occupancies.of(states)
        totals = {index: occupancy[own].sum() for index, own in clusters.members.items()}
        while len(totals) > 1 and totals[sparsest := min(totals, key=totals.__getitem__)] < occupancies.minimum:
            nearest = int(clusters.nearest[sparsest])
            totals[sparsest] += totals.pop(nearest)
            clusters.join(sparsest, nearest)
    return list(clusters.members.values())


class _Clusters:
    """Clusters, each known by one of its items. Two are as far apart as their furthest items."""

    def __init__(self, distances: Floats) -> None:
        self.distances = np.minimum(distances, np.finfo(np.float32).max, out=distances)
        np.fill_diagonal(distances, np.inf)
        self.members = {index: [index] for index in range(len(distances))}
        self.nearest = distances.argmin(axis=1)
        self.nearest_distance = distances.min(axis=1)

    def join(self, kept: int, absorbed: int) -> None:
        distances = self.distances
        stale = np.flatnonzero((self.nearest == kept) | (self.nearest == absorbed) | (self.nearest_distance < 0))
        if len(self.members) == len(distances):
            # Mixtures can be a negative distance apart, but HHEd counts that as 0 after its first step.
            np.maximum(distances, 0, out=distances)
        self.members[kept] += self.members.pop(absorbed)
        distances[kept] = distances[:, kept] = np.maximum(distances[kept], distances[absorbed])
        distances[absorbed] = distances[:, absorbed] = np.inf
        # Distances only grow, so every other cluster keeps its nearest.
        rows = [row for row in {kept, *stale.tolist()} if row in self.members]
        self.nearest[rows] = distances[rows].argmin(axis=1)
        self.nearest_distance[rows] = distances[rows].min(axis=1)
        self.nearest[absorbed], self.nearest_distance[absorbed] = -1, np.inf


def _gaussian_distances(states: Sequence[Part]) -> Floats:
    """The root mean square distance between each two states' means, in standard deviations."""
    means, variances = gaussian_rows(state.children[0] for state in states)
    scales = variances**-0.5
    distances = np.zeros((len(states), len(states)), np.float32)
    for row in range(len(states)):
        squares = (means[row:] - means[row]) ** 2 * scales[row:] * scales[row]
        with np.errstate(over="ignore"):
            distances[row, row:] = distances[row:, row] = np.sqrt(squares.mean(axis=1))
    return distances


def _mixture_distances(states: Sequence[Part]) -> Floats:
    """The distance between each two mixtures: minus their log likelihoods at each other's means, averaged."""
    means, variances = gaussian_rows(gaussian for state in states for gaussian in state.children)
    counts = np.array([len(state.children) for state in states])
    starts = np.cumsum(counts) - counts
    weights = np.concatenate([state.values for state in states])
    log_weights = np.log(weights, where=weights > MIN_WEIGHT, out=np.full(len(weights), -np.inf))
    offsets = log_weights - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
    distances = np.zeros((len(states), len(states)), np.float32)
    with np.errstate(over="ignore"):
        for row, (start, count) in enumerate(zip(starts, counts, strict=True)):
            scores = [offsets[m] - (means - means[m]) ** 2 @ (0.5 / variances[m]) for m in range(start, start + count)]
            distances[row] = -np.add.reduceat(np.logaddexp.reduce(scores), starts)
        # So far each holds one direction; now add the two.
        for row in range(len(states)):
            distances[row, row:] = distances[row:, row] = (distances[row, row:] + distances[row:, row]) / counts[row:]
    return distances
