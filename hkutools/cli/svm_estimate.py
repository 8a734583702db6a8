"""svm-estimate: the biases of a mapping."""

from __future__ import annotations

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam


@command("svm-estimate", "svm-estimate -C cfg -S train.scp -I train.mlf -H hmm/models --mapping map0 -o map1 hmmlist")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.mapping_option("The mapping to start from.", required=True)
@click.option("-o", "--output", required=True, metavar="FILE", help="The new mapping.")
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
def main(inputs: speech.Inputs, output: str, function: str, iterations: int, min_frames: float, beam: Beam) -> None:
    """Estimate a mapping's biases by maximum likelihood under the HMMs."""
    from hkutools.corpus.transcripts import model_chains
    from hkutools.mapping.file import write_mapping
    from hkutools.mapping.ml import estimate

    start = inputs.mapping
    assert start is not None
    chains = model_chains(inputs.sources, inputs.labels, inputs.hmms)
    corpus = inputs.corpus(mapped=False, cache_megabytes=inputs.cache * (iterations > 1))
    for mapping, fit in estimate(inputs.hmms, start, corpus, chains, function, iterations, beam, min_frames):  # noqa: B007
        click.echo(f"Bias estimation complete - average log prob per frame = {fit.per_frame:e}")
    write_mapping(output, mapping)
