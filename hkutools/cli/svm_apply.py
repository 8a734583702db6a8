"""svm-apply: write feature files compensated by a stochastic vector mapping."""

import click

from hkutools.cli import speech
from hkutools.cli.base import command


@command("svm-apply", "svm-apply -C cfg --mapping map1 -S pairs.scp\nsvm-apply -C cfg --mapping map1 in.mfc out.mfc")
@click.argument("files", nargs=-1, metavar="[SOURCE TARGET]...")
@speech.mapping_option("The mapping to apply.", required=True)
@speech.with_inputs
def main(inputs: speech.Inputs) -> None:
    """Write compensated features, on which HTK's own tools run unchanged.

    Each line of the script names a source and a target.
    """
    from hkutools.pipeline.biases import write_compensated

    write_compensated(inputs)
