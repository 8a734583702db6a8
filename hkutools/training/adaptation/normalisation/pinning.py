"""Chooses which of many equivalent source models to save, and writes the environments' transforms.

In source-normalised training (Gong, 1997), each environment's means are W mu + b, where mu is a mean of the source, or
canonical, models. The source is not identifiable: the likelihood stays the same if it is transformed and every
environment undoes that. Pinning is our way of choosing one. The saved source is the trained one under the average of
the environments' transforms, weighted by their frames, so it is a usable model set with no transform at all.

Each environment is saved as a cascade of three MLLR mean transforms, which gives exactly its trained Gaussians:

1. The inverse of the average transform, in the shared file SOURCE. It has a base class for each pair of a regression
   class and a mixture index (a Gaussian's number within its state).
2. The matrices W, with a base class for each regression class.
3. The biases b, with a base class for each mixture index.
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
_MAX_CONDITION_NUMBER = 1e4  # text files hold seven significant digits, too few to invert a worse matrix


class PinnedSource:
    """The source models as they are saved, in `hmms`, and the transforms from them to each environment."""

    def __init__(self, model: SourceModel, tree: RegressionTree, recentre: bool = True) -> None:
        """Without `recentre` the source means are saved unchanged, as they must be if they were not trained."""
        self.model, self.tree, hmms = model, tree, model.hmms
        self.layout, self.in_use = ComponentLayout.of(hmms, tree.classes), hmms.component_weight > MIN_WEIGHT
        # n_mix is the largest number of Gaussians in a state.
        size, n_mix = hmms.size, len(model.environments[0].biases)
        # The average transform has a matrix for each regression class, and an offset for each class and mixture index.
        matrices, offsets = np.tile(np.eye(size), (tree.n_classes, 1, 1)), np.zeros((tree.n_classes, n_mix, size))
        for environment, weight in zip(model.environments, recentre * model.frames / model.frames.sum(), strict=True):
            offsets += weight * environment.biases
            for index, number in enumerate(environment.transform.of_class):
                if number >= 0:  # -1 marks a class whose W is the identity
                    matrices[index] += weight * (environment.transform.parts[number].matrix - np.eye(size))
        means = hmms.means[hmms.component_mean]
        # Judge each matrix's condition with the features scaled to unit variance, so that their units do not matter.
        deviations = np.sqrt(hmms.variances[hmms.component_variance].mean(axis=0))
        singular_values = np.linalg.svd(matrices * deviations / deviations[:, None], compute_uv=False)
        is_invertible = np.maximum(singular_values.max(axis=1), 1) < _MAX_CONDITION_NUMBER * singular_values.min(axis=1)
        for index in np.flatnonzero(~is_invertible).tolist():
            # The average is nearly singular, as when two environments' matrices have opposite signs or a feature is
            # constant. Replace it by the shift that it gives to the centroid of the class's means.
            offsets[index] += (matrices[index] - np.eye(size)) @ means[tree.classes == index].mean(axis=0)
            matrices[index] = np.eye(size)
        # Number each pair of a regression class c and a mixture index k as c * n_mix + k.
        pairs, self.pair_of = self._base_classes(tree.classes * n_mix + self.layout.mixture_index)
        self.averages = [
            Linear(matrices[c], offsets[c, k], (size,)) for c, k in zip(*divmod(pairs, n_mix), strict=True)
        ]
        self.hmms: HmmSet = hmms.copy()
        self.hmms.means[hmms.component_mean[self.in_use]] = transformed(means, self.averages, self.pair_of)[self.in_use]

    def _base_classes(self, labels: Ints) -> tuple[Ints, Ints]:
        """Make a base class of each distinct label. Returns those labels, and each component's base class.

        A base-class file cannot list an empty class. So Gaussians whose weight is negligible make no class of their
        own, and are put in class 0.
        """
        used = np.unique(labels[self.in_use])
        return used, np.searchsorted(used, labels) * self.in_use

    def files(self, extension: str | None) -> Iterator[tuple[str, bytes]]:
        """The name and contents of each file of transforms or base classes."""
        mixture_indices, mixture_class = self._base_classes(self.layout.mixture_index)
        pair_base, mixture_base = base_name("source", self.pair_of), base_name("components", mixture_class)
        yield from self.tree.files(self.hmms).items()
        yield pair_base, format_base_classes(pair_base, self.pair_of, self.hmms)
        yield mixture_base, format_base_classes(mixture_base, mixture_class, self.hmms)
        inverses = ((np.linalg.inv(part.matrix), part) for part in self.averages)
        undo = [Linear(inverse, -inverse @ part(np.zeros(len(inverse))), part.blocks) for inverse, part in inverses]
        yield SOURCE, format_transform(SOURCE, Transform("MLLRMEAN", pair_base, undo, range(len(undo))))
        for environment in self.model.environments:
            name = transform_name(environment.name, extension)
            biases = [_bias_transform(bias) for bias in environment.biases[mixture_indices]]
            parent = replace(environment.transform, parent=SOURCE)
            yield name, format_transform(name, Transform("MLLRMEAN", mixture_base, biases, range(len(biases)), parent))


def _bias_transform(bias: Floats) -> Linear:
    return Linear(np.eye(len(bias)), bias, (1,) * len(bias))
