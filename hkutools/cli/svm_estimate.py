"""svm-estimate: the biases of a mapping."""

from __future__ import annotations

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam


@command("svm-estimate", "svm-estimate -C cfg -S train.scp -I train.mlf -H hmm/models --mapping map0 -o map1 hmmlist")
@click.argument("model_list", required=False)
@click.argument("files", nargs=-1)
@speech.mapping_option("The mapping to start from.", required=True)
@click.option("-o", "--output", required=True, metavar="FILE", help="The new mapping.")
@click.option("--stereo", metavar="FILE",
              help="SPLICE, which needs no HMMs: a clean file and its noisy twin on each line.")  # fmt: skip
@click.option("--function", type=click.Choice(["svm1", "svm2", "exact"]), default="svm1", show_default=True,
              help="svm2 adds the likeliest bias; svm1 trains as svm2 but adds the posterior-weighted sum;"
              " exact trains that sum itself.")  # fmt: skip
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NB", help="Passes to make.")
@click.option("--min-frames", type=options.NON_NEGATIVE, default=10, show_default=True,
              help="A component with fewer frames keeps its bias.")  # fmt: skip
@speech.model_files
@speech.label_files
@speech.beam
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs, output: str, stereo: str | None, function: str, iterations: int, min_frames: float, beam: Beam
) -> None:  # fmt: skip
    """Estimate a mapping's biases: by maximum likelihood under the HMMs, or from stereo pairs."""
    if stereo:
        speech.refuse_with("--stereo", allowed=("stereo", "output", "mapping_file", "min_frames", "configs", "jobs"))
    elif inputs.model_list is None:
        raise click.UsageError("name the model list, or give --stereo")

    from hkutools.corpus.transcripts import model_chains
    from hkutools.mapping.file import write_mapping
    from hkutools.mapping.ml import estimate
    from hkutools.mapping.splice import estimate_stereo

    start = inputs.mapping
    assert start is not None
    if stereo:
        inputs.script = stereo
        clean, noisy = inputs.pairs()
        corpus = inputs.corpus(noisy, mapped=False, twins=clean, cache_megabytes=0)
        write_mapping(output, estimate_stereo(start, corpus, min_frames))
        return
    chains = model_chains(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=inputs.cache * (iterations > 1))
    for mapping, fit in estimate(inputs.hmms, start, corpus, chains, function, iterations, beam, min_frames):  # noqa: B007
        click.echo(f"Bias estimation complete - average log prob per frame = {fit.per_frame:e}")
    write_mapping(output, mapping)
