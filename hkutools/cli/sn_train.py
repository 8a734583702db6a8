"""sn-train: source-normalised training."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.cli.hmm_reest import min_examples_option
from hkutools.pipeline.transforms import SpeakerMap
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.training.baum_welch.statistics import PassLikelihood


def _report(number: int, likelihood: PassLikelihood) -> None:
    click.echo(f"pass {number}: average log prob per frame = {likelihood.per_frame:e} over {likelihood.frames} frames")


@command(
    "sn-train",
    "sn-train -C cfg -S train.scp -I train.mlf -H hmm/models -M sn --environments 8 --iterations 6 hmmlist\n"
    "sn-train -C cfg -S train.scp -I train.mlf -H hmm/models -M sn --sessions utt2spk --iterations 6 hmmlist",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the source models and the tables.")
@transform_options.folder_option(
    "-K",
    "--out-transforms",
    positionals=1,
    help="Folder for the transforms, and their extension.  [default: transforms under -M, and sn]",
)
@options.binary
@click.option("--environments", type=click.IntRange(1, 4096), metavar="L", help="Find this many hidden environments.")
@transform_options.sessions
@speech.beam
@click.option("--iterations", type=options.COUNT, default=6, show_default=True, help="Number of EM passes.")
@click.option(
    "--form",
    type=click.Choice([*transform_options.FORMS[:-1], "identity"]),
    default="block",
    show_default=True,
    help="Structure of each environment's matrices W; one with little data gets a simpler one.",
)
@click.option(
    "--classes",
    type=click.IntRange(1, 1024),
    default=8,
    show_default=True,
    help="Leaves of the regression tree over states.",
)
@click.option(
    "--min-frames",
    type=options.NON_NEGATIVE,
    default=300,
    show_default=True,
    help="Frames that a node of the tree needs for a W of its own.",
)
@click.option(
    "--prior",
    type=options.Finite(0, 1e9),
    default=0,
    show_default=True,
    metavar="FRAMES",
    help="Weight of a prior that smooths each W towards its parent node's; 0 is maximum likelihood.",
)
@click.option("--bias/--no-bias", default=True, show_default=True, help="Estimate the bias of each mixture component.")
@speech.update_option("What to update in the source models")
@min_examples_option
@speech.floors
@options.seed
@speech.mapping_option()
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str,
    out_transforms: str | None,
    binary: bool,
    environments: int | None,
    session_mask: str | None,
    session_table: str | None,
    beam: Beam,
    iterations: int,
    form: str,
    classes: int,
    min_frames: float,
    prior: float,
    bias: bool,
    update: str,
    min_examples: int,
    min_variance: float,
    weight_floor: float,
    seed: int,
) -> None:
    """Source-normalised training: estimate HMMs together with a transform and biases for each environment.

    This is SAT with MLLR of the means. The environments are hidden (--environments), or each speaker (-h or
    --sessions) is one.
    """
    if [environments, session_mask, session_table].count(None) != 2:
        raise click.UsageError("give one of --environments L, -h MASK and --sessions FILE")
    if speech.given("seed") and not environments:
        raise click.UsageError("--seed needs --environments")
    if form == "identity" and any(map(speech.given, ("classes", "min_frames", "prior"))):
        raise click.UsageError("--classes, --min-frames and --prior have no meaning with --form identity")

    from hkutools.pipeline.normalise import normalise
    from hkutools.training.adaptation.normalisation.run import EXTENSION, NormalisationSettings, save_normalised
    from hkutools.training.baum_welch.update import UpdateRules

    folder, extension = transform_options.folder_and_extension(out_transforms) if out_transforms else (None, EXTENSION)
    rules = UpdateRules(update, min_examples, min_variance, weight_floor)
    settings = NormalisationSettings(form, classes, min_frames, prior, bias, rules, beam, iterations, extension)
    result = normalise(inputs, environments or SpeakerMap(session_mask, session_table), settings, _report, seed)
    save_normalised(result, out_dir, folder, inputs.binary(binary))
