"""The stages of svm-estimate and svm-apply: a mapping's biases and matrices, and the features that it compensates."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hkutools.arrays import Ints
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import model_sequences
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.overwrite_guard import check_conversions
from hkutools.search.beam import Beam
from hkutools.training.baum_welch.shards import ShardJob, checked_update
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.mapping import matrices, ml
from hkutools.training.mapping.export import export
from hkutools.training.mapping.model import Mapping
from hkutools.training.mapping.shards import merge_bias_statistics, merge_matrix_statistics, save_statistics
from hkutools.training.mapping.splice import estimate_stereo

_Statistics = ml.BiasStatistics | matrices.MatrixStatistics


class Estimation(NamedTuple):
    """svm-estimate's --function, -t, --min-frames and --form."""

    function: str
    beam: Beam
    min_frames: float = ml.MIN_FRAMES
    form: str = "full"


def estimate_biases(
    inputs: Inputs, how: Estimation, iterations: int, report: Callable[[PassLikelihood], None]
) -> Mapping:
    """Make `iterations` passes under the HMMs, and hand each one's fit to `report`."""
    mapping = _start(inputs)
    chains = model_sequences(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=inputs.cache if iterations > 1 else 0)
    for _ in range(iterations):
        statistics = _collect(inputs.hmms, mapping, corpus, chains, how)
        statistics.fit.report_skipped()
        mapping = _updated(mapping, statistics, how)
        report(statistics.fit.of_raw_features(inputs.hmms))
    return mapping


def accumulate_shard(inputs: Inputs, how: Estimation, sharing: ShardJob, folder: str | None) -> None:
    """Make one pass, and write its sums to SVMn.acc in `folder`."""
    chains = model_sequences(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=0)
    statistics = _collect(inputs.hmms, _start(inputs), corpus, chains, how)
    save_statistics(sharing, os.path.join(folder or "", f"SVM{sharing.number}.acc"), corpus.sources, statistics)


def merge_shards(
    inputs: Inputs, how: Estimation, sharing: ShardJob, report: Callable[[PassLikelihood], None]
) -> Mapping:
    """Update the mapping from the shards' sums, whose files are the inputs."""
    # Unlike the other settings, the function also shapes the update, so its default must match too.
    sharing.settings["--function"] = how.function
    paths = [source.path for source in inputs.sources]
    statistics: _Statistics
    if how.function == "affine":
        statistics = merge_matrix_statistics(sharing, paths, _start(inputs))
    else:
        statistics = merge_bias_statistics(sharing, paths, _start(inputs), how.function)
    with checked_update():
        mapping = _updated(_start(inputs), statistics, how)
    report(statistics.fit.of_raw_features(inputs.hmms))
    return mapping


def _collect(hmms: HmmSet, mapping: Mapping, corpus: Corpus, chains: Sequence[Ints], how: Estimation) -> _Statistics:
    if how.function == "affine":
        return matrices.collect(hmms, mapping, corpus, chains, how.beam)
    return ml.collect(hmms, mapping, corpus, chains, how.function, how.beam)


def _updated(mapping: Mapping, statistics: _Statistics, how: Estimation) -> Mapping:
    if isinstance(statistics, matrices.MatrixStatistics):
        return matrices.updated(mapping, statistics, how.form, how.min_frames)
    return ml.updated(mapping, statistics, how.function, how.min_frames)


def estimate_from_pairs(inputs: Inputs, min_frames: float) -> Mapping:
    """SPLICE. The inputs are pairs of a clean file and its noisy twin."""
    mapping = _start(inputs)
    clean, noisy = inputs.pairs()
    return estimate_stereo(mapping, inputs.corpus(noisy, mapped=False, twins=clean, cache_megabytes=0), min_frames)


def write_compensated(inputs: Inputs) -> None:
    """The inputs are pairs of a source and the file that its compensated features go to."""
    sources, targets = inputs.pairs()
    check_conversions(([source.path], target.path) for source, target in zip(sources, targets, strict=True))
    export(inputs.corpus(sources), [target.path for target in targets])


def _start(inputs: Inputs) -> Mapping:
    assert inputs.mapping is not None
    return inputs.mapping
