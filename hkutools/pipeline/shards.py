"""One job's part in a pass that is split over separate jobs."""

from collections.abc import Mapping

from hkutools.pipeline.inputs import Inputs
from hkutools.training.baum_welch.shards import MAPPING, MODELS, ShardJob, feature_settings, models_digest
from hkutools.training.mapping.shards import mapping_digest


def sharing(inputs: Inputs, command: str, number: int, total: int | None, options: Mapping[str, str]) -> ShardJob:
    """The part of shard `number`, or with 0 of the merge. `options` holds, by letter, whatever else changes the sums.

    Shards must agree in all their settings. The merge reads no speech, and is held only to those that it is given.
    """
    settings = {MODELS: models_digest(inputs.hmms)}
    if inputs.mapping:
        settings[MAPPING] = mapping_digest(inputs.mapping)
        if number or inputs.labelling:
            settings["--labelling"] = "exact" if inputs.mapping.exact_labels else "fast"
    settings |= options
    features = feature_settings(inputs.config)  # the merge, too, reports a fault in its configuration
    return ShardJob(command, number, total or 0, settings | features if number else settings)
