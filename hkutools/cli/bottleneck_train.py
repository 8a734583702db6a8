"""bottleneck-train: a small TDNN whose bottleneck outputs are features for GMM-HMMs."""

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.search.beam import Beam
from hkutools.training.tandem.settings import BOTTLENECK_SIZE, BottleneckSettings


@command(
    "bottleneck-train",
    "bottleneck-train -C coding.cfg -C cfg -S fbank.scp -I train.mlf -H hmm/models -M new -o new/network tiedlist\n"
    "printf '%s\\n' 'TARGETKIND = USER' 'BOTTLENECK = new/network' > network.cfg\n"
    "feat-extract -C coding.cfg -C network.cfg -S extract.scp",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-o", "--output", required=True, metavar="FILE", help="The file to write the network to.")
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the models of the new features.")
@options.binary
@speech.beam
@click.option(
    "--size",
    type=click.IntRange(1, BOTTLENECK_SIZE),
    default=BottleneckSettings.size,
    show_default=True,
    metavar="N",
    help="Dimension of the new features.",
)
@click.option(
    "--width",
    type=click.IntRange(BOTTLENECK_SIZE, 2048),
    default=BottleneckSettings.width,
    show_default=True,
    metavar="N",
    help="Width of the hidden layers. The training time grows with its square.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Passes over the speech.  [default: 13 / sqrt(hours), from 2 to 200]",
)
@options.snr_range(BottleneckSettings.snrs, "Range of the SNR of the added noise, in dB.")
@options.seed
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    output: str,
    out_dir: str,
    binary: bool,
    beam: Beam,
    size: int,
    width: int,
    epochs: int | None,
    snrs: tuple[float, float],
    seed: int,
) -> None:
    """Train a small TDNN to classify frames into the models' states, and use its bottleneck layer as features.

    FILES are audio or FBANK features, which the configuration turns into the models' kind for aligning them. Each
    epoch augments them with speed perturbation, VTLP and noise. The key BOTTLENECK makes every command use the
    network. The models in -M have one Gaussian a state for its features; split and train them as usual.
    """
    from hkutools.pipeline import bottleneck as stage

    trained = stage.train_bottleneck(inputs, BottleneckSettings(size, width, epochs, snrs, seed), beam)
    stage.save(inputs, trained, output, out_dir, binary)
