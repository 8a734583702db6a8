"""hmm-reest: embedded Baum-Welch training, and HERest's way of estimating transforms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import metrics, options, shards, speech, transform_options
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.pipeline.transforms import InputTransforms
from hkutools.search.beam import Beam

if TYPE_CHECKING:
    from hkutools.pipeline.pass_alignment import Alignment

_OF_MAXIMUM_LIKELIHOOD = ("min_examples", "min_variance", "weight_floor")
_OF_UPDATE = ("allow_unseen", "out_ext", "binary", "update", "stats", *_OF_MAXIMUM_LIKELIHOOD)
_OF_MODELS = ("allow_unseen", "out_dir", "out_ext", "stats", "total", *_OF_MAXIMUM_LIKELIHOOD)
_OF_TRANSFORMS = ("out_transforms", "one_file", "max_utterances")

min_examples_option = click.option(
    "-m",
    "--min-examples",
    type=click.IntRange(min=0),
    default=3,
    show_default=True,
    help="A model with fewer examples is left as it is.",
)
allow_unseen_option = click.option(
    "--allow-unseen",
    multiple=True,
    metavar="PATTERN",
    help="Give no warning if states of these models get no data, as sp does before it is in the transcripts."
    " It takes * and ?, and may be repeated.",
)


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
    help="Occupancies below exp(-F) are left out; above 15 it counts as 15.",
)
@click.option("-s", "--stats", metavar="FILE", help="Write each state's occupancy.")
@click.option(
    "-r",
    "--single-pass",
    is_flag=True,
    help="Retrain in one pass: of each pair of files, align the first and train on the second.",
)
@click.option("--iterations", type=options.COUNT, default=1, show_default=True, metavar="NH", help="Passes to make.")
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
def main(
    inputs: speech.Inputs,
    transforms: InputTransforms,
    beam: Beam,
    occupancy_beam: float,
    single_pass: bool,
    **values: Any,
) -> None:
    """Re-estimate HMMs, or estimate transforms, from transcribed speech, as HERest does."""
    adapting = "a" in values["update"]
    if single_pass and values["iterations"] > 1:
        raise click.UsageError("-r makes one pass; leave out --iterations")
    if adapting and values["shard"] == 0:
        raise click.UsageError("-u a has no merge (-p 0): give each job whole sessions, and it writes their transforms")
    if adapting:
        _warn_if_given(_OF_MODELS, "with -u a")
    else:
        shards.check_usage(values["shard"], values["total"], values["iterations"], _OF_UPDATE)
        _warn_if_given(_OF_TRANSFORMS, "without -u a")
        if "p" in values["update"]:
            _warn_if_given(_OF_MAXIMUM_LIKELIHOOD, "with -u p, as in HERest; set MINEGS, MINVAR or MIXWEIGHTFLOOR")
        if not (transforms.aligning or transforms.parent_folder):
            _warn_if_given(("session_mask", "session_table", "transform_dirs"), "without -a, -E or -u a")

    from hkutools.pipeline.pass_alignment import Alignment

    alignment = Alignment(beam, occupancy_beam if speech.given("occupancy_beam") else None, single_pass, transforms)
    if adapting:
        _adapt(inputs, alignment, values)
    else:
        _train(inputs, alignment, occupancy_beam, values)


def _warn_if_given(names: tuple[str, ...], when: str) -> None:
    """HERest lets these pass, and scripts often give every call the same options."""
    if idle := shards.given_letters(names):
        log.warning("%s %s no effect %s", ", ".join(idle), "have" if idle[1:] else "has", when)


def _train(inputs: speech.Inputs, alignment: Alignment, occupancy_beam: float, values: dict[str, Any]) -> None:
    from hkutools.cli.herest_trace import Printer
    from hkutools.pipeline import reestimate as stage
    from hkutools.training.baum_welch.update import UpdateRules

    flags, shard, out_dir = values["update"], values["shard"], values["out_dir"]
    rules = UpdateRules(
        flags,
        values["min_examples"],
        values["min_variance"],
        values["weight_floor"],
        allow_unseen=values["allow_unseen"],
    )
    printer = Printer(inputs, values["iterations"])
    printer.start(flags, shard, alignment)
    if shard is None:
        trained = stage.reestimate(inputs, alignment, rules, values["iterations"], printer.after_pass)
    else:
        settings: dict[str, object] = {"single_pass": "on" if alignment.single_pass else "off"}
        if shard:
            settings["occupancy_beam"] = float(occupancy_beam)
            settings |= {name: "given" for name in ("use_transforms", "parent_dir") if speech.given(name)}
        sharing = shards.sharing(inputs, shard, values["total"], alignment.beam, settings)
        if shard:
            fit = stage.accumulate_shard(inputs, alignment, sharing, out_dir)
            printer.utterances(fit)
            metrics.record_pass(fit)
            return
        trained = stage.merge_shards(inputs, rules, sharing, printer.after_pass)
    stage.save(inputs, trained, out_dir, values["out_ext"], values["binary"], values["stats"])
    printer.saved(trained, flags, out_dir)


def _adapt(inputs: speech.Inputs, alignment: Alignment, values: dict[str, Any]) -> None:
    from hkutools.cli.herest_trace import Printer
    from hkutools.pipeline import adapt as stage

    folder, extension = transform_options.folder_and_extension(values["out_transforms"] or "")
    one_file = values["one_file"]
    if one_file and inputs.config.flag("KEEPXFORMDISTINCT", True):
        log.warning("-z has no effect, as in HERest, unless KEEPXFORMDISTINCT = F")
        one_file = None
    if values["binary"] and not inputs.config.flag("SAVEBINARY", False, "HMODEL"):
        log.warning("-B has no effect on transforms, as in HERest; set SAVEBINARY = T")
    printer = Printer(inputs)
    printer.start("a", values["shard"], alignment)
    most = values["max_utterances"] or None
    estimation = stage.Estimation(iterations=values["iterations"], most_utterances=most, herest=True)
    adapting = stage.adapt(inputs, alignment, estimation)
    printer.adapted(stage.save(inputs, adapting, stage.Output(folder, extension, one_file=one_file)).fit)
