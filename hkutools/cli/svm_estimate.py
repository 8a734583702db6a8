"""svm-estimate: estimate the biases and matrices of a stochastic vector mapping."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import metrics, options, shards, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.training.baum_welch.statistics import PassLikelihood

_WITH_STEREO = (
    "stereo",
    "output",
    "mapping_file",
    "labelling",
    "min_frames",
    "configs",
    "source_format",
    "jobs",
    "scheduler",
)


def _report(fit: PassLikelihood) -> None:
    click.echo(f"Bias estimation complete - average log prob per frame = {fit.per_frame:e}")
    metrics.record_pass(fit)


@command("svm-estimate", "svm-estimate -C cfg -S train.scp -I train.mlf -H hmm/models --mapping map0 -o map1 hmmlist")
@click.argument("model_list", required=False)
@click.argument("files", nargs=-1)
@speech.mapping_option("The mapping to start from.", required=True)
@click.option("-o", "--output", metavar="FILE", help="The new mapping.  [required, except with -p N]")
@click.option(
    "--stereo", metavar="FILE", help="Estimate by SPLICE, without HMMs, from this list of clean and noisy pairs."
)
@click.option(
    "--function",
    type=click.Choice(["svm1", "svm2", "exact", "affine"]),
    default="svm1",
    show_default=True,
    help="svm2 adds the likeliest bias; svm1 trains as svm2 but adds the posterior-weighted sum;"
    " exact trains that sum itself. affine trains a matrix and an offset for each class;"
    " the other functions keep any matrices as they are.",
)
@click.option(
    "--form",
    type=click.Choice(["full", "blocks", "diagonal"]),
    default="full",
    show_default=True,
    help="Structure of the matrices of --function affine. blocks keeps the statics and each derivative apart."
    " A class with too little data for one form gets the next, or is left as it was.",
)
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NB", help="EM iterations.")
@click.option(
    "--min-frames",
    type=options.NON_NEGATIVE,
    default=10,
    show_default=True,
    help="A component with fewer frames keeps its bias. A matrix needs this many for each value in its row.",
)
@shards.options("SVM")
@click.option("-M", "--out-dir", metavar="DIR", help="With -p N, the folder for the accumulators.")
@speech.model_files
@speech.label_files
@speech.beam
@speech.cache
@metrics.option
@speech.with_inputs
@metrics.recording()
def main(
    inputs: speech.Inputs,
    output: str | None,
    stereo: str | None,
    function: str,
    form: str,
    iterations: int,
    min_frames: float,
    shard: int | None,
    total: int | None,
    out_dir: str | None,
    beam: Beam,
) -> None:
    """Estimate a mapping: by maximum likelihood under the HMMs, or from stereo pairs."""
    if stereo:
        speech.refuse_with("--stereo", allowed=_WITH_STEREO)
    elif inputs.model_list is None:
        raise click.UsageError("name the model list, or give --stereo")
    shards.check_usage(shard, total, iterations, of_update=("output", "min_frames", "form"))
    if speech.given("form") and function != "affine":
        raise click.UsageError("--form sets the structure of the matrices, so it needs --function affine")
    if (stereo or shard) and speech.given("metrics"):
        raise click.UsageError("--metrics records the passes that update a mapping under HMMs; leave it out")
    if not shard and not output:
        raise click.UsageError("name the new mapping with -o")
    if not shard and out_dir:
        raise click.UsageError("-M is the folder for a shard's sums, so it needs -p N with N above 0")

    from hkutools.pipeline import biases as stage
    from hkutools.training.mapping.estimation import MappingEstimator
    from hkutools.training.mapping.file import write_mapping

    estimator = MappingEstimator(function, beam, min_frames, form)
    if stereo:
        inputs.script = stereo
        mapping = stage.estimate_from_pairs(inputs, min_frames)
    elif shard is None:
        mapping = stage.estimate_biases(inputs, estimator, iterations, _report)
    else:
        sharing = shards.sharing(inputs, shard, total, beam, {"function": function})
        if shard > 0:
            stage.accumulate_shard(inputs, estimator, sharing, out_dir)
            return
        # Unlike the other settings, the function also shapes the update, so its default must match too.
        sharing.settings["--function"] = function
        mapping = stage.merge_shards(inputs, estimator, sharing, _report)
    write_mapping(str(output), mapping)
