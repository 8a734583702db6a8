"""hku recipes: the steps of the recipes that are not speech processing."""

from pathlib import Path
from typing import Any

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.data.augment.settings import Variety

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_LENGTHS = ",".join(f"{length:g}" for length in Variety.lengths)


@click.group("recipes", epilog="Example:\n\n\b\n  hku recipes copy my-recipes")
def main() -> None:
    """Hand over the recipes, and do their bookkeeping."""


@main.add_command
@command("copy", "hku recipes copy my-recipes")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def copy(folder: Path) -> None:
    """Copy the recipes into a new folder, to run or edit."""
    from hkutools.pipeline.recipe_files import copy_recipes

    copy_recipes(folder)
    click.echo(f"Copied the recipes. The main one is {folder / 'svm' / 'run.sh'} DATA WORK")


@main.add_command
@command("fingerprint", "hku recipes fingerprint DATA")
@click.argument("data", type=_FOLDER)
def fingerprint(data: Path) -> None:
    """Print a hash that changes when DATA's lists or recordings do."""
    from hkutools.data.corpora.task import fingerprint

    click.echo(fingerprint(data))


@main.command("code-version", epilog="Example:\n\n\b\n  hku recipes code-version")
def code_version() -> None:
    """Print the version, and a hash that changes when the toolkit's code does."""
    from hkutools.pipeline.recipe_files import code_version

    click.echo(code_version())


@main.add_command
@command("lists", "hku recipes lists DATA features")
@click.argument("data", type=_FOLDER)
@click.argument("task")
@click.option("--start-in", type=_FOLDER, help="Where relative audio paths start, if not under DATA.")
@click.option("--for-htk", is_flag=True, help="Give the MLFs patterns that HTK can match too, which name no folder.")
@click.option("--hold-out-dev", is_flag=True, help="Tune on a tenth of the training set, even if DATA has dev.scp.")
def lists(data: Path, task: str, start_in: Path | None, for_htk: bool, hold_out_dev: bool) -> None:
    """Write the scripts, transcripts, dictionary and grammar for DATA into the folder TASK."""
    from hkutools.data.corpora.task import read_sets, write_task

    write_task(read_sets(data, start_in or Path(), hold_out_dev), task, for_htk)


@main.add_command
@command("phone-lists", "hku recipes phone-lists DATA lexicon.txt features")
@click.argument("data", type=_FOLDER)
@click.argument("lexicon")
@click.argument("task")
@click.option("--start-in", type=_FOLDER, help="Where relative audio paths start, if not under DATA.")
def phone_lists(data: Path, lexicon: str, task: str, start_in: Path | None) -> None:
    """Write the scripts, transcripts, dictionaries and lists of phones for DATA into the folder TASK."""
    from hkutools.data.corpora.phone_task import write_phone_task
    from hkutools.data.corpora.task import read_sets
    from hkutools.formats.lexicon.published import read_lexicon

    write_phone_task(read_sets(data, start_in or Path()), read_lexicon(lexicon), task)


@main.add_command
@command("errors", "hku recipes errors features features/dev.scp dev.mlf")
@click.argument("task", type=_FOLDER)
@click.argument("script", type=Path)
@click.argument("mlf", type=Path)
@click.option("--new-voices", "only_new", is_flag=True, help="Count only the speakers who are not in training.")
def errors(task: Path, script: Path, mlf: Path, only_new: bool) -> None:
    """Print the word errors and the WER of MLF on the utterances of SCRIPT."""
    from hkutools.evaluation.results import score_script, word_error_rate

    counts = score_script(task, script, mlf, only_new)
    click.echo("0 -" if only_new and not counts.words else f"{counts.errors} {word_error_rate(counts):.2f}")


@main.add_command
@command("table", "hku recipes table -o results.tsv features baseline=test-baseline/test.mlf")
@click.argument("task", type=_FOLDER)
@click.argument("systems", nargs=-1, required=True, metavar="SYSTEM=MLF...")
@click.option("-o", "--output", required=True, metavar="FILE", help="The table of each system on each test set.")
def table(task: Path, systems: tuple[str, ...], output: str) -> None:
    """Score each system on TASK's test sets, and print a summary.

    A system covers every set, unless a file NAME.sets beside its NAME.mlf lists some. The counts of the speakers
    who are not in training go to new-voices.tsv, beside the table.
    """
    from hkutools.evaluation.results import write_results

    if not all("=" in system for system in systems):
        raise click.UsageError("give each system as NAME=MLF")
    mlfs = {name: Path(mlf) for name, mlf in (system.split("=", 1) for system in systems)}
    click.echo(write_results(task, mlfs, Path(output)))


@main.add_command
@command("held-out", "hku recipes held-out --noise waves --snr 5 results.tsv vts=vts-kernel")
@click.argument("results", type=Path)
@click.argument("pairs", nargs=-1, required=True, metavar="BASELINE=RESCORED...")
@click.option("--noise", required=True, metavar="NAME", help="The noise that the SVMs never saw.")
@click.option("--snr", required=True, type=int, metavar="DB", help="The SNR that they never saw.")
def held_out(results: Path, pairs: tuple[str, ...], noise: str, snr: int) -> None:
    """Print the systems' WER by noise and SNR, and what rescoring gains on held-out conditions."""
    from hkutools.evaluation.held_out import held_out_tables
    from hkutools.evaluation.results import read_results

    if not all("=" in pair for pair in pairs):
        raise click.UsageError("give each pair of systems as BASELINE=RESCORED")
    click.echo(held_out_tables(read_results(results), [pair.split("=", 1) for pair in pairs], noise, snr))


@main.add_command
@command("remix", "hku recipes remix features remixed")
@click.argument("task")
@click.argument("folder")
@click.option(
    "--copies",
    type=click.IntRange(1, 100),
    default=Variety.copies,
    show_default=True,
    help="For each twin, on average.",
)
@options.snr_range(Variety.snrs, "The range of the signal-to-noise ratios, in dB.")
@click.option(
    "--lengths",
    multiple=True,
    default=[_LENGTHS],
    callback=options.factors,
    metavar="FACTOR,...",
    help=f"Play each so that it is longer by one of these.  [default: {_LENGTHS}]",
)
@click.option("--warps", multiple=True, callback=options.factors, metavar="FACTOR,...", help="Scale its formants.")
@click.option("--even-speakers", is_flag=True, help="Draw more often on the speakers who said less.")
@options.jobs
def remix(task: str, folder: str, jobs: int | None, **variety: Any) -> None:
    """Mix TASK's clean twins with its other training noises, at other levels and speeds."""
    from hkutools.data.augment.remix import remix
    from hkutools.runtime.parallel.workers import Workers

    remix(task, folder, Workers(jobs), Variety(**variety))
