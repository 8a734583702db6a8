"""hku scp: count, filter and rewrite scripts, the lists of files that -S takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from hkutools.cli import options
from hkutools.cli.base import command

if TYPE_CHECKING:
    from hkutools.data.subsets import Row

_scripts = click.argument("scripts", nargs=-1, required=True, metavar="SCRIPT...")


@click.group("scp", epilog="Example:\n\n\b\n  hku scp count --frames train.scp")
def main() -> None:
    """Count, filter and rewrite scripts, the lists of files that -S takes."""


def _read(scripts: Sequence[str]) -> list[Row]:
    from hkutools.formats.lists.script import read_rows

    return [row for script in scripts for row in read_rows(script)]


def _print(rows: Sequence[Row]) -> None:
    from hkutools.formats.lists.script import format_script

    click.echo(format_script([source.text for source in row] for row in rows), nl=False)


@main.add_command
@command("count", "hku scp count train.scp\nhku scp count --frames train.scp")
@_scripts
@click.option("--frames", is_flag=True, help="Count the frames in the files. For audio, give its analysis with -C.")
@options.config
def count(scripts: tuple[str, ...], frames: bool, configs: tuple[str, ...]) -> None:
    """Print the number of files in the scripts, or the number of frames in those files."""
    if configs and not frames:
        raise click.UsageError("-C says how to read the frames, so it needs --frames")
    utterances = [source for row in _read(scripts) for source in row]
    if not frames:
        click.echo(len(utterances))
        return

    from hkutools.data.subsets import frame_counts
    from hkutools.features.reader import FeatureReader

    click.echo(sum(frame_counts(utterances, FeatureReader(options.load_config(configs)))))


@main.add_command
@command(
    "subset",
    "hku scp subset --in-mlf aligned.mlf train.scp > aligned.scp\n"
    "hku scp subset --table utt2spk --value ann --invert train.scp > others.scp\n"
    "hku scp subset --shortest 300000 train.scp > short.scp",
)
@_scripts
@click.option("--in-mlf", metavar="MLF", help="Keep the utterances that have a .lab or .rec entry in this MLF.")
@click.option("--table", metavar="FILE", help="An utterance and its value on each line, as in utt2spk.")
@click.option("--value", "values", multiple=True, metavar="NAME", help="Keep those with this value; may be repeated.")
@click.option("--values-of", metavar="SCRIPT", help="Keep those that share a value with an utterance of this script.")
@click.option(
    "--rarer-than",
    type=options.Finite(0, 1, min_open=True),
    metavar="SHARE",
    help="Keep those whose value has under this share of the lines that the table's commonest value has.",
)
@click.option("--invert", is_flag=True, help="Keep the other utterances instead.")
@click.option(
    "--shortest",
    type=options.COUNT,
    metavar="FRAMES",
    help="Then keep the shortest, in order of length, until they add up to this many frames.",
)
@options.config
def subset(
    scripts: tuple[str, ...],
    in_mlf: str | None,
    table: str | None,
    values: tuple[str, ...],
    values_of: str | None,
    rarer_than: float | None,
    invert: bool,
    shortest: int | None,
    configs: tuple[str, ...],
) -> None:
    """Print the lines of the scripts that meet every criterion given.

    A line with several files, such as a pair for feat-extract, is judged by its last file.
    """
    if bool(table) != bool(values or values_of or rarer_than):
        raise click.UsageError("--table goes with --value, --values-of or --rarer-than, and they with it")
    if not (in_mlf or table) and (invert or not shortest):
        raise click.UsageError("give --in-mlf or --table" + ("" if invert else ", or --shortest"))
    if configs and not shortest:
        raise click.UsageError("-C says how to read the frames, so it needs --shortest")

    from hkutools.data import subsets
    from hkutools.features.reader import FeatureReader

    others = [row[-1] for row in _read([values_of])] if values_of else None
    rows = subsets.select(_read(scripts), subsets.Criteria(in_mlf, table, values, others, rarer_than), invert)
    _print(subsets.shortest(rows, shortest, FeatureReader(options.load_config(configs))) if shortest else rows)


@main.add_command
@command("relocate", "hku scp relocate --from mfc --to plp extract.scp > plp.scp")
@_scripts
@click.option("--from", "old", required=True, metavar="DIR", help="The folder that paths start with, as it is written.")
@click.option("--to", "new", required=True, metavar="DIR", help="The folder to put in its place.")
def relocate(scripts: tuple[str, ...], old: str, new: str) -> None:
    """Print the scripts with one folder replaced by another, to list a second kind of features. No file is moved."""
    from hkutools.data import subsets

    _print(subsets.relocate(_read(scripts), old, new))
