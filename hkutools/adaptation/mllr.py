"""Maximum-likelihood linear regression of the means over a tree (Young et al., 2009, chapter 9)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.adaptation.regression_tree import Tree
from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.transforms import Linear, Transform, block_slices
from hkutools.frontend.qualifiers import order
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.statistics import Moments
from hkutools.training.update import pooled

FORMS = ("full", "block", "diagonal", "bias")
_CHUNK = 1024  # Gaussians whose outer products are held at once
_LEAST_PIVOT = 1e-7  # of a system with a unit diagonal; below it the system counts as singular
_OFFSET_PRIOR = 0.1  # an offset needs far less data than a matrix, and gets this share of the prior
_LEAST_SCALE = 0.01


def natural_blocks(hmms: HmmSet) -> tuple[int, ...]:
    """The sizes of the static values and of each order of differences."""
    orders = 1 + order(hmms.kind)
    width = -(-hmms.size // orders)  # _N leaves the static part one short
    return tuple(size for size in (hmms.size - width * (orders - 1), *[width] * (orders - 1)) if size > 0)


@dataclass(frozen=True)
class MllrRules:
    form: str = "full"
    blocks: tuple[int, ...] = ()  # of the block form; by default `natural_blocks`
    offset: bool = True
    min_frames: float = 1000.0  # that a node needs for a transform of this form
    prior: float = 0.0  # in frames, pulling each node towards its parent and the root towards the identity
    fall_back: bool = True  # whether a root with too few frames may take a simpler form


class _Form(NamedTuple):
    name: str
    free: Bools  # (size, width) which of each row's coefficients are estimated
    blocks: tuple[int, ...]


class Estimate(NamedTuple):
    transform: Transform
    nodes: list[int]  # of each of its parts
    forms: list[str]


class Regression:
    """Estimates transforms of one set's means. A row's coefficients are its offset, then its block's columns."""

    def __init__(self, hmms: HmmSet, tree: Tree, rules: MllrRules) -> None:
        self.tree, self.rules = tree, rules
        self.means = hmms.means[hmms.component_mean]
        self.precisions = 1 / hmms.variances[hmms.component_variance]
        self.parents, self.leaves = tree.parents, tree.leaves
        self.leaf_of = self.leaves[tree.classes]
        size = hmms.size
        shapes = {"full": (size,), "block": rules.blocks or natural_blocks(hmms)}
        self.blocks = shapes.get(rules.form, (1,) * size)
        self.width = 1 + max(self.blocks)
        self.forms = [self._form(name, shapes.get(name, (1,) * size)) for name in FORMS[FORMS.index(rules.form) :]]
        self.forms = [form for form in self.forms if form.free.any()]
        self.priors = self._priors(hmms.component_weight) if rules.prior else None

    def _form(self, name: str, blocks: tuple[int, ...]) -> _Form:
        size = sum(blocks)
        block_of = np.repeat(np.arange(len(blocks)), blocks)
        free = np.zeros((size, self.width), bool)
        free[:, 0] = self.rules.offset
        for span in block_slices(self.blocks) if name != "bias" else ():
            free[span, 1 : 1 + span.stop - span.start] = block_of[span, None] == block_of[span]
        return _Form(name, free, blocks)

    def _sums(self, rows: Ints, occupancy: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """G and k of each node and row, for the change from the identity; `residual` is s - n mu."""
        nodes, size = len(self.tree.nodes), self.means.shape[1]
        grams, targets = np.zeros((nodes, size, self.width, self.width)), np.zeros((nodes, size, self.width))
        leaf_of = self.leaf_of[rows]
        for leaf in np.unique(leaf_of):
            members = np.flatnonzero(leaf_of == leaf)
            for first in range(0, len(members), _CHUNK):
                chunk = members[first : first + _CHUNK]
                means, precisions = self.means[rows[chunk]], self.precisions[rows[chunk]]
                weights, pulls = precisions * occupancy[chunk, None], precisions * residual[chunk]
                for span in block_slices(self.blocks):
                    x = np.hstack([np.ones((len(chunk), 1)), means[:, span]])
                    n = x.shape[1]
                    outer = np.einsum("gi,gj->gij", x, x).reshape(len(x), -1)
                    grams[leaf, span, :n, :n] += (weights[:, span].T @ outer).reshape(-1, n, n)
                    targets[leaf, span, :n] += pulls[:, span].T @ x
        return self._pooled(grams), self._pooled(targets)

    def _pooled(self, values: Floats) -> Floats:
        """Add each node's values to its ancestors', in place."""
        for node in reversed(range(len(values))):
            if self.parents[node] >= 0:
                values[self.parents[node]] += values[node]
        return values

    def _node_sums(self, rows: Ints, values: Floats) -> Floats:
        return self._pooled(pooled(values, self.leaf_of[rows], len(self.parents)))

    def _priors(self, weights: Floats) -> Floats:
        """Ours: the G of `prior` frames spread over each node's Gaussians, with less weight on their centre."""
        rows = np.arange(len(weights))
        grams = self._sums(rows, np.maximum(weights, MIN_WEIGHT), np.zeros_like(self.means))[0]
        centre = grams[..., :1] * grams[..., :1, :] / np.maximum(grams[..., :1, :1], 1e-300)
        mass = np.maximum(self._node_sums(rows, weights), MIN_WEIGHT)
        priors: Floats = (grams - (1 - _OFFSET_PRIOR) * centre) * (self.rules.prior / mass)[:, None, None, None]
        return priors

    def estimate(self, rows: Ints, occupancy: Floats, first: Floats) -> Estimate:
        """The transform from the sums of 1 and x of the components `rows`.

        A class takes the transform of the deepest node above it that has enough data, or else none.
        """
        frames, seen = self._node_sums(rows, occupancy), self._node_sums(rows, np.minimum(occupancy, 1))
        grams, targets = self._sums(rows, occupancy, first - occupancy[:, None] * self.means[rows])
        solved: dict[int, tuple[Floats, _Form, str]] = {}
        owner: list[int] = []
        for node, parent in enumerate(self.parents):
            owner.append(owner[parent] if parent >= 0 else -1)
            start, inherited, _ = solved.get(owner[node], (np.zeros(targets.shape[1:]), None, ""))
            for form in self.forms:
                unknowns = form.free.sum(axis=1).max()
                share = unknowns / self.forms[0].free.sum(axis=1).max() if parent < 0 and self.rules.fall_back else 1
                if frames[node] <= self.rules.min_frames * share or (self.priors is None and seen[node] < unknowns):
                    continue
                system = grams[node] if self.priors is None else grams[node] + self.priors[node]
                step = _solve(system, targets[node] - np.einsum("dij,dj->di", grams[node], start), form.free)
                if step is not None:
                    widest = inherited if inherited and len(inherited.blocks) < len(form.blocks) else form
                    solved[node], owner[node] = (start + step, widest, form.name), node
                    break
        used = sorted({owner[leaf] for leaf in self.leaves} - {-1})
        number = {node: index for index, node in enumerate(used)}
        parts = [self._linear(*solved[node][:2]) for node in used]
        of_class = [number.get(owner[leaf], -1) for leaf in self.leaves]
        return Estimate(
            Transform("MLLRMEAN", self.tree.base, parts, of_class), used, [solved[node][2] for node in used]
        )

    def _linear(self, change: Floats, form: _Form) -> Linear:
        matrix = np.eye(len(change))
        for span in block_slices(self.blocks):
            matrix[span, span] += change[span, 1 : 1 + span.stop - span.start]
        return Linear(matrix, change[:, 0].copy() if self.rules.offset else None, form.blocks)

    def variance_transform(self, moments: Moments, estimate: Estimate) -> Transform:
        """A scale of the variances for each node with a transform, from all its Gaussians under that transform."""
        of_means, weight, parts = estimate.transform, _OFFSET_PRIOR * self.rules.prior, []
        frames = self._node_sums(np.arange(len(self.means)), moments.occupancy)
        for node, part in zip(estimate.nodes, of_means.parts, strict=True):
            ratios = pooled(moments.scatter(part(self.means)) * self.precisions, self.leaf_of, len(self.parents))
            scale = np.maximum((self._pooled(ratios)[node] + weight) / (frames[node] + weight), _LEAST_SCALE)
            parts.append(Linear(np.diag(scale), None, (1,) * len(scale)))
        return Transform("MLLRVAR", self.tree.base, parts, of_means.of_class, of_means)


def _solve(grams: Floats, targets: Floats, free: Bools) -> Floats | None:
    """Each row's system, in its `free` coefficients alone; None if any is singular."""
    diagonal = np.einsum("dii->di", grams)
    if (diagonal[free] <= 0).any():
        return None
    scale = free / np.sqrt(np.where(free, diagonal, 1.0))
    systems = grams * scale[:, :, None] * scale[:, None, :]
    np.einsum("dii->di", systems)[:] = 1.0
    try:
        if not np.einsum("dii->di", np.linalg.cholesky(systems)).min() ** 2 > _LEAST_PIVOT:
            return None
    except np.linalg.LinAlgError:
        return None
    solution: Floats = scale * np.linalg.solve(systems, (targets * scale)[..., None])[..., 0]
    return solution
