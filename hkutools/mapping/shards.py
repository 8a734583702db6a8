"""A pass of bias estimation split over separate jobs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hkutools.formats.script import Source
from hkutools.mapping.ml import BiasStatistics
from hkutools.mapping.model import Mapping
from hkutools.training.shards import Sharing, digest


def mapping_digest(mapping: Mapping) -> str:
    """A fingerprint of the parameters, to tell whether two shards had the same mapping."""
    classes = mapping.environments
    return digest(mapping.soft, mapping.biases, classes.start, classes.weights, classes.means, classes.variances)


def save_bias_statistics(sharing: Sharing, path: str, sources: Sequence[Source], statistics: BiasStatistics) -> None:
    """Write one shard's sums, with the utterances that they came from."""
    arrays = {"frames": statistics.frames, "slope": statistics.slope, "curvature": statistics.curvature}
    sharing.save(path, sources, arrays, statistics.fit)


def merge_bias_statistics(sharing: Sharing, paths: Sequence[str], mapping: Mapping, function: str) -> BiasStatistics:
    """Check the shards' files against one another, and add up their sums."""
    count, size = mapping.biases.shape
    columns = int(np.diff(mapping.environments.start).max()) if function == "exact" else 1
    shapes: dict[str, tuple[int, ...]] = {
        "frames": (count,),
        "slope": (count, size),
        "curvature": (count, columns, size),
    }
    sums, fit, _ = sharing.merge(paths, shapes, signed="slope")
    return BiasStatistics(sums["frames"], sums["slope"], sums["curvature"], fit)
