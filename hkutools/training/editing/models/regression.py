"""Builds a regression class tree over the Gaussians by centroid splitting, as HHEd's RC does."""

import os
from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.transforms.base_classes import Node, format_base_classes, format_tree
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.parts import LinkedSet, Part
from hkutools.training.editing.models.occupancy import Occupancies

# Two centroids start this many times the variance either side of their parent's.
_PERTURBATION = 0.2
_MAX_ROUNDS = 499
# A leaf is split only if it has more than this many Gaussians for each value of a vector.
_GAUSSIANS_PER_VALUE = 3


def regression_files(
    linked: LinkedSet, occupancies: Occupancies, path: str, leaves: int, apart: Sequence[Part], mask: str
) -> dict[str, bytes]:
    """The paths and contents of the .tree and .base files. The states in `apart` get a branch of their own."""
    hmms, index_of = linked.numbered()
    states = linked.states()
    state_occupancy = np.zeros(hmms.n_states)
    state_occupancy[[index_of[state] for state in states]] = occupancies.of(states)
    if not state_occupancy.any():
        raise HkuError("every state has an occupancy of 0; write the statistics again with hmm-reest -s")

    # Each Gaussian is represented by the first component that uses it.
    used = np.concatenate([np.arange(*hmms.state_start[index_of[state] : index_of[state] + 2]) for state in states])
    used = used[hmms.component_weight[used] > MIN_WEIGHT]
    gaussians, first = np.unique(hmms.component_gaussian[used], return_index=True)
    components = used[first]
    owners = hmms.component_state[components]
    tree = _Tree(
        hmms.means[hmms.gaussian_mean[gaussians]],
        hmms.variances[hmms.gaussian_variance[gaussians]],
        state_occupancy[owners] * hmms.component_weight[components],
    )
    is_apart = np.isin(owners, [index_of[state] for state in apart])
    if is_apart.any() and not is_apart.all():
        tree.divide(0, is_apart)
    tree.grow(leaves)
    if len(tree.scatter) < leaves:
        log.warning(
            "RC: made %d of the %d classes, as no leaf has enough Gaussians to split", len(tree.scatter), leaves
        )

    of_gaussian = np.zeros(len(hmms.gaussian_mean), np.int64)
    nodes = [Node(children=tree.children.get(node, ())) for node in range(len(tree.members))]
    for number, leaf in enumerate(tree.scatter):
        of_gaussian[gaussians[tree.members[leaf]]] = number
        nodes[leaf] = Node(classes=(number,))
    stem = os.path.splitext(path)[0]
    name = os.path.basename(stem)
    return {
        f"{stem}.tree": format_tree(f"{name}.tree", f"{name}.base", nodes),
        f"{stem}.base": format_base_classes(f"{name}.base", of_gaussian[hmms.component_gaussian], hmms, mask),
    }


class _Tree:
    """Nodes are numbered from 0 as they are made. Means and variances are (Gaussians, size)."""

    def __init__(self, means: Floats, variances: Floats, occupancy: Floats) -> None:
        self.means = means - occupancy @ means / occupancy.sum()
        self.variances = variances
        self.occupancy = occupancy
        self.members: list[Ints] = []
        self.children: dict[int, tuple[int, ...]] = {}
        self.scatter: dict[int, float] = {}  # each leaf's scatter; 0 if it cannot be split
        self._add_leaf(np.arange(len(means)))

    def grow(self, leaves: int) -> None:
        while len(self.scatter) < leaves and self.scatter[widest := max(self.scatter, key=self.scatter.__getitem__)]:
            side = self._two_means(self.members[widest])
            if side is None:
                self.scatter[widest] = 0.0
            else:
                self.divide(widest, side)

    def divide(self, leaf: int, first_side: Bools) -> None:
        members = self.members[leaf]
        del self.scatter[leaf]
        self.children[leaf] = (self._add_leaf(members[first_side]), self._add_leaf(members[~first_side]))

    def _add_leaf(self, members: Ints) -> int:
        means, occupancy = self.means[members], self.occupancy[members]
        scatter = 0.0
        if len(members) > _GAUSSIANS_PER_VALUE * means.shape[1] and occupancy.any():
            centre = occupancy @ means / occupancy.sum()
            scatter = float(occupancy @ np.linalg.norm(means - centre, axis=1))
        self.scatter[len(self.members)] = scatter
        self.members.append(members)
        return len(self.members) - 1

    def _two_means(self, members: Ints) -> Bools | None:
        """Which Gaussians are nearer the first of two centroids; None if one of them is left with no frames."""
        means, occupancy = self.means[members], self.occupancy[members]
        centre = occupancy @ means / occupancy.sum()
        step = _PERTURBATION * occupancy @ (self.variances[members] + (means - centre) ** 2) / occupancy.sum()
        centroids = np.array([centre + step, centre - step])
        lengths = (means**2).sum(axis=1)
        scatters = [np.inf]
        while True:
            squares = lengths + (centroids**2).sum(axis=1)[:, None] - 2 * centroids @ means.T
            first_side: Bools = squares[0] < squares[1]
            shares = np.array([first_side, ~first_side]) * occupancy
            if not shares.any(axis=1).all():
                return None
            if len(scatters) > _MAX_ROUNDS or (len(scatters) > 1 and scatters[-1] >= scatters[-2]):
                return first_side
            scatters.append(float(occupancy @ np.sqrt(np.maximum(squares.min(axis=0), 0))))
            centroids = shares @ means / shares.sum(axis=1)[:, None]
