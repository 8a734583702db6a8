"""Fixes the source models, which training determines only up to a transform, and writes the environments' transforms.

Ours: the source that is saved is the average of the environments' models, weighted by their frames. Each
environment's file starts by undoing that move, so its Gaussians, and the likelihood, stay as they were.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.transforms.base_classes import format_base_classes
from hkutools.formats.transforms.xform import Linear, Transform, format_transform
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.adaptation.applying import transformed
from hkutools.training.adaptation.normalisation.environment import ComponentLayout
from hkutools.training.adaptation.normalisation.training import SourceModel
from hkutools.training.adaptation.regression_tree import RegressionTree, base_name
from hkutools.training.adaptation.speakers import transform_name

SOURCE = "source.parent"
_WORST_CONDITION = 1e4  # files hold seven digits


class PinnedSource:
    """The source models as they are saved, in `hmms`, and the transforms from them to each environment."""

    def __init__(self, model: SourceModel, tree: RegressionTree, move: bool = True) -> None:
        """Without `move` the source stays where it is, as when its means were not trained."""
        self.model, self.tree, hmms = model, tree, model.hmms
        self.layout, self.live = ComponentLayout.of(hmms, tree.classes), hmms.component_weight > MIN_WEIGHT
        size, width = hmms.size, len(model.environments[0].biases)
        matrices, offsets = np.tile(np.eye(size), (tree.n_classes, 1, 1)), np.zeros((tree.n_classes, width, size))
        for environment, weight in zip(model.environments, move * model.frames / model.frames.sum(), strict=True):
            offsets += weight * environment.biases
            for index, number in enumerate(environment.transform.of_class):
                if number >= 0:
                    matrices[index] += weight * (environment.transform.parts[number].matrix - np.eye(size))
        means = hmms.means[hmms.component_mean]
        spread = np.sqrt(hmms.variances[hmms.component_variance].mean(axis=0))
        gains = np.linalg.svd(matrices * spread / spread[:, None], compute_uv=False)
        undoable = np.maximum(gains.max(axis=1), 1) < _WORST_CONDITION * gains.min(axis=1)
        for index in np.flatnonzero(~undoable).tolist():
            # An average that cannot be undone, as of mirror images or constant features, is applied as a shift alone.
            offsets[index] += (matrices[index] - np.eye(size)) @ means[tree.classes == index].mean(axis=0)
            matrices[index] = np.eye(size)
        pairs, self.pair_of = self._numbered(tree.classes * width + self.layout.places)
        self.moves = [Linear(matrices[c], offsets[c, k], (size,)) for c, k in zip(*divmod(pairs, width), strict=True)]
        self.hmms: HmmSet = hmms.copy()
        self.hmms.means[hmms.component_mean[self.live]] = transformed(means, self.moves, self.pair_of)[self.live]

    def _numbered(self, labels: Ints) -> tuple[Ints, Ints]:
        """The labels in use, and each component's index among them. A file's class cannot be empty."""
        used = np.unique(labels[self.live])
        return used, np.searchsorted(used, labels) * self.live

    def files(self, extension: str | None) -> Iterator[tuple[str, bytes]]:
        """The name and contents of each file of transforms or base classes."""
        places, place_of = self._numbered(self.layout.places)
        by_pair, by_place = base_name("source", self.pair_of), base_name("components", place_of)
        yield from self.tree.files(self.hmms).items()
        yield by_pair, format_base_classes(by_pair, self.pair_of, self.hmms)
        yield by_place, format_base_classes(by_place, place_of, self.hmms)
        inverses = ((np.linalg.inv(move.matrix), move) for move in self.moves)
        undo = [Linear(inverse, -inverse @ move(np.zeros(len(inverse))), move.blocks) for inverse, move in inverses]
        yield SOURCE, format_transform(SOURCE, Transform("MLLRMEAN", by_pair, undo, range(len(undo))))
        for environment in self.model.environments:
            name = transform_name(environment.name, extension)
            shifts = [_shift(bias) for bias in environment.biases[places]]
            parent = replace(environment.transform, parent=SOURCE)
            yield name, format_transform(name, Transform("MLLRMEAN", by_place, shifts, range(len(shifts)), parent))


def _shift(bias: Floats) -> Linear:
    return Linear(np.eye(len(bias)), bias, (1,) * len(bias))
