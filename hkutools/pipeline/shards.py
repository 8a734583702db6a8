"""Describes one job of a pass that is split into shards, so that the merge can check that they agree."""

from collections.abc import Mapping

from hkutools.pipeline.inputs import Inputs
from hkutools.training.baum_welch.shards import LABELLING, MAPPING, MODELS, ShardJob, feature_settings, models_digest
from hkutools.training.mapping.shards import mapping_digest


def shard_job(
    inputs: Inputs, command: str, number: int, total: int | None, other_settings: Mapping[str, str]
) -> ShardJob:
    """Describe shard `number`, where 0 is the merge. `other_settings` names whatever else changes the statistics.

    Shards must agree in all their settings. The merge reads no speech, and is held only to those that it is given.
    """
    settings = {MODELS: models_digest(inputs.hmms)}
    if inputs.mapping:
        settings[MAPPING] = mapping_digest(inputs.mapping)
        if number or inputs.labelling:
            settings[LABELLING] = "exact" if inputs.mapping.exact_labels else "fast"
    settings |= other_settings
    features = feature_settings(inputs.config)  # the merge, too, reports a fault in its configuration
    return ShardJob(command, number, total or 0, settings | features if number else settings)
