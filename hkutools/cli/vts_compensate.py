"""vts-compensate: VTS compensation of clean-speech models for one noise condition."""

import click

from hkutools.cli import decode_vts, options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam


@command(
    "vts-compensate",
    "vts-compensate -C extract.cfg -C cfg -S car.scp -H clean/models -M car hmmlist",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the compensated model files.")
@options.binary
@speech.beam
@click.option(
    "--iterations",
    type=options.COUNT,
    default=4,
    show_default=True,
    metavar="N",
    help="With transcripts, the number of EM passes that refine the noise and channel.",
)
@decode_vts.exponent
@speech.cache
@speech.with_inputs
def main(inputs: speech.Inputs, out_dir: str, binary: bool, beam: Beam, iterations: int, vts_exponent: float) -> None:
    """Compensate clean-speech models for the files' noise and channel, by vector Taylor series (VTS).

    The files' first and last frames give the noise. Transcripts (-I, -L or -X) that name models,
    or a first recognition's output, refine it and give the channel.
    """
    transcribed = speech.labels_given()
    if not transcribed and (speech.given("iterations") or speech.given("beam")):
        raise click.UsageError("--iterations and -t need transcripts; give -I, -L or -X")

    from hkutools.formats.mmf import save_models
    from hkutools.pipeline.vts import compensate

    hmms = compensate(inputs, vts_exponent, iterations if transcribed else 0, beam)
    save_models(hmms, out_dir, inputs.binary(binary))
