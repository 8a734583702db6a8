"""kernel-train: support vector machines for confusable pairs of words."""

import click

from hkutools.cli import kernel_inputs, options, speech
from hkutools.cli.base import command


@command(
    "kernel-train",
    "kernel-train -C extract.cfg -C cfg -S train.scp -I words.mlf -H clean/models --vts \\\n"
    "  --recognised train-rec.mlf -o kernel dict hmmlist",
)
@kernel_inputs.options
@click.option("-o", "--output", required=True, metavar="FILE", help="The kernel file to write.")
@click.option(
    "--silence",
    multiple=True,
    metavar="WORD",
    help="A word that is silence; the first gives its model.  [default: sil and sp]",
)
@click.option(
    "--pairs",
    type=click.IntRange(min=0),
    default=20,
    show_default=True,
    metavar="N",
    help="Pairs of words to take, the most confused first. Silence is paired with every word.",
)
@click.option(
    "--dimensions",
    type=options.COUNT,
    default=1500,
    show_default=True,
    metavar="N",
    help="Dimensions of the score space to keep, by Fisher ratio.",
)
@click.option(
    "--cost",
    type=options.Finite(min=1e-6, max=1e6),
    default=1.0,
    show_default=True,
    metavar="F",
    help="The SVMs' C, times the number of dimensions.",
)
@click.option(
    "--mistakes/--no-mistakes",
    default=True,
    show_default=True,
    help="Also learn from the segments that the recogniser got wrong.",
)
@options.seed
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    first_pass: kernel_inputs.FirstPassOptions,
    output: str,
    silence: tuple[str, ...],
    pairs: int,
    dimensions: int,
    cost: float,
    mistakes: bool,
    seed: int,
) -> None:
    """Train an SVM for each confusable pair of words, on generative kernels of compensated models.

    The transcripts (-I) give the words said, and --recognised the confusions.
    """
    from hkutools.pipeline.kernels import train_kernels
    from hkutools.training.kernels.machines import write_machines
    from hkutools.training.kernels.training import SvmSettings

    settings = SvmSettings(dimensions, cost, seed % 2**32)
    write_machines(output, train_kernels(inputs, first_pass.load(inputs), silence, pairs, mistakes, settings))
