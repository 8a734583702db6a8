"""hmm-project: an HLDA projection of the features, kept in the models as an input transform."""

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.cli.hmm_reest import allow_unseen_option
from hkutools.search.beam import Beam


@command(
    "hmm-project",
    "echo 'TARGETKIND = MFCC_0_D_A_T_Z' > wide.cfg\n"
    "hmm-project -C wide.cfg -S train.scp -I train.mlf -H hmm/models -M hlda --size 40 tiedlist",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the new model files.")
@options.binary
@speech.beam
@click.option(
    "--size", type=options.COUNT, metavar="N", help="Dimensions to keep.  [default: as many as the models have]"
)
@click.option(
    "-f",
    "--floor-scale",
    type=options.POSITIVE,
    default=0.01,
    show_default=True,
    help="The new variance floor, as a fraction of the global variance.",
)
@allow_unseen_option
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str,
    binary: bool,
    beam: Beam,
    size: int | None,
    floor_scale: float,
    allow_unseen: tuple[str, ...],
) -> None:
    """Estimate an HLDA transform of the features, and retrain the models on the projected features.

    TARGETKIND is the models' kind, or that with further derivatives. The new models hold the matrix
    as an input transform, which our commands and HTK's apply; use them with the same configuration.
    """
    from hkutools.formats.mmf import save_models
    from hkutools.pipeline.project import project

    save_models(project(inputs, size, floor_scale, beam, allow_unseen), out_dir, inputs.binary(binary))
