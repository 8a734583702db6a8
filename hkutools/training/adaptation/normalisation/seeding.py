"""Initialises hidden environments by k-means on how each utterance departs from the models. The method is ours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.estimators.kmeans import k_means, nearest

_SAMPLE_BATCHES = 16
_STARTS = 5
_MIN_OCCUPANCY = 0.1  # smaller occupancies add little to an utterance's residual features


class _ResidualScorer(NamedTuple):
    acoustics: Acoustics
    beam: Beam
    means: Floats  # (components, size)
    scales: Floats  # the reciprocals of the standard deviations
    standard: Floats  # the means, scaled to a mean of 0 and a variance of 1 over the set


def _residual_features(job: _ResidualScorer, batch: Batch, chains: Sequence[Ints]) -> Floats:
    """For each utterance and dimension, the mean of the scaled residuals and their slope against the models' means."""
    acoustics, beam, means, scales, standard = job
    found = forward_backward(
        acoustics, batch.frames, batch.starts, chains, beam, best_path=True, min_occupancy=_MIN_OCCUPANCY
    )
    points = np.zeros((len(batch), 2, means.shape[1]))
    for u in np.flatnonzero(found.aligned):
        own = slice(*found.entry_start[u : u + 2])
        component, weight = (
            found.component[own],
            found.weight[own] / max(float(found.weight[own].sum()), _MIN_OCCUPANCY),
        )
        residuals = (batch.frames[found.frame[own]] - means[component]) * scales[component]
        points[u] = weight @ residuals, weight @ (residuals * standard[component])
    return points.reshape(len(batch), -1)


def _nearest(job: tuple[_ResidualScorer, Floats], batch: Batch, chains: Sequence[Ints]) -> Ints:
    scorer, centres = job
    return nearest(_residual_features(scorer, batch, chains), centres)


def initial_assignments(
    hmms: HmmSet, corpus: Corpus, chains: Sequence[Ints], beam: Beam, count: int, seed: int
) -> Ints:
    """Assign each utterance to one of `count` environments, with centres from a sample of fixed size."""
    if count == 1:
        return np.zeros(len(corpus), np.int64)
    means, variances = hmms.means[hmms.component_mean], hmms.variances[hmms.component_variance]
    standard = (means - means.mean(axis=0)) / np.maximum(means.std(axis=0), 1e-10)
    scorer = _ResidualScorer(
        Acoustics.of(hmms), beam, *(part.astype(np.float32) for part in (means, variances**-0.5, standard))
    )
    generator = np.random.default_rng(seed)
    chosen = sorted(generator.permutation(len(corpus.plans))[: max(_SAMPLE_BATCHES, count)])
    points = np.concatenate(
        list(corpus.map_with(_residual_features, scorer, "sampling", chains, [corpus.plans[i] for i in chosen]))
    )
    if (distinct := len(np.unique(points, axis=0))) < count:
        problem = f"found {distinct} different utterances that fit their transcripts, too few for {count} environments"
        raise HkuError(f"{problem}; lower --environments, or check the transcripts and -t")
    centres = k_means(points, count, generator, _STARTS)
    return np.concatenate(list(corpus.map_with(_nearest, (scorer, centres), "grouping", chains)))
