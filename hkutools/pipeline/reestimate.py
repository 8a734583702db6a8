"""Embedded Baum-Welch re-estimation, in one process or split over shards."""

import os
from collections.abc import Callable
from dataclasses import replace

from hkutools.features.reader import FeatureReader
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.pass_alignment import AlignmentSettings, prepare_pass
from hkutools.training.adaptation import embedded
from hkutools.training.adaptation.embedded import Reestimated
from hkutools.training.baum_welch.shards import (
    ShardJob,
    checked_update,
    is_single_pass,
    merge_statistics,
    save_statistics,
)
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.baum_welch.update import UpdateRules, update

type Report = Callable[[PassLikelihood], None]


def reestimate(
    inputs: Inputs, alignment: AlignmentSettings, rules: UpdateRules, iterations: int, report: Report
) -> Reestimated:
    """Make `iterations` passes, and hand the likelihood of each to `report`. Nothing is written."""
    rules = _configured(inputs, rules)
    training = embedded.sorted_by_speaker(prepare_pass(inputs, alignment))
    if iterations > 1:
        training = training._replace(corpus=replace(training.corpus, cache_megabytes=inputs.cache))
    return embedded.reestimate_models(training, rules, iterations, report)


def accumulate_shard(inputs: Inputs, alignment: AlignmentSettings, job: ShardJob, folder: str | None) -> PassLikelihood:
    """Make one pass, and write its statistics to HERn.acc in `folder`."""
    training = embedded.sorted_by_speaker(prepare_pass(inputs, alignment))
    statistics = embedded.accumulate(training)
    kind = embedded.for_trained_features(inputs.hmms, training.corpus).kind
    save_statistics(job, os.path.join(folder or "", f"HER{job.number}.acc"), training.corpus.sources, statistics, kind)
    return statistics.fit.of_raw_features(inputs.hmms)


def merge_shards(inputs: Inputs, rules: UpdateRules, job: ShardJob, report: Report) -> Reestimated:
    """Update the models from the shards' statistics, whose files are the inputs."""
    rules = _configured(inputs, rules)
    statistics, kind = merge_statistics(job, [source.path for source in inputs.sources], inputs.hmms)
    with checked_update():
        hmms, floored = update(inputs.hmms, statistics, rules)
    report(statistics.fit.of_raw_features(hmms))
    if is_single_pass(job):
        hmms = replace(hmms, input_transform=FeatureReader(inputs.config.for_channel("HPARM2")).input_transform)
    return Reestimated(replace(hmms, kind=kind), statistics, floored)


def _configured(inputs: Inputs, rules: UpdateRules) -> UpdateRules:
    if inputs.config.text("UPDATEMODE", "UPDATE").upper() != "UPDATE":
        raise inputs.config.error("UPDATEMODE", "saving the merged accumulators is not supported; remove the line")
    rules = rules.configured(inputs.config)
    inputs.check_floor(rules.min_variance)
    return rules
