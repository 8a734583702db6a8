"""Builds regression class trees, which cluster Gaussians, or whole states, by their means."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.transforms.base_classes import Node, format_base_classes, format_tree
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.baum_welch.update import pooled

_ROUNDS = 20


@dataclass(frozen=True)
class RegressionTree:
    """A regression class tree over base classes, with the base class of each component."""

    nodes: Sequence[Node]  # no node's children come before it; several roots are separate classes
    classes: Ints  # (components,) each component's base class
    base: str  # the name of the base-class file
    named: bool = False  # whether a configuration's REGTREE named it

    @property
    def n_classes(self) -> int:
        """The number of base classes."""
        return sum(len(node.classes) for node in self.nodes)

    @property
    def parents(self) -> list[int]:
        """The index of each node's parent, or -1 for a root."""
        parent = {child: index for index, node in enumerate(self.nodes) for child in node.children}
        return [parent.get(index, -1) for index in range(len(self.nodes))]

    @property
    def leaves(self) -> Ints:
        """The node that holds each base class, of shape (classes,)."""
        leaf = {member: index for index, node in enumerate(self.nodes) for member in node.classes}
        return np.array([leaf[member] for member in range(len(leaf))])

    def below(self, node: int) -> list[int]:
        """A node and all its descendants, each before its children."""
        found, waiting = [], [node]
        while waiting:
            found.append(waiting.pop())
            waiting += self.nodes[found[-1]].children
        return found

    def children_first(self) -> list[int]:
        """Every node after its children, which is the order in which HERest numbers their transforms."""
        roots = [node for node, parent in enumerate(self.parents) if parent < 0]
        return [node for root in roots for node in reversed(self.below(root))]

    def files(self, hmms: HmmSet) -> dict[str, bytes]:
        """The base-class and tree files, by name."""
        name = self.base.removesuffix(".base") + ".tree"
        classes = format_base_classes(self.base, self.classes, hmms)
        return {self.base: classes, name: format_tree(name, self.base, self.nodes)}


def base_name(stem: str, classes: Ints) -> str:
    """A file name with a hash of the classes, so that a new run cannot change the meaning of old transforms."""
    return f"{stem}-{zlib.crc32(classes.astype('<i4').tobytes()):08x}.base"


def build_tree(hmms: HmmSet, leaves: int, whole_states: bool = False) -> RegressionTree:
    """Build a tree by splitting the leaf with the widest scatter, until there are `leaves` or none can be split."""
    item = hmms.component_state if whole_states else hmms.component_gaussian
    weight = hmms.component_weight * (hmms.component_weight > MIN_WEIGHT)
    scaled = hmms.means[hmms.component_mean] / np.sqrt(hmms.variances[hmms.component_variance].mean(axis=0))
    mass = pooled(weight, item, item.max() + 1)
    points = pooled(scaled * weight[:, None], item, len(mass)) / np.maximum(mass, MIN_WEIGHT)[:, None]
    groups, children = [np.flatnonzero(mass)], {}
    scatter = {0: _scatter(points[groups[0]], mass[groups[0]])}
    while len(scatter) < leaves and scatter[widest := max(scatter, key=scatter.__getitem__)] > 1e-9:
        group = groups[widest]
        side = _split_in_two(points[group], mass[group])
        children[widest] = (len(groups), len(groups) + 1)
        del scatter[widest]
        for half in (group[~side], group[side]):
            scatter[len(groups)] = _scatter(points[half], mass[half])
            groups.append(half)
    of_item = np.zeros(len(mass), np.int64)
    number = {node: index for index, node in enumerate(scatter)}
    for node, index in number.items():
        of_item[groups[node]] = index
    nodes = [Node(children[n]) if n in children else Node(classes=(number[n],)) for n in range(len(groups))]
    return RegressionTree(nodes, of_item[item], base_name("classes", of_item[item]))


def _scatter(points: Floats, mass: Floats) -> float:
    return float(mass @ ((points - np.average(points, axis=0, weights=mass)) ** 2).sum(axis=1))


def _split_in_two(points: Floats, mass: Floats) -> Bools:
    """The side of each point, by 2-means clustering that starts from a cut across the principal axis."""
    centred = points - np.average(points, axis=0, weights=mass)
    along = centred @ np.linalg.eigh((centred.T * mass) @ centred)[1][:, -1]
    side: Bools = along * along[np.abs(along).argmax()] > 0  # an eigenvector's sign is arbitrary
    for _ in range(_ROUNDS):
        one, other = (np.average(centred[half], axis=0, weights=mass[half]) for half in (~side, side))
        side, before = (centred - (one + other) / 2) @ (other - one) > 0, side
        if (side == before).all():
            break
    return side
