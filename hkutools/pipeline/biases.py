"""The stages of svm-estimate and svm-apply: estimate a feature mapping's biases and matrices, and apply it."""

import os
from collections.abc import Callable

from hkutools.data.transcripts import model_sequences
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.overwrite_guard import check_conversions
from hkutools.training.baum_welch.shards import ShardJob, checked_update
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.mapping.estimation import MappingEstimator
from hkutools.training.mapping.export import export
from hkutools.training.mapping.model import Mapping
from hkutools.training.mapping.shards import merge_statistics, save_statistics
from hkutools.training.mapping.splice import estimate_stereo


def estimate_biases(
    inputs: Inputs, estimator: MappingEstimator, iterations: int, report: Callable[[PassLikelihood], None]
) -> Mapping:
    """Run `iterations` EM iterations under the HMMs, and hand each one's likelihood to `report`."""
    mapping = _initial_mapping(inputs)
    chains = model_sequences(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=inputs.cache if iterations > 1 else 0)
    for _ in range(iterations):
        statistics = estimator.accumulate(inputs.hmms, mapping, corpus, chains)
        statistics.fit.report_skipped()
        mapping = estimator.update(mapping, statistics)
        report(statistics.fit.of_raw_features(inputs.hmms))
    return mapping


def accumulate_shard(inputs: Inputs, estimator: MappingEstimator, shard: ShardJob, folder: str | None) -> None:
    """Accumulate one shard of a pass, and write its statistics to SVMn.acc in `folder`."""
    chains = model_sequences(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=0)
    statistics = estimator.accumulate(inputs.hmms, _initial_mapping(inputs), corpus, chains)
    save_statistics(shard, os.path.join(folder or "", f"SVM{shard.number}.acc"), corpus.sources, statistics)


def merge_shards(
    inputs: Inputs, estimator: MappingEstimator, shard: ShardJob, report: Callable[[PassLikelihood], None]
) -> Mapping:
    """Update the mapping from the shards' accumulators, whose files are the inputs."""
    paths = [source.path for source in inputs.sources]
    statistics = merge_statistics(shard, paths, _initial_mapping(inputs), estimator.function)
    with checked_update():
        mapping = estimator.update(_initial_mapping(inputs), statistics)
    report(statistics.fit.of_raw_features(inputs.hmms))
    return mapping


def estimate_from_pairs(inputs: Inputs, min_frames: float) -> Mapping:
    """Estimate the biases by SPLICE. The inputs are stereo pairs of a clean file and its noisy twin."""
    mapping = _initial_mapping(inputs)
    clean, noisy = inputs.pairs()
    return estimate_stereo(mapping, inputs.corpus(noisy, mapped=False, twins=clean, cache_megabytes=0), min_frames)


def write_compensated(inputs: Inputs) -> None:
    """Write compensated features. The inputs are pairs of a source and the file that its features go to."""
    sources, targets = inputs.pairs()
    check_conversions(([source.path], target.path) for source, target in zip(sources, targets, strict=True))
    export(inputs.corpus(sources), [target.path for target in targets])


def _initial_mapping(inputs: Inputs) -> Mapping:
    assert inputs.mapping is not None
    return inputs.mapping
