"""hmm-init: a flat start, from a prototype or from numbers of states; or per-speaker CMVN statistics."""

import re

import click

from hkutools.cli import isolated, options, speech
from hkutools.cli.base import command
from hkutools.cli.trace import trace
from hkutools.errors import log

_FOR_CMVN = (
    *("speaker_dir", "speaker_mask", "path_mask", "parts"),
    *("files", "configs", "script", "source_format", "jobs", "scheduler"),
)


def _parse_states(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, int]:
    from hkutools.training.baum_welch.flat_start import MAX_EMITTING_STATES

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
    "hmm-init -C config -S train.scp -f 0.01 -M hmm0 --models hmmlist --states 16 --states sil=3 --states sp=1\n"
    "hmm-init -C config -S train.scp -c means -k '*/%%%_*'",
)
@click.argument("files", nargs=-1, metavar="[PROTOTYPE] [FILES]...")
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
@click.option("-v", "--min-variance", type=options.NON_NEGATIVE, default=0.0, help="Minimum variance.")
@click.option("-l", "--label", metavar="NAME", help="Use only the segments with this label.")
@speech.label_files
@click.option("--models", "names_file", metavar="LIST", help="Make every model of this list, in the one file `models`.")
@click.option(
    "--states",
    multiple=True,
    callback=_parse_states,
    metavar="[NAME=]N",
    help="With --models, in place of a prototype: the emitting states of every model, or of one.",
)
@click.option("-c", "--speaker-dir", metavar="DIR", help="Write per-speaker CMVN statistics here, and no models.")
@click.option("-k", "--speaker-mask", metavar="MASK", help="With -c: its % signs mark the speaker in a file's name.")
@click.option("-p", "--path-mask", metavar="MASK", help="With -c: its % signs mark a subfolder in a speaker's name.")
@click.option(
    "-q",
    "--speaker-parts",
    "parts",
    default="m",
    show_default=True,
    metavar="nmv",
    help="With -c: write the number of frames, the mean, the variance.",
)
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    out_dir: str | None,
    out_name: str | None,
    binary: bool,
    update_means: bool,
    floor_scale: float,
    min_variance: float,
    label: str | None,
    names_file: str | None,
    states: dict[str, int],
    speaker_dir: str | None,
    speaker_mask: str | None,
    path_mask: str | None,
    parts: str,
) -> None:
    """Give a prototype the global variance and mean of the data, as HCompV does, or make a whole flat-start set.

    With -c, write each speaker's statistics for cepstral mean and variance normalisation (CMVN) instead, for the
    keys CMEANDIR and VARSCALEDIR.
    """
    if speaker_dir is not None:
        _write_cmvn(inputs, speaker_dir, speaker_mask, path_mask, parts)
        return
    if states and (inputs.mmfs or not names_file):
        raise click.UsageError("--states needs --models, and takes the place of a prototype and of -H")
    if not states and not inputs.files:
        raise click.UsageError("give a prototype, or --models with --states")
    if speaker_mask or path_mask or speech.given("parts"):
        log.warning("-k, -p and -q have no effect without -c")
    isolated.check_labels(label)

    from hkutools.formats.lists.model_list import read_model_list
    from hkutools.pipeline.flat_start import flat_start
    from hkutools.pipeline.prototype import load_model
    from hkutools.training.baum_welch.flat_start import FlatStartSettings, ModelDesign, save_flat_start

    listed = read_model_list(inputs.config.input_path("HMMLISTFILTER", names_file)) if names_file else []
    names = {entry.logical: entry.physical for entry in listed}
    prototype = None
    if not states:
        prototype = load_model(inputs, inputs.files[0], out_name)
        inputs.files = inputs.files[1:]
    if not speech.given("min_variance"):
        min_variance = max(inputs.config.number("MINVARFLOOR", 0.0), 0.0)
    update_means = update_means or inputs.config.flag("UPDATEMEANS", False)
    design = ModelDesign(prototype, names, states, str(names_file))
    start = flat_start(inputs, design, FlatStartSettings(update_means, floor_scale, min_variance, label))
    trace(f"{start.frames} speech frames accumulated")
    save_flat_start(start, out_dir, inputs.binary(binary), (out_name or "models") if names else None)
    trace(f"Output written to directory {out_dir or './'}")


def _write_cmvn(inputs: speech.Inputs, folder: str, mask: str | None, path_mask: str | None, parts: str) -> None:
    if not mask:
        raise click.UsageError("-c needs -k, a mask that finds the speaker in a file's name, as in '*/%%%_*'")
    if not parts or set(parts) - set("nmv"):
        raise click.UsageError(f"-q takes some of the letters n, m and v, not {parts!r}")
    params = click.get_current_context().command.params
    unused = [p.opts[0] for p in params if p.expose_value and p.name not in _FOR_CMVN and speech.given(str(p.name))]
    if unused:
        log.warning("%s: no effect with -c, which makes no models", ", ".join(unused))

    from hkutools.pipeline.cmvn import cmvn_statistics
    from hkutools.training.adaptation.cmvn import save_cmvn

    save_cmvn(cmvn_statistics(inputs, mask, parts), folder, path_mask)
