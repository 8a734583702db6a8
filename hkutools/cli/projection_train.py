"""projection-train: the projection from a pretrained encoder's frames to the features of GMM-HMMs."""

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam


@command(
    "projection-train",
    "printf '%s\\n' 'TARGETKIND = USER' 'ENCODER = base.onnx' > encoder.cfg\n"
    "feat-extract -C encoder.cfg -S encode.scp\n"
    "projection-train --encoder base.onnx -C cfg -S pairs.scp -I train.mlf -H models -M new -o projection tiedlist\n"
    "echo 'PROJECTION = projection' > projection.cfg\n"
    "feat-extract -C encoder.cfg -C projection.cfg -S project.scp",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("--encoder", required=True, metavar="FILE", help="The encoder, from hku encoder-export.")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to write the projection.")
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the models of the new features.")
@options.binary
@speech.beam
@click.option(
    "--size",
    type=options.COUNT,
    metavar="N",
    help="Dimension of the features.  [default: 40, if LDA gives as many]",
)
@click.option(
    "--cmn/--no-cmn",
    "remove_mean",
    default=True,
    show_default=True,
    help="Remove each utterance's mean, so that the new models are of the kind USER_Z and not USER.",
)
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    encoder: str,
    output: str,
    out_dir: str,
    binary: bool,
    beam: Beam,
    size: int | None,
    remove_mean: bool,
) -> None:
    """Learn the projection of an encoder's frames that tells the models' states apart best (LDA).

    FILES, and the lines of -S, are pairs: features that the models align, and then the same speech as audio or as the
    encoder's stored frames. The key PROJECTION makes feat-extract and every other command apply the result. The models
    in -M keep their tying, and have one Gaussian a state; split and train them as usual.
    """
    from hkutools.pipeline import encoder_projection as stage

    stage.save(inputs, stage.train_projection(inputs, encoder, size, remove_mean, beam), output, out_dir, binary)
