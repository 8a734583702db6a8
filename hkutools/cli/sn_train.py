"""sn-train: source-normalised training."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.cli.hmm_reest import min_examples_option
from hkutools.pipeline.transforms import Sessions

if TYPE_CHECKING:
    from hkutools.training.baum_welch.statistics import PassLikelihood


def _report(number: int, fit: PassLikelihood) -> None:
    click.echo(f"pass {number}: average log prob per frame = {fit.per_frame:e} over {fit.frames} frames")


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
@click.option("--iterations", type=options.COUNT, default=6, show_default=True, help="Passes to make.")
@click.option(
    "--form",
    type=click.Choice([*transform_options.FORMS[:-1], "identity"]),
    default="block",
    show_default=True,
    help="The richest form of W.",
)
@click.option(
    "--classes", type=click.IntRange(1, 1024), default=8, show_default=True, help="Leaves of the tree of state classes."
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
    help="Pull each W towards its parent's; 0 is maximum likelihood.",
)
@click.option("--bias/--no-bias", default=True, show_default=True, help="Estimate the bias of each mixture component.")
@speech.update_option("What to update in the source")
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
    seed: int,
    **values: Any,
) -> None:
    """Train HMMs together with a transform and biases for each environment.

    The environments are hidden (--environments), or each session (-h or --sessions) is one.
    """
    if [environments, session_mask, session_table].count(None) != 2:
        raise click.UsageError("give one of --environments L, -h MASK and --sessions FILE")
    if speech.given("seed") and not environments:
        raise click.UsageError("--seed needs --environments")
    if values["form"] == "identity" and any(map(speech.given, ("classes", "min_frames", "prior"))):
        raise click.UsageError("--classes, --min-frames and --prior have no meaning with --form identity")

    from hkutools.pipeline import normalise as stage
    from hkutools.training.baum_welch.update import UpdateRules

    folder, extension = None, stage.EXTENSION
    if out_transforms:
        folder, extension = transform_options.folder_and_extension(out_transforms)
    wanted = stage.Normalisation(
        environments=stage.Hidden(environments, seed) if environments else Sessions(session_mask, session_table),
        update=UpdateRules(values["update"], values["min_examples"], values["min_variance"], values["weight_floor"]),
        extension=extension,
        **{name: values[name] for name in ("form", "classes", "min_frames", "prior", "bias", "beam", "iterations")},
    )
    stage.save(inputs, stage.normalise(inputs, wanted, _report), out_dir, folder, binary)
