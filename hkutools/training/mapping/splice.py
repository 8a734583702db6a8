"""SPLICE: biases from stereo pairs (Wu and Huo, 2006, Eq. 4)."""

from dataclasses import replace

import numpy as np

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.training.baum_welch.statistics import Moments, total
from hkutools.training.mapping.ml import MIN_FRAMES
from hkutools.training.mapping.model import Mapping


def _differences(mapping: Mapping, batch: Batch) -> Moments:
    assert batch.twins is not None
    sums = Moments.zeros(*mapping.biases.shape)
    for group in mapping.by_class(batch):
        owned = mapping.environments.components(group.environment)
        sums.occupancy[owned] = group.weights.sum(axis=0, dtype=np.float64)
        noisy = mapping.multiplied(group.environment, batch.frames[group.rows])
        sums.first[owned] = group.weights.T @ (batch.twins[group.rows] - noisy)
    return sums


def estimate_stereo(mapping: Mapping, corpus: Corpus, min_frames: float = MIN_FRAMES) -> Mapping:
    """Estimate the biases by MMSE from a corpus of unmapped noisy features, whose twins are the clean ones."""
    mapping = replace(mapping, soft=True)
    sums = total(corpus.map(_differences, mapping, "SPLICE"))
    free = sums.occupancy >= max(min_frames, 1e-6)
    if not free.all():
        log.warning("%d of %d biases have too few frames and stay as they were", (~free).sum(), len(free))
    biases = mapping.biases.copy()
    biases[free] = sums.first[free] / sums.occupancy[free, None]
    return replace(mapping, biases=biases)
