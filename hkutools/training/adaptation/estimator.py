"""What the CMLLR and MLLR estimators share: settings, matrix structures, priors and regression class trees."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.features.qualifiers import natural_blocks
from hkutools.formats.transforms.xform import Linear, Transform
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.search.trellis.forward_backward import Occupancies
from hkutools.training.adaptation.regression_tree import RegressionTree
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.baum_welch.update import pooled
from hkutools.training.estimators.affine import SWEEPS, CmllrStatistics, free_coefficients, matrix_of

FORMS = ("full", "block", "diagonal", "bias")
OFFSET_PRIOR = 0.1  # an offset needs far less data than a matrix, and gets this share of the prior


@dataclass(frozen=True)
class MllrSettings:
    """Which transform to estimate, and from how little data. The defaults are HERest's, but for `fall_back`."""

    form: str = "full"
    blocks: tuple[int, ...] = ()  # the block sizes of a block-diagonal matrix; by default `natural_blocks`
    offset: bool = True
    min_frames: float = 1000.0  # the occupancy that a tree node needs for a transform of this form
    # The weight, in frames, that smooths each node towards its parent and the root towards the identity.
    prior: float = 0.0
    fall_back: bool = True  # whether a root with too few frames may take a simpler form
    simplest: str = "bias"  # the last form to fall back on
    kind: str = "MLLRMEAN"  # or CMLLR, or MLLRCOV
    variances: bool = False  # whether MLLRMEAN is followed by a scale of the variances
    sweeps: int = SWEEPS  # how many times CMLLR and MLLRCOV update each row of the matrix


class Form(NamedTuple):
    """One of the matrix structures in FORMS, with the coefficients that it leaves free."""

    name: str
    free: Bools  # (size, width)
    blocks: tuple[int, ...]

    @property
    def unknowns(self) -> int:
        """The largest number of free coefficients in any row."""
        return int(self.free.sum(axis=1).max())


class TransformEstimate(NamedTuple):
    """An estimated transform, with the tree node and the form of each of its parts."""

    transform: Transform
    nodes: list[int]
    forms: list[str]


@dataclass
class TransformStatistics:
    """One speaker's adaptation statistics. Only transforms of the features need `affine`."""

    moments: Moments
    affine: CmllrStatistics | None = None

    def add(self, other: TransformStatistics) -> None:
        """Add the statistics of another batch."""
        self.moments.add(other.moments)
        if self.affine and other.affine:
            self.affine.add(other.affine)


class _Solved(NamedTuple):
    change: Floats  # the transform's coefficients minus the identity's
    blocks: tuple[int, ...]
    form: str


# Gives a node's change from the identity in a form, starting from its parent's change; None if that cannot be found.
Solver = Callable[[int, Form, Floats], Floats | None]


class TransformEstimator(ABC):
    """Estimates one kind of transform for one set. Coefficients are laid out as in estimators/affine.py."""

    def __init__(self, hmms: HmmSet, tree: RegressionTree, settings: MllrSettings) -> None:
        self.tree, self.settings = tree, settings
        self.means = hmms.means[hmms.component_mean]
        self.precisions = 1 / hmms.variances[hmms.component_variance]
        self.parents, self.leaves = tree.parents, tree.leaves
        self.leaf_of = self.leaves[tree.classes]
        diagonal = (1,) * hmms.size
        blocks = settings.blocks or natural_blocks(hmms.kind, hmms.size)
        shapes = {"full": (hmms.size,), "block": blocks, "diagonal": diagonal, "bias": ()}
        self.blocks = shapes[settings.form] or diagonal
        richest = FORMS.index(settings.form)
        forms = (
            Form(name, free_coefficients(self.blocks, shapes[name], settings.offset), shapes[name] or diagonal)
            for name in FORMS[richest : 1 + max(richest, FORMS.index(settings.simplest))]
        )
        self.forms = [form for form in forms if form.free.any()]
        self.priors = self._priors(hmms.component_weight) if settings.prior else None

    @abstractmethod
    def sums(self, frames: Floats, occupancies: Occupancies) -> TransformStatistics:
        """Accumulate the statistics of some frames under their alignment."""

    @abstractmethod
    def transform(self, sums: TransformStatistics) -> TransformEstimate:
        """Estimate a transform from a speaker's statistics."""

    def on[Own: TransformEstimator](self: Own, means: Floats, variances: Floats) -> Own:
        """A copy of the estimator for Gaussians that a parent transform has adapted."""
        moved = copy.copy(self)
        moved.means, moved.precisions = means, 1 / variances
        return moved

    def _moments(self, frames: Floats, occupancies: Occupancies) -> Moments:
        moments = Moments.zeros(*self.means.shape)
        moments.accumulate(frames, occupancies.frame, occupancies.component, occupancies.weight)
        return moments

    def _over_gaussians(self, rows: Ints, points: Floats, occupancy: Floats, first_order: Floats) -> CmllrStatistics:
        """Accumulate G and k at each leaf, from one point for each of the components `rows`."""
        sums = CmllrStatistics.zeros(len(self.parents), self.blocks)
        leaf_of = self.leaf_of[rows]
        for leaf in np.unique(leaf_of).tolist():
            own = np.flatnonzero(leaf_of == leaf)
            precisions = self.precisions[rows[own]]
            weights = precisions * occupancy[own, None]
            sums.add_points(leaf, points[own], float(occupancy[own].sum()), weights, precisions * first_order[own])
        return sums

    def _upwards(self, values: Floats) -> Floats:
        """Add each node's values to its ancestors', in place."""
        for node in reversed(range(len(values))):
            if self.parents[node] >= 0:
                values[self.parents[node]] += values[node]
        return values

    def _node_sums(self, rows: Ints, values: Floats) -> Floats:
        return self._upwards(pooled(values, self.leaf_of[rows], len(self.parents)))

    def _prior_grams(self, weights: Floats) -> Floats:
        """The G at each leaf of data that follow the models, with `weights` frames for each component."""
        rows = np.arange(len(weights))
        return self._over_gaussians(rows, self.means, weights, np.zeros_like(self.means)).grams

    def _priors(self, weights: Floats) -> Floats:
        """Each node's prior: the G of `prior` frames spread over its Gaussians, weaker for the offset."""
        grams = self._upwards(self._prior_grams(np.maximum(weights, MIN_WEIGHT)))
        centre = grams[..., :1] * grams[..., :1, :] / np.maximum(grams[..., :1, :1], 1e-300)
        mass = np.maximum(self._node_sums(np.arange(len(weights)), weights), MIN_WEIGHT)
        priors: Floats = (grams - (1 - OFFSET_PRIOR) * centre) * (self.settings.prior / mass)[:, None, None, None]
        return priors

    def _cut(self, frames: Floats, solve: Solver) -> TransformEstimate:
        """Give each class the transform of the deepest node above it that has enough `frames`, or else none."""
        solved = {-1: _Solved(np.zeros(self.forms[0].free.shape), (1,) * sum(self.blocks), "")}
        owner: list[int] = []
        for node, parent in enumerate(self.parents):
            owner.append(owner[parent] if parent >= 0 else -1)
            inherited = solved[owner[node]]
            for form in self.forms:
                share = form.unknowns / self.forms[0].unknowns if parent < 0 and self.settings.fall_back else 1
                if frames[node] <= self.settings.min_frames * share:
                    continue
                if (change := solve(node, form, inherited.change)) is not None:
                    solved[node] = _Solved(change, min(form.blocks, inherited.blocks, key=len), form.name)
                    owner[node] = node
                    break
        needed = {owner[leaf] for leaf in self.leaves}
        used = [node for node in self.tree.children_first() if node in needed]
        number = {node: index for index, node in enumerate(used)}
        transform = Transform(
            kind=self.settings.kind,
            base=self.tree.base,
            parts=[self._linear(solved[node]) for node in used],
            of_class=[number.get(owner[leaf], -1) for leaf in self.leaves],
            from_tree=self.tree.named,
        )
        return TransformEstimate(transform, used, [solved[node].form for node in used])

    def _linear(self, solved: _Solved) -> Linear:
        matrix = np.eye(len(solved.change)) + matrix_of(solved.change, self.blocks)
        return Linear(matrix, solved.change[:, 0].copy() if self.settings.offset else None, solved.blocks)
