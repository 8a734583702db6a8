"""vts-train: noise-adaptive training."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import decode_vts, options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.training.baum_welch.statistics import PassLikelihood


def _report(fit: PassLikelihood) -> None:
    click.echo(f"Reestimation complete - average log prob per frame = {fit.per_frame:e}")


@command(
    "vts-train",
    "hku vts-train -C extract.cfg -C cfg -S train.scp -I train.mlf -H hmm/models -M nat --iterations 4 hmmlist",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@options.out_dir
@options.binary
@speech.beam
@speech.update_option()
@click.option(
    "--iterations", type=options.COUNT, default=1, show_default=True, metavar="N", help="Number of EM passes."
)
@decode_vts.exponent
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str | None,
    binary: bool,
    beam: Beam,
    update: str,
    iterations: int,
    vts_exponent: float,
) -> None:
    """Noise-adaptive training: fit clean-speech models to noisy speech, through each utterance's VTS compensation.

    Recognise with `decode --vts` and the same --vts-exponent.
    """
    from hkutools.formats.mmf import save_models
    from hkutools.pipeline.vts import train

    hmms = train(inputs, vts_exponent, iterations, beam, update, _report)
    save_models(hmms, out_dir, inputs.binary(binary))
