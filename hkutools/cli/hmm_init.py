"""hmm-init: a flat start, from a prototype or from numbers of states."""

import re

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.errors import log

MAX_EMITTING_STATES = 1998


def _parse_states(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, int]:
    counts = {}
    for value in values:
        name, _, count = value.rpartition("=")
        if not re.fullmatch(r"[0-9]{1,4}", count) or not 1 <= int(count) <= MAX_EMITTING_STATES:
            raise click.BadParameter(f"expected N or NAME=N with N from 1 to {MAX_EMITTING_STATES}, not {value}")
        counts[name] = int(count)
    return counts


@command(
    "hmm-init",
    "hmm-init -C config -S train.scp -f 0.01 -m -M hmm0 proto\n"
    "hmm-init -C config -S train.scp -f 0.01 -M hmm0 --models hmmlist --states 16 --states sil=3 --states sp=1",
    refused={
        "-c": "means and variances for each speaker",
        "-k": "the speaker pattern of -c",
        "-p": "the path pattern of -c",
        "-q": "the outputs of -c",
        "-G": "label formats other than HTK's",
    },
)
@click.argument("arguments", nargs=-1, metavar="[PROTOTYPE] [FILES]...")
@options.config
@options.script
@click.option("-F", "--source-format", metavar="FORMAT", help="Format of the data files, as SOURCEFORMAT.")
@options.mmf
@click.option("-M", "--out-dir", metavar="DIR", help="Folder for the new model files.  [default: the current one]")
@click.option(
    "-o", "--out-name", metavar="NAME", help="Name of the new model and its file; with --models, of the file."
)
@options.binary
@click.option("-m", "--update-means", is_flag=True, help="Set the means too. --models always does.")
@click.option(
    "-f",
    "--floor-scale",
    type=options.NON_NEGATIVE,
    default=0.0,
    help="Make a variance floor of this times the global variance: the file vFloors, or with --models a macro.",
)
@click.option("-v", "--min-variance", type=options.NON_NEGATIVE, default=0.0, help="Raise smaller variances to this.")
@click.option("-l", "--label", metavar="NAME", help="Use only the segments with this label.")
@options.mlf
@options.label_dir
@options.label_ext
@click.option("--models", "model_list", metavar="LIST", help="Make every model of this list, in the one file `models`.")
@click.option(
    "--states",
    multiple=True,
    callback=_parse_states,
    metavar="[NAME=]N",
    help="With --models, in place of a prototype: the emitting states of every model, or of one.",
)
@options.jobs
def main(
    arguments: tuple[str, ...],
    configs: tuple[str, ...],
    script: str | None,
    source_format: str | None,
    mmfs: tuple[str, ...],
    out_dir: str | None,
    out_name: str | None,
    binary: bool,
    update_means: bool,
    floor_scale: float,
    min_variance: float,
    label: str | None,
    mlfs: tuple[str, ...],
    label_dir: str | None,
    label_ext: str,
    model_list: str | None,
    states: dict[str, int],
    jobs: int | None,
) -> None:
    """Give a prototype the global variance and mean of the data, as HCompV does, or make a whole flat-start set."""
    if states and (mmfs or not model_list):
        raise click.UsageError("--states needs --models, and takes the place of a prototype and of -H")
    if not states and not arguments:
        raise click.UsageError("give a prototype, or --models with --states")
    if (mlfs or label_dir) and not label:
        log.warning("-I and -L have no effect without -l, so every frame is used")

    from hkutools.formats.mmf import load_prototype
    from hkutools.formats.model_list import read_model_list
    from hkutools.pipeline import flat_start as stage
    from hkutools.pipeline.inputs import Inputs

    config = options.load_config(configs)
    if source_format:
        config = config.updated(SOURCEFORMAT=source_format)
    names = {entry.logical: entry.physical for entry in read_model_list(model_list)} if model_list else {}
    prototype = None if states else load_prototype(mmfs, arguments[0], out_name)
    files = arguments if states else arguments[1:]
    inputs = Inputs(files, script=script, jobs=jobs, mlfs=mlfs, label_dir=label_dir, label_ext=label_ext)
    inputs.holding(config=config)
    design = stage.Design(prototype, names, states, str(model_list))
    start = stage.flat_start(inputs, design, stage.FlatRules(update_means, floor_scale, min_variance, label))
    stage.save(inputs, start, out_dir, binary, (out_name or "models") if names else None)
