"""Maximum-likelihood biases without stereo data (Wu, Huo and Zhu, 2005, step 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.compiled.jit import fast_kernel
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.baum_welch.statistics import PassLikelihood, total
from hkutools.training.estimators.frame_gradients import frame_gradients
from hkutools.training.mapping.model import Mapping

MIN_FRAMES = 10.0
_LEAST_POSTERIOR = 1e-7


@dataclass
class BiasStatistics:
    """The slope and curvature of the auxiliary function at the current biases."""

    frames: Floats  # (components,)
    slope: Floats  # (components, size)
    curvature: Floats  # (components, 1, size); for `exact` (components, most in a class, size), the lower triangles
    fit: PassLikelihood

    def add(self, other: BiasStatistics) -> None:
        """Add another's sums to these, in place."""
        self.frames += other.frames
        self.slope += other.slope
        self.curvature += other.curvature
        self.fit.add(other.fit)


class _BiasPass(NamedTuple):
    acoustics: Acoustics
    mapping: Mapping
    beam: Beam


@fast_kernel
def _accumulate(
    weights: Floats,
    rows: Ints,
    slopes: Floats,
    precisions: Floats,
    coupled: bool,
    frames: Floats,
    slope: Floats,
    curvature: Floats,
) -> None:
    """Accumulate the sums of Eq. 8 and 9; with one-hot weights they become the two sums of Eq. 10.

    weights: (rows, components) of one class. rows: (rows,) frames of the batch. slopes, precisions: (frames, size).
    The sums are `frames` (components,), `slope` (components, size) and `curvature` (components, columns, size),
    which has a column for each component if they are `coupled`, and otherwise one.
    """
    active = np.empty(weights.shape[1], np.int64)
    for i in range(len(rows)):
        t, count = rows[i], 0
        if precisions[t, 0] <= 0:
            continue  # its utterance had no path
        for k in range(weights.shape[1]):
            active[count] = k
            count += weights[i, k] > _LEAST_POSTERIOR
        for a in range(count):
            k = active[a]
            frames[k] += weights[i, k]
            for d in range(slopes.shape[1]):
                slope[k, d] += weights[i, k] * slopes[t, d]
            for b in range(a + 1):
                both, column = weights[i, k] * weights[i, active[b]], active[b] if coupled else 0
                for d in range(slopes.shape[1]):
                    curvature[k, column, d] += both * precisions[t, d]


def _batch_statistics(job: _BiasPass, batch: Batch, chains: Sequence[Ints]) -> BiasStatistics:
    mapping = job.mapping
    by_class = list(mapping.by_class(batch))
    mapped = mapping.apply(batch, by_class)
    frames = mapped.frames
    found = forward_backward(job.acoustics, frames, batch.starts, chains, job.beam)
    slopes, precisions = frame_gradients(job.acoustics.mixtures, frames, found.frame, found.component, found.weight)
    count, size = mapping.biases.shape
    columns = int(np.diff(mapping.environments.start).max()) if mapping.soft else 1
    sums = np.zeros(count), np.zeros((count, size)), np.zeros((count, columns, size))
    for group in by_class:
        owned = mapping.environments.components(group.environment)
        _accumulate(group.weights, group.rows, slopes, precisions, mapping.soft, *(array[owned] for array in sums))
    return BiasStatistics(*sums, PassLikelihood.of(mapped, found.log_likelihood))


def collect(
    hmms: HmmSet, mapping: Mapping, corpus: Corpus, chains: Sequence[Ints], function: str, beam: Beam
) -> BiasStatistics:
    """Accumulate the biases' statistics in one pass over a corpus of unmapped features.

    svm1 aligns with the hard mapping, although it is applied as the soft one (section 3.2).
    """
    job = _BiasPass(Acoustics.of(hmms), replace(mapping, soft=function == "exact"), beam)
    return total(corpus.map_with(_batch_statistics, job, "biases", chains))


def updated(mapping: Mapping, statistics: BiasStatistics, function: str, min_frames: float = MIN_FRAMES) -> Mapping:
    """Maximise the auxiliary function. A component with under `min_frames` keeps its bias."""
    biases = mapping.biases.copy()
    free = (statistics.frames >= min_frames) & (statistics.frames > 0)
    if not free.all():
        log.warning("%d of %d biases have too few frames and stay as they were", (~free).sum(), len(free))
    if function != "exact":
        biases[free] += statistics.slope[free] / statistics.curvature[free, 0]  # Eq. 10
    else:
        for environment in range(len(mapping.environments)):
            owned = mapping.environments.components(environment)
            k = np.flatnonzero(free[owned])
            lower = statistics.curvature[owned][np.ix_(k, k)].transpose(2, 0, 1)
            # Eq. 7 for the change. The slight ridge only shortens the step, so the likelihood cannot fall.
            matrices = lower * (1 + 1e-6 * np.eye(len(k))) + np.tril(lower, -1).transpose(0, 2, 1)
            biases[owned][k] += np.linalg.solve(matrices, statistics.slope[owned][k].T[..., None])[..., 0].T
    return replace(mapping, biases=biases, soft=function != "svm2")
