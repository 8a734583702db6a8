"""Grows phonetic decision trees over items, which are states or whole models (Young, Odell and Woodland, 1994).

Every choice is made in two steps. All the candidates are scored at once in double precision. The few that come
close to the best are scored again in single precision, adding the items in HHEd's order. So a near tie falls as it
does in HHEd, and the result does not depend on how the matrix library rounds.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.training.editing.models.occupancy import log_likelihood

# More than single precision can be out by, in log likelihood a frame.
_ROUNDING = 1e-3
YES, NO = 0, 1
# The answers that lead from the root to a node. Sorted, paths give the leaves in the order in which HHEd keeps them.
Path = tuple[int, ...]


@dataclass(eq=False)
class Node:
    """A node of a growing tree: its items, and the question that splits them best."""

    path: Path
    members: Ints
    log_likelihood: np.float32
    question: int = -1  # a row of the answers; -1 if none is allowed
    gain: float = 0.0


class GrowingTree:
    """One decision tree while it is being grown.

    sums           (items, states of an item, 1 + 2 * size) float32; see `sums_of`
    answers        (questions, items)
    min_occupancy  the least that either side of a split may have
    """

    def __init__(self, sums: Floats, answers: Bools, min_occupancy: float) -> None:
        self.sums = sums
        self.precise = sums.astype(np.float64)
        self.occupancy = self.precise[:, :, 0].sum(axis=1)
        self.answers = answers
        self.min_occupancy = max(min_occupancy, 1e-30)
        self.splits: list[Node] = []  # in the order in which they were made
        self.leaves: dict[Path, Node] = {}
        self._add_leaf((), np.arange(len(sums)))

    def split(self, node: Node) -> list[Node]:
        """Turn a leaf into two, and return them."""
        self.splits.append(self.leaves.pop(node.path))
        members = node.members[::-1]
        says_yes = self.answers[node.question, members]
        yes = self._add_leaf((*node.path, YES), members[says_yes])
        no = self._add_leaf((*node.path, NO), members[~says_yes])
        return [yes, no]

    def groups(self, merge_below: float = 0.0) -> list[list[Node]]:
        """The leaves in order, each merged with the best later one if that loses less than `merge_below`."""
        leaves = [self.leaves[path] for path in sorted(self.leaves)]
        if not merge_below:
            return [[leaf] for leaf in leaves]
        pooled = np.array([self.precise[leaf.members].sum(axis=0) for leaf in leaves])
        own = log_likelihood(pooled).sum(axis=1)
        free = np.ones(len(leaves), bool)
        groups = []
        for index, leaf in enumerate(leaves):
            if not free[index]:
                continue
            free[index] = False
            others = np.flatnonzero(free)
            together = pooled[index] + pooled[others]
            losses = own[index] + own[others] - log_likelihood(together).sum(axis=1)
            margin = _ROUNDING * together[:, :, 0].sum(axis=1)
            close = others[losses - margin <= (losses + margin).min(initial=merge_below)]
            exact = {other: self._merging_loss(leaf, leaves[other]) for other in close}
            groups.append([leaf])
            if exact and exact[best := min(exact, key=exact.__getitem__)] < np.float32(merge_below):
                groups[-1].append(leaves[best])
                free[best] = False
        return groups

    def _merging_loss(self, first: Node, second: Node) -> float:
        together = self._log_likelihood(np.concatenate([first.members, second.members]))
        return float(first.log_likelihood + second.log_likelihood - together)

    def _log_likelihood(self, members: Ints) -> np.float32:
        return np.float32(log_likelihood(self.sums[members].sum(axis=0)).sum())

    def _add_leaf(self, path: Path, members: Ints) -> Node:
        node = self.leaves[path] = Node(path, members, self._log_likelihood(members))
        questions = self._candidate_questions(members)
        if len(questions):
            says_yes = self.answers[questions][:, members]
            sides = np.array([~says_yes, says_yes])[..., None, None]
            sums = np.broadcast_to(self.sums[members], (*sides.shape[:3], *self.sums.shape[1:]))
            by_state = log_likelihood(sums.sum(axis=2, where=sides)).transpose(2, 0, 1)
            scores = by_state.reshape(-1, len(questions)).cumsum(axis=0)[-1]
            node.question = int(questions[scores.argmax()])
            node.gain = float(scores.max() - node.log_likelihood)
        return node

    def _candidate_questions(self, members: Ints) -> Ints:
        """The questions that leave enough frames on both sides, and gain about as much as any."""
        occupancy = self.occupancy[members]
        if len(members) < 2 or occupancy.sum() < 2 * self.min_occupancy:
            return members[:0]
        says_yes = self.answers[:, members].astype(np.float64)
        smaller_side = np.minimum(says_yes @ occupancy, (1 - says_yes) @ occupancy)
        allowed = np.flatnonzero(smaller_side >= self.min_occupancy)
        if len(allowed) < 2:
            return allowed
        sums = self.precise[members]
        yes = (says_yes[allowed] @ sums.reshape(len(members), -1)).reshape(-1, *sums.shape[1:])
        scores = log_likelihood(np.array([sums.sum(axis=0) - yes, yes])).sum(axis=(0, 2))
        return allowed[scores >= scores.max() - _ROUNDING * occupancy.sum()]


def grow(trees: Sequence[GrowingTree], threshold: float = 0.0, most_leaves: float = np.inf) -> None:
    """Make the best split in any tree, while it gains more than `threshold` and there are under `most_leaves`."""
    queue = [(-tree.leaves[()].gain, index, tree.leaves[()].path) for index, tree in enumerate(trees)]
    heapq.heapify(queue)
    while len(queue) < most_leaves and -queue[0][0] > np.float32(threshold):
        _, index, path = heapq.heappop(queue)
        for leaf in trees[index].split(trees[index].leaves[path]):
            heapq.heappush(queue, (-leaf.gain, index, leaf.path))
