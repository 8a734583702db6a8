"""hmm-reest: embedded Baum-Welch training, and the estimation of speaker transforms, as in HERest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import metrics, options, shards, speech, transform_options
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.pipeline.transforms import InputTransforms
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.pipeline.pass_alignment import AlignmentSettings

_FOR_MAXIMUM_LIKELIHOOD = ("min_examples", "min_variance", "weight_floor")
_FOR_UPDATE = ("allow_unseen", "out_ext", "binary", "update", "stats", *_FOR_MAXIMUM_LIKELIHOOD)
_FOR_MODELS = ("allow_unseen", "out_dir", "out_ext", "stats", "total", *_FOR_MAXIMUM_LIKELIHOOD)
_FOR_TRANSFORMS = ("out_transforms", "one_file", "max_utterances")

min_examples_option = click.option(
    "-m",
    "--min-examples",
    type=click.IntRange(min=0),
    default=3,
    show_default=True,
    help="A model with fewer training examples is not updated.",
)
allow_unseen_option = click.option(
    "--allow-unseen",
    multiple=True,
    metavar="PATTERN",
    help="Give no warning if states of these models get no data, as sp does before it is in the transcripts."
    " It takes * and ?, and may be repeated.",
)


@dataclass(frozen=True)
class _Options:
    """The command's options, besides those that `Inputs` holds."""

    out_dir: str | None
    out_ext: str | None
    binary: bool
    beam: Beam
    update: str
    min_examples: int
    allow_unseen: tuple[str, ...]
    min_variance: float
    weight_floor: float
    occupancy_beam: float
    stats: str | None
    single_pass: bool
    iterations: int
    out_transforms: str | None
    one_file: str | None
    max_utterances: int
    shard: int | None
    total: int | None
    transforms: InputTransforms


def _flags(ctx: click.Context, param: click.Parameter, value: str) -> str:
    if other := set(value) - set("tmvwap"):
        hint = " (s asks for semi-tied transforms)" if "s" in other else ""
        raise click.BadParameter(f"{''.join(sorted(other))} is not supported{hint}: choose from t, m, v, w, p and a")
    if "a" in value and set(value) != {"a"}:
        raise click.BadParameter("a goes alone: a run estimates either transforms or models")
    return value


@command(
    "hmm-reest",
    "hmm-reest -C cfg -S train.scp -I train.mlf -t 250 150 1000 -H hmm1/models -M hmm2 hmmlist\n"
    "hmm-reest -C cfg -C cmllr.cfg -S train.scp -I train.mlf -H hmm2/models -h '*/%%%_*' -u a -K xf cmllr hmmlist",
)
@click.argument("model_list")
@click.argument("files", nargs=-1)
@speech.model_files
@speech.label_files
@options.out_dir
@click.option("-o", "--out-ext", metavar="EXT", help="Extension of the new files that hold one model each.")
@options.binary
@speech.beam
@click.option(
    "-u",
    "--update",
    default="tmvw",
    show_default=True,
    callback=_flags,
    metavar="FLAGS",
    help="What to update: transitions, means, variances, weights; with p, by MAP. Or a, for adaptation transforms.",
)
@min_examples_option
@allow_unseen_option
@speech.floors
@click.option(
    "-c",
    "--occupancy-beam",
    type=options.Finite(min=0, max=15, clamp=True),
    default=10.0,
    show_default=True,
    metavar="F",
    help="Occupancies below exp(-F) are not accumulated; above 15 it counts as 15.",
)
@click.option("-s", "--stats", metavar="FILE", help="Write the state occupancies, for tree-based clustering.")
@click.option(
    "-r",
    "--single-pass",
    is_flag=True,
    help="Single-pass retraining: align the first file of each stereo pair, and train on the second.",
)
@click.option(
    "--iterations", type=options.COUNT, default=1, show_default=True, metavar="NH", help="Number of Baum-Welch passes."
)
@transform_options.folder_option(
    "-K", "--out-transforms", positionals=1, help="With -u a, the folder for the transforms, and their extension."
)
@click.option("-z", "--one-file", metavar="NAME", help="With KEEPXFORMDISTINCT = F, the file of all the transforms.")
@transform_options.most_utterances
@click.option("-b", "--unused-script", hidden=True, expose_value=False)  # HERest takes it, and never reads it
@shards.options("HER")
@speech.mapping_option()
@speech.cache
@metrics.option
@transform_options.with_transforms
@speech.with_inputs
@metrics.recording()
def main(inputs: speech.Inputs, **given: Any) -> None:
    """Re-estimate HMMs by embedded Baum-Welch training, or estimate CMLLR or MLLR transforms, as HERest does.

    With CMLLR (fMLLR) transforms in -J and -E, this is speaker-adaptive training (SAT).
    """
    chosen = _Options(**given)
    _check_usage(chosen)

    from hkutools.pipeline.pass_alignment import AlignmentSettings

    occupancy_beam = chosen.occupancy_beam if speech.given("occupancy_beam") else None
    alignment = AlignmentSettings(chosen.beam, occupancy_beam, chosen.single_pass, chosen.transforms)
    if "a" in chosen.update:
        _adapt(inputs, alignment, chosen)
    else:
        _train(inputs, alignment, chosen)


def _check_usage(chosen: _Options) -> None:
    if chosen.single_pass and chosen.iterations > 1:
        raise click.UsageError("-r makes one pass; leave out --iterations")
    if "a" in chosen.update:
        if chosen.shard == 0:
            raise click.UsageError(
                "-u a has no merge (-p 0): give each job whole speakers, and it writes their transforms"
            )
        _warn_if_given(_FOR_MODELS, "with -u a")
        return
    shards.check_usage(chosen.shard, chosen.total, chosen.iterations, _FOR_UPDATE)
    _warn_if_given(_FOR_TRANSFORMS, "without -u a")
    if "p" in chosen.update:
        if "t" in chosen.update and not chosen.shard:
            raise click.UsageError("MAP (-u p) cannot update transitions; leave out t")
        _warn_if_given(_FOR_MAXIMUM_LIKELIHOOD, "with -u p, as in HERest; set MINEGS, MINVAR or MIXWEIGHTFLOOR")
    if not (chosen.transforms.aligning or chosen.transforms.parent_folder):
        _warn_if_given(("session_mask", "session_table", "transform_dirs"), "without -a, -E or -u a")


def _warn_if_given(names: tuple[str, ...], when: str) -> None:
    """Warn of options that have no effect. HERest accepts them, and scripts often give every call the same ones."""
    if unused := shards.given_letters(names):
        log.warning("%s %s no effect %s", ", ".join(unused), "have" if unused[1:] else "has", when)


def _train(inputs: speech.Inputs, alignment: AlignmentSettings, chosen: _Options) -> None:
    from hkutools.cli.herest_trace import HerestTrace
    from hkutools.pipeline import reestimate as stage
    from hkutools.training.baum_welch.saving import ModelOutput, save_reestimated
    from hkutools.training.baum_welch.update import UpdateRules

    rules = UpdateRules(
        chosen.update, chosen.min_examples, chosen.min_variance, chosen.weight_floor, allow_unseen=chosen.allow_unseen
    )
    trace = HerestTrace(inputs, chosen.iterations)
    trace.start(chosen.update, chosen.shard, alignment)
    if chosen.shard is None:
        trained = stage.reestimate(inputs, alignment, rules, chosen.iterations, trace.after_pass)
    else:
        job = shards.sharing(inputs, chosen.shard, chosen.total, chosen.beam, _shard_settings(chosen))
        if chosen.shard:
            likelihood = stage.accumulate_shard(inputs, alignment, job, chosen.out_dir)
            trace.utterances(likelihood)
            metrics.record_pass(likelihood)
            return
        trained = stage.merge_shards(inputs, rules, job, trace.after_pass)
    output = ModelOutput(chosen.out_dir, chosen.out_ext, inputs.binary(chosen.binary), chosen.stats)
    save_reestimated(trained.hmms, trained.statistics, output)
    trace.saved(trained, chosen.update, chosen.out_dir)


def _shard_settings(chosen: _Options) -> dict[str, object]:
    """The options, besides the beam, in which the jobs of one pass must agree."""
    settings: dict[str, object] = {"single_pass": "on" if chosen.single_pass else "off"}
    if chosen.shard:
        settings["occupancy_beam"] = float(chosen.occupancy_beam)
        settings |= {name: "given" for name in ("use_transforms", "parent_dir") if speech.given(name)}
    return settings


def _adapt(inputs: speech.Inputs, alignment: AlignmentSettings, chosen: _Options) -> None:
    from hkutools.cli.herest_trace import HerestTrace
    from hkutools.pipeline.adapt import estimate_transforms
    from hkutools.training.adaptation.request import TransformRequest
    from hkutools.training.adaptation.saving import TransformOutput, save_transforms

    folder, extension = transform_options.folder_and_extension(chosen.out_transforms or "")
    one_file = chosen.one_file
    file_for_each = inputs.config.flag("KEEPXFORMDISTINCT", True)
    if one_file and file_for_each:
        log.warning("-z has no effect, as in HERest, unless KEEPXFORMDISTINCT = F")
        one_file = None
    if chosen.binary and not inputs.config.flag("SAVEBINARY", False, "HMODEL"):
        log.warning("-B has no effect on transforms, as in HERest; set SAVEBINARY = T")
    trace = HerestTrace(inputs)
    trace.start("a", chosen.shard, alignment)
    request = TransformRequest(iterations=chosen.iterations, max_utterances=chosen.max_utterances or None, herest=True)
    transforms = estimate_transforms(inputs, alignment, request)
    summary = save_transforms(transforms, TransformOutput(folder, extension, one_file=one_file), inputs.config)
    trace.adapted(summary.likelihood)
