"""mmi-train: boosted maximum mutual information training on lattices."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import click

from hkutools.cli import options, speech, transform_options
from hkutools.cli.base import command
from hkutools.errors import HkuError, log
from hkutools.pipeline.transforms import InputTransforms
from hkutools.search.beam import Beam
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mmi.settings import ITERATIONS, LATTICE_PRUNING, Criterion, Smoothing

if TYPE_CHECKING:
    from hkutools.training.discriminative.mmi.statistics import Progress

_EXAMPLE = (
    "mmi-train -C cfg -S train.scp -I words.mlf -H hmm/models -M mmi dict tiedlist\n"
    "mmi-train -C cfg -S train.scp -I words.mlf -H sat/models -M mmi --lattices lat \\\n"
    "  -a -J transforms cmllr --sessions utt2spk dict tiedlist"
)


def _flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if not value or set(value) - set("mvw"):
        raise click.BadParameter(f"{value!r} is not supported: choose from m, v and w")
    return value


def _setting(*names: str, default: float, text: str, kind: click.ParamType = options.NON_NEGATIVE) -> speech.Function:
    return click.option(*names, type=kind, default=default, show_default=True, help=text)


def _report(iteration: int, progress: Progress) -> None:
    click.echo(
        f"iteration {iteration}: criterion {progress.log_posterior / progress.frames:.5f} per frame,"
        f" {progress.correct / progress.frames:.2%} of {progress.frames} frames in the reference's state,"
        f" {progress.dropped} dropped"
    )


@command("mmi-train", _EXAMPLE)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@click.option("-M", "--out-dir", required=True, metavar="DIR", help="Folder for the new model files.")
@options.binary
@click.option("-w", "--lm", metavar="FILE", help="Denominator LM.  [default: a unigram of the transcripts]")
@click.option(
    "--lattices",
    "lattice_dir",
    metavar="DIR",
    help="Keep the lattices here, and use those that are here already.  [default: a temporary folder]",
)
@click.option(
    "--copies",
    is_flag=True,
    help="Files with the same base name, words and length are warped or noisy copies, and share the first's lattice.",
)
@_setting("--iterations", kind=options.COUNT, default=ITERATIONS, text="Extended Baum-Welch (EBW) updates to make.")
@click.option(
    "-u",
    "--update",
    default=Smoothing.flags,
    show_default=True,
    callback=_flags,
    metavar="FLAGS",
    help="What to update: means, variances, weights.",
)
@_setting("-s", "--grammar-scale", kind=options.POSITIVE, default=Criterion.language_scale, text="LM scale.")
@_setting("-p", "--penalty", kind=options.REAL, default=Criterion.penalty, text="Word insertion log probability.")
@_setting(
    "--acoustic-scale",
    kind=options.Finite(min=0, max=1, min_open=True),
    default=Criterion.acoustic_scale,
    text="Acoustic scale, applied to a path's whole score. The lower, the more the competing paths count.",
)
@_setting(
    "--boost",
    default=Criterion.boost,
    text="Boosting factor: added to a path's scaled score for each frame in a wrong phone.",
)
@_setting(
    "--drop-below",
    kind=options.Finite(min=0, max=1, max_open=True),
    default=Criterion.drop_below,
    text="Frame dropping: leave out a frame if the posterior of the reference's state is lower.",
)
@_setting(
    "-e",
    "--inertia",
    default=Smoothing.e,
    text="EBW's constant E: a Gaussian's D is at least E times its denominator occupancy.",
)
@_setting("--tau", default=Smoothing.tau, text="I-smoothing constant, in frames, towards the previous model.")
@_setting("-v", "--min-variance", default=0.0, text="Variance floor for a set that has no varFloor1.")
@_setting(
    "-t", "--beam", default=LATTICE_PRUNING.beam.width, text="Beam width of the search and its lattices; 0 for none."
)
@_setting(
    "--max-models",
    kind=click.IntRange(0, 10**9),
    default=LATTICE_PRUNING.max_models,
    text="Most active models in a frame; 0 for no limit.",
)
@speech.mapping_option()
@speech.cache
@transform_options.with_transforms
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    transforms: InputTransforms,
    dictionary_file: str,
    out_dir: str,
    binary: bool,
    lm: str | None,
    lattice_dir: str | None,
    copies: bool,
    iterations: int,
    update: str,
    grammar_scale: float,
    penalty: float,
    acoustic_scale: float,
    boost: float,
    drop_below: float,
    inertia: float,
    tau: float,
    min_variance: float,
    beam: float,
    max_models: int,
) -> None:
    """Train phone models discriminatively, by boosted MMI on lattices, from transcripts of words."""
    if not transforms.aligning and any(map(speech.given, ("session_mask", "session_table", "transform_dirs"))):
        log.warning("-J, -h and --sessions have no effect without -a")
    if transforms.parent_folder and not transforms.aligning:
        raise click.UsageError("-E needs -a -J with the same transforms, as the lattices are scored through them too")
    if lattice_dir is None and inputs.scheduler:
        raise click.UsageError("with --scheduler, give --lattices a folder that the workers can read")
    if lattice_dir is not None and os.path.exists(lattice_dir) and not os.path.isdir(lattice_dir):
        remedy = "--lattices needs one that is new or that mmi-train has filled"
        raise HkuError(f"this is not a folder; {remedy}", lattice_dir)

    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.language.loading import load_ngram
    from hkutools.pipeline import mmi as stage

    search = stage.LatticeSettings(
        dictionary=read_dictionary(inputs.config.input_path("HDICTFILTER", dictionary_file)),
        language_model=load_ngram(inputs.config.input_path("HLANGMODFILTER", lm)) if lm else None,
        pruning=SearchOptions(beam=Beam(beam), max_models=max_models, lattice_beam=beam),
        folder=lattice_dir,
        copies=copies,
    )
    criterion = Criterion(grammar_scale, penalty, acoustic_scale, boost, drop_below)
    training = stage.MmiSettings(criterion, Smoothing(update, inertia, tau, min_variance), iterations, transforms)
    stage.save(inputs, stage.train_mmi(inputs, search, training, _report), out_dir, binary)
