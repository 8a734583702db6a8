"""hku worst-fits: rank utterances by how badly their forced alignments fit."""

import click

from hkutools.cli import options
from hkutools.cli.base import command


@command(
    "worst-fits",
    "decode -a -m -C cfg -S train.scp -I words.mlf -H models -i aligned.mlf dict hmmlist\n"
    "hku worst-fits -S train.scp aligned.mlf",
)
@click.argument("mlf")
@click.option("-S", "--script", metavar="FILE", help="The files that were aligned. Those with no entry come first.")
@click.option(
    "--ignore",
    multiple=True,
    default=("sil", "sp"),
    show_default=True,
    metavar="LABEL",
    help="A label that is not speech; may be repeated.",
)
@click.option(
    "--frame-period",
    type=options.Finite(min=1),
    default=100000,
    show_default=True,
    metavar="T",
    help="The features' TARGETRATE, in units of 100 ns.",
)
def main(mlf: str, script: str | None, ignore: tuple[str, ...], frame_period: float) -> None:
    """List aligned utterances by log likelihood per frame of speech, lowest first, to find wrong transcripts.

    MLF is the output of decode -a, with its times and scores. The list has two columns, with a tab between.
    """
    from hkutools.evaluation.worst_fits import rank_fits
    from hkutools.formats.lists.script import read_script

    fits = rank_fits(mlf, read_script(script) if script else [], ignore, frame_period)
    click.echo("log likelihood per frame\tutterance")
    for name, log_likelihood in fits:
        click.echo(f"{'no path' if log_likelihood is None else f'{log_likelihood:.2f}'}\t{name}")
