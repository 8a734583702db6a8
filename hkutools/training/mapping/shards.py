"""Accumulator files of the mapping's statistics, for a pass that is split over separate jobs."""

from collections.abc import Sequence

import numpy as np

from hkutools.formats.lists.script import Source
from hkutools.training.baum_welch.shards import ShardJob, digest
from hkutools.training.estimators.affine import CmllrStatistics
from hkutools.training.mapping.estimation import MappingStatistics
from hkutools.training.mapping.matrices import MatrixStatistics
from hkutools.training.mapping.ml import BiasStatistics
from hkutools.training.mapping.model import Mapping


def mapping_digest(mapping: Mapping) -> str:
    """Hash the parameters, to tell whether two shards had the same mapping."""
    classes = mapping.environments
    parts = [mapping.soft, mapping.biases, classes.start, classes.weights, classes.means, classes.variances]
    return digest(*parts) if mapping.matrices is None else digest(*parts, mapping.matrices)


def save_statistics(shard: ShardJob, path: str, sources: Sequence[Source], statistics: MappingStatistics) -> None:
    """Write one shard's sums, with the utterances that they came from."""
    if isinstance(statistics, MatrixStatistics):
        sums = statistics.sums
        grams = sums.grams.reshape(-1, *sums.grams.shape[2:])  # the file holds at most three dimensions
        arrays = {"frames": sums.occupancy, "grams": grams, "targets": sums.targets}
    else:
        arrays = {"frames": statistics.frames, "slope": statistics.slope, "curvature": statistics.curvature}
    shard.save(path, sources, arrays, statistics.fit)


def merge_statistics(shard: ShardJob, paths: Sequence[str], mapping: Mapping, function: str) -> MappingStatistics:
    """Check the shards' files against one another, and add up the statistics that `function` needs."""
    if function == "affine":
        return _merge_matrix_statistics(shard, paths, mapping)
    return _merge_bias_statistics(shard, paths, mapping, function)


def _merge_bias_statistics(shard: ShardJob, paths: Sequence[str], mapping: Mapping, function: str) -> BiasStatistics:
    count, size = mapping.biases.shape
    columns = int(np.diff(mapping.environments.start).max()) if function == "exact" else 1
    shapes: dict[str, tuple[int, ...]] = {
        "frames": (count,),
        "slope": (count, size),
        "curvature": (count, columns, size),
    }
    sums, fit, _ = shard.merge(paths, shapes, signed=["slope"])
    return BiasStatistics(sums["frames"], sums["slope"], sums["curvature"], fit)


def _merge_matrix_statistics(shard: ShardJob, paths: Sequence[str], mapping: Mapping) -> MatrixStatistics:
    count, size = len(mapping.environments), mapping.size
    shapes: dict[str, tuple[int, ...]] = {
        "frames": (count,),
        "grams": (count * size, size + 1, size + 1),
        "targets": (count, size, size + 1),
    }
    sums, fit, _ = shard.merge(paths, shapes, signed=["grams", "targets"])
    grams = sums["grams"].reshape(count, size, size + 1, size + 1)
    return MatrixStatistics(CmllrStatistics((size,), sums["frames"], grams, sums["targets"]), fit)
