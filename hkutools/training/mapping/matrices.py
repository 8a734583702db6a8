"""A maximum-likelihood matrix for each class of a mapping. The method is ours.

Noise shrinks the range of the features, which no bias can undo. So frame y of class e becomes

    x = A_e y + Σ_k p(k|y,e) b_ek          log p(Y) = log p(X | HMMs) + T log |det A_e|

An update moves A_e, and all of the class's biases by one common offset. With the biases taken from the Gaussians'
means, that is the update of constrained MLLR, or fMLLR (Gales, 1998), so the likelihood never falls.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.features.qualifiers import natural_blocks, order
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.baum_welch.statistics import PassLikelihood, total
from hkutools.training.estimators.affine import (
    CmllrStatistics,
    coefficients,
    estimate_cmllr,
    free_coefficients,
    matrix_of,
)
from hkutools.training.estimators.frame_gradients import frame_gradients
from hkutools.training.mapping.model import LARGEST_ENTRY, Mapping

FORMS = ("full", "blocks", "diagonal")  # from the richest to the simplest
_SWEEPS = 20


@dataclass
class MatrixStatistics:
    """The CMLLR (fMLLR) statistics of each environment class, from its unmapped frames."""

    sums: CmllrStatistics
    fit: PassLikelihood

    def add(self, other: MatrixStatistics) -> None:
        """Add another's sums to these, in place."""
        self.sums.add(other.sums)
        self.fit.add(other.fit)


class _MatrixPass(NamedTuple):
    acoustics: Acoustics
    mapping: Mapping
    beam: Beam


def _batch_statistics(job: _MatrixPass, batch: Batch, chains: Sequence[Ints]) -> MatrixStatistics:
    mapping = job.mapping
    by_class = list(mapping.by_class(batch))
    mapped = mapping.apply(batch, by_class)
    found = forward_backward(job.acoustics, mapped.frames, batch.starts, chains, job.beam)
    slopes, precisions = frame_gradients(
        job.acoustics.mixtures, mapped.frames, found.frame, found.component, found.weight
    )
    occupancy = np.bincount(found.frame, found.weight, len(batch.frames))
    sums = CmllrStatistics.zeros(len(mapping.environments), (mapping.size,))
    for environment, rows, weights in by_class:
        unbiased = mapped.frames[rows] - mapping.shift(environment, weights)
        linear_terms = slopes[rows] + precisions[rows] * unbiased.astype(np.float64)  # Σ ζ (μ - bias) / σ²
        points, point_weights = batch.frames[rows], precisions[rows].astype(np.float64)
        sums.add_points(environment, points, float(occupancy[rows].sum()), point_weights, linear_terms)
    return MatrixStatistics(sums, PassLikelihood.of(mapped, found.log_likelihood))


def collect(hmms: HmmSet, mapping: Mapping, corpus: Corpus, chains: Sequence[Ints], beam: Beam) -> MatrixStatistics:
    """Accumulate the matrices' statistics in one pass over a corpus of unmapped features."""
    return total(corpus.map_with(_batch_statistics, _MatrixPass(Acoustics.of(hmms), mapping, beam), "matrices", chains))


def updated(mapping: Mapping, statistics: MatrixStatistics, richest: str, min_frames: float) -> Mapping:
    """Maximise the auxiliary function, each class in the richest form that its data supports.

    A form needs `min_frames` for each value that it estimates in a row. The values outside it stay as they were.
    """
    whole, biases = (mapping.size,), mapping.biases.copy()
    matrices = mapping.class_matrices.copy()
    forms = {name: blocks for name, blocks in _blocks(mapping).items() if FORMS.index(name) >= FORMS.index(richest)}
    backed_off = []
    for environment, frames in enumerate(statistics.sums.occupancy):
        start, reached = coefficients(matrices[environment], 0.0, whole), "unchanged"
        for name, blocks in forms.items():
            if frames < min_frames * (1 + max(blocks)):
                continue
            free = free_coefficients(whole, blocks, offset=True)
            found = estimate_cmllr(statistics.sums, environment, start, free, _SWEEPS)
            if found is not None and _usable(found):
                matrices[environment] = matrix_of(found, whole)
                biases[mapping.environments.components(environment)] += found[:, 0]
                reached = name
                break
        if reached != next(iter(forms)):
            backed_off.append(f"env{environment + 1} ({frames:.0f} frames) is {reached}")
    if backed_off:
        log.warning(
            "too little data for the whole matrix, so %s; fewer classes would each have more", ", ".join(backed_off)
        )
    return replace(mapping, matrices=matrices, biases=biases)


def _blocks(mapping: Mapping) -> dict[str, tuple[int, ...]]:
    """Return the sizes of each form's diagonal blocks. "blocks" keeps the statics and each derivative apart."""
    size, blocks = mapping.size, natural_blocks(mapping.kind, mapping.size)
    if len(blocks) <= order(mapping.kind):  # projected to too few values to have a block for each order
        blocks = (size,)
    return {"full": (size,), "blocks": blocks, "diagonal": (1,) * size}


def _usable(found: Floats) -> bool:
    return bool(np.abs(found[:, 1:]).max() <= LARGEST_ENTRY)
