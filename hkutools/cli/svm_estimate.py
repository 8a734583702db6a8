"""svm-estimate: the biases of a mapping."""

from __future__ import annotations

import os

import click

from hkutools.cli import options, shards, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

_WITH_STEREO = ("stereo", "output", "mapping_file", "min_frames", "configs", "jobs", "scheduler")
_REPORT = "Bias estimation complete - average log prob per frame = {:e}"


@command("svm-estimate", "svm-estimate -C cfg -S train.scp -I train.mlf -H hmm/models --mapping map0 -o map1 hmmlist")
@click.argument("model_list", required=False)
@click.argument("files", nargs=-1)
@speech.mapping_option("The mapping to start from.", required=True)
@click.option("-o", "--output", metavar="FILE", help="The new mapping.  [required, except with -p N]")
@click.option("--stereo", metavar="FILE",
              help="SPLICE, which needs no HMMs: a clean file and its noisy twin on each line.")  # fmt: skip
@click.option("--function", type=click.Choice(["svm1", "svm2", "exact"]), default="svm1", show_default=True,
              help="svm2 adds the likeliest bias; svm1 trains as svm2 but adds the posterior-weighted sum;"
              " exact trains that sum itself.")  # fmt: skip
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NB", help="Passes to make.")
@click.option("--min-frames", type=options.NON_NEGATIVE, default=10, show_default=True,
              help="A component with fewer frames keeps its bias.")  # fmt: skip
@shards.options("SVM")
@click.option("-M", "--out-dir", metavar="DIR", help="With -p N, the folder for the sums.")
@speech.model_files
@speech.label_files
@speech.beam
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    output: str | None,
    stereo: str | None,
    function: str,
    iterations: int,
    min_frames: float,
    shard: int | None,
    total: int | None,
    out_dir: str | None,
    beam: Beam,
) -> None:
    """Estimate a mapping's biases: by maximum likelihood under the HMMs, or from stereo pairs."""
    if stereo:
        speech.refuse_with("--stereo", allowed=_WITH_STEREO)
    elif inputs.model_list is None:
        raise click.UsageError("name the model list, or give --stereo")
    shards.check_usage(shard, total, iterations, of_update=("output", "min_frames"))
    if not shard and not output:
        raise click.UsageError("name the new mapping with -o")
    if not shard and out_dir:
        raise click.UsageError("-M is the folder for a shard's sums, so it needs -p N with N above 0")

    from hkutools.corpus.transcripts import model_chains
    from hkutools.mapping.file import write_mapping
    from hkutools.mapping.ml import collect, estimate, updated
    from hkutools.mapping.shards import merge_bias_statistics, save_bias_statistics
    from hkutools.mapping.splice import estimate_stereo
    from hkutools.training.shards import checked_update

    start = inputs.mapping
    assert start is not None
    if stereo:
        inputs.script = stereo
        clean, noisy = inputs.pairs()
        corpus = inputs.corpus(noisy, mapped=False, twins=clean, cache_megabytes=0)
        mapping = estimate_stereo(start, corpus, min_frames)
    elif shard == 0:
        sharing = shards.sharing(inputs, shard, total, beam, {"function": function})
        # Unlike the other settings, the function also shapes the update, so its default must match too.
        sharing.settings["--function"] = function
        statistics = merge_bias_statistics(sharing, [source.path for source in inputs.sources], start, function)
        with checked_update():
            mapping = updated(start, statistics, function, min_frames)
        click.echo(_REPORT.format(statistics.fit.per_frame))
    else:
        chains = model_chains(inputs.sources, inputs.labels, inputs.hmms)
        corpus = inputs.corpus(mapped=False, cache_megabytes=inputs.cache * (iterations > 1))
        if shard:
            sharing = shards.sharing(inputs, shard, total, beam, {"function": function})
            statistics = collect(inputs.hmms, start, corpus, chains, function, beam)
            save_bias_statistics(sharing, os.path.join(out_dir or "", f"SVM{shard}.acc"), corpus.sources, statistics)
            return
        for mapping, fit in estimate(inputs.hmms, start, corpus, chains, function, iterations, beam, min_frames):  # noqa: B007
            click.echo(_REPORT.format(fit.per_frame))
    write_mapping(str(output), mapping)
