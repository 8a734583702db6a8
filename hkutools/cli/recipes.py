"""hku recipes: the recipes' bookkeeping, such as their lists, model sizes and results tables."""

from collections.abc import Sequence
from pathlib import Path

import click

from hkutools.cli import options
from hkutools.cli.base import command
from hkutools.data.augment.settings import RemixSettings

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_LENGTHS = ",".join(f"{length:g}" for length in RemixSettings.lengths)
_start_in = click.option("--start-in", type=_FOLDER, help="Where relative audio paths start, if not under DATA.")


def _assignments(arguments: Sequence[str], form: str, things: str) -> dict[str, str]:
    """The values of NAME=VALUE arguments, by name."""
    values: dict[str, str] = {}
    for argument in arguments:
        name, equals, value = argument.partition("=")
        if not equals or not name.strip() or any(control in name for control in "\t\r\n"):
            raise click.UsageError(f"give each of the {things} as {form}, not {argument!r}")
        if name in values:
            raise click.UsageError(f"two {things} are called {name}; rename one")
        values[name] = value
    return values


def _tab_separated(rows: Sequence[Sequence[str]]) -> str:
    return "".join("\t".join(row) + "\n" for row in rows)


@click.group("recipes", epilog="Example:\n\n\b\n  hku recipes copy my-recipes")
def main() -> None:
    """Copy out the recipes, and do their bookkeeping. A TASK is the folder that `lists` or `phone-lists` writes."""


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
    from hkutools.data.corpora.data_sets import fingerprint

    click.echo(fingerprint(data))


@main.command("code-version", epilog="Example:\n\n\b\n  hku recipes code-version")
def code_version() -> None:
    """Print the version, and a hash that changes when the toolkit's code does."""
    from hkutools.pipeline.recipe_files import code_version

    click.echo(code_version())


@main.add_command
@command("install-advice", "hku recipes install-advice english")
@click.argument("extra")
def install_advice(extra: str) -> None:
    """Print how to install one of the toolkit's extras here, for a recipe's error message."""
    from hkutools.runtime.extras import install_advice

    click.echo(install_advice(extra))


@main.add_command
@command("lists", "hku recipes lists DATA features")
@click.argument("data", type=_FOLDER)
@click.argument("task")
@_start_in
@click.option("--for-htk", is_flag=True, help="Give the MLFs patterns that HTK can match too, which name no folder.")
@click.option("--hold-out-dev", is_flag=True, help="Tune on a tenth of the training set, even if DATA has dev.scp.")
def lists(data: Path, task: str, start_in: Path | None, for_htk: bool, hold_out_dev: bool) -> None:
    """Write the scripts, transcripts, dictionary and grammar for whole-word models of DATA into the folder TASK."""
    from hkutools.data.corpora.data_sets import read_sets
    from hkutools.data.corpora.task import write_word_task

    write_word_task(read_sets(data, start_in or Path(), hold_out_dev), task, for_htk)


@main.add_command
@command("phone-lists", "hku recipes phone-lists DATA lexicon.txt features")
@click.argument("data", type=_FOLDER)
@click.argument("lexicon")
@click.argument("task")
@_start_in
def phone_lists(data: Path, lexicon: str, task: str, start_in: Path | None) -> None:
    """Write the scripts, transcripts, dictionaries and lists of phones for DATA into the folder TASK."""
    from hkutools.data.corpora.data_sets import read_sets
    from hkutools.data.corpora.phone_task import write_phone_task
    from hkutools.formats.lexicon.published import read_lexicon
    from hkutools.language.normalisation.transcripts import normalise_corpus

    sets, entries = read_sets(data, start_in or Path()), read_lexicon(lexicon)
    write_phone_task(normalise_corpus(sets, entries), entries, task)


@main.add_command
@command("size", 'hku recipes size states --frames "$(hku scp count --frames train.scp)"')
@click.argument("quantity", type=click.Choice(["states", "gaussians", "epochs"]))
@click.option("--frames", type=click.IntRange(1, 10**15), required=True, help="The amount of training speech.")
def size(quantity: str, frames: int) -> None:
    """Print the tied states, the Gaussians in all, or the epochs of bottleneck-train that suit the training speech."""
    from hkutools.data.corpora import sizes

    rules = {"states": sizes.tied_states, "gaussians": sizes.gaussians, "epochs": sizes.network_epochs}
    click.echo(rules[quantity](frames))


@main.add_command
@command("mixture-schedule", "hku recipes mixture-schedule --states 2000 --gaussians 20000")
@click.option("--states", type=click.IntRange(1, 10**15), required=True, help="The number of tied states.")
@click.option("--gaussians", type=click.IntRange(1, 10**15), required=True, help="The number of Gaussians to reach.")
@click.option("--steps", type=click.IntRange(1, 100), default=4, show_default=True, help="Times to split them.")
def mixture_schedule(states: int, gaussians: int, steps: int) -> None:
    """Print the mean Gaussians per state after each step of a geometric growth from one, for hmm-edit's PS."""
    from hkutools.data.corpora import sizes

    click.echo("\n".join(f"{mean:g}" for mean in sizes.mixture_schedule(states, gaussians, steps)))


@main.add_command
@command("equal-mixtures", "hku recipes equal-mixtures --mapping classes/mapping --mixtures 3 --states 16 hmmlist")
@click.argument("model_list")
@click.option("--mapping", required=True, metavar="FILE", help="The mapping whose biases are counted.")
@click.option("--mixtures", type=options.COUNT, required=True, help="Gaussians per state beside the mapping.")
@click.option("--states", type=options.COUNT, required=True, help="The states of each word.")
def equal_mixtures(model_list: str, mapping: str, mixtures: int, states: int) -> None:
    """Print the Gaussians per state that give whole-word HMMs as many parameters as a system with a mapping."""
    from hkutools.data.corpora.data_sets import PAUSES
    from hkutools.data.corpora.sizes import equivalent_mixtures
    from hkutools.formats.text import read_lines
    from hkutools.training.mapping.file import read_mapping

    biases, vector_size = read_mapping(mapping).biases.shape
    words = sum(name not in PAUSES for _, name in read_lines(model_list))
    click.echo(equivalent_mixtures(biases, vector_size, words, states, mixtures))


@main.add_command
@command("errors", "hku recipes errors features features/dev.scp dev.mlf")
@click.argument("task", type=_FOLDER)
@click.argument("script", type=Path)
@click.argument("mlf", type=Path)
@click.option("--new-voices", "only_unseen", is_flag=True, help="Count only the speakers who are not in training.")
def errors(task: Path, script: Path, mlf: Path, only_unseen: bool) -> None:
    """Print the word errors and the WER of MLF on the utterances of SCRIPT."""
    from hkutools.evaluation.results import score_script, word_error_rate

    counts = score_script(task, script, mlf, only_unseen)
    click.echo("0 -" if only_unseen and not counts.words else f"{counts.errors} {word_error_rate(counts):.2f}")


@main.add_command
@command("pool-tuning", "hku recipes pool-tuning tried-clean tried-babble")
@click.argument("tables", nargs=-1, required=True, type=Path, metavar="TABLE...")
def pool_tuning(tables: tuple[Path, ...]) -> None:
    """Add up tables of decode --tune for parts of a dev set, and print their sum with its best setting.

    The tables must have the same settings. Use it where each part of the set has its own models.
    """
    from hkutools.evaluation.pooled_tuning import pooled_table

    click.echo("\n".join(pooled_table(tables)))


@main.add_command
@command("table", "hku recipes table -o results.tsv features baseline=test-baseline/test.mlf")
@click.argument("task", type=_FOLDER)
@click.argument("systems", nargs=-1, required=True, metavar="SYSTEM=MLF...")
@click.option("-o", "--output", required=True, metavar="FILE", help="The table of each system on each test set.")
def table(task: Path, systems: tuple[str, ...], output: str) -> None:
    """Score each system on TASK's test sets, and print a summary.

    A system covers every set, unless a file NAME.sets beside its NAME.mlf lists some. The counts of the speakers
    who are not in training go to new-voices.tsv, beside the table.

    An entry is matched with an utterance by its last folder and base name, or after decode -l by its base name.
    Where base names recur, such entries must be complete and in the order of TASK/test.scp. An utterance with no
    entry counts as deleted, with a warning.
    """
    mlfs = {name: Path(mlf) for name, mlf in _assignments(systems, "NAME=MLF", "systems").items()}

    from hkutools.evaluation.results import write_results

    click.echo(write_results(task, mlfs, Path(output)))


@main.add_command
@command("grid", "hku recipes grid --column ML=-ml --column MCE=-mce results.tsv")
@click.argument("results", type=Path)
@click.argument("rows", nargs=-1, metavar="[ROW]...")
@click.option(
    "--column",
    "columns",
    multiple=True,
    required=True,
    metavar="HEADING=SUFFIX",
    help="A column for the systems that are named ROW and then SUFFIX; may be repeated.",
)
@click.option("--set", "group", metavar="SET", help="Average only the tests named SET_NOISE_SNR, if there are any.")
@click.option("-o", "--output", metavar="FILE", help="Also write the grid with tabs between its cells.")
def grid(results: Path, rows: tuple[str, ...], columns: tuple[str, ...], group: str | None, output: str | None) -> None:
    """Print the systems' mean WERs as a grid. Without ROWs, every system that has one of the suffixes is in it."""
    suffixes = _assignments(columns, "HEADING=SUFFIX", "columns")

    from hkutools.evaluation.comparison import wer_grid
    from hkutools.evaluation.results import format_columns, read_results
    from hkutools.formats.text import write_text

    title, cells = wer_grid(read_results(results), suffixes, rows, group)
    if output:
        write_text(output, _tab_separated([["system", *suffixes], *cells]))
    click.echo(format_columns([[title, *suffixes], *cells]))


@main.add_command
@command("ablation", "hku recipes ablation --row mapping joint-ml baseline -o ingredients.tsv WORK")
@click.argument("work", type=_FOLDER)
@click.option(
    "--row",
    "rows",
    type=(str, str, str),
    multiple=True,
    required=True,
    metavar="INGREDIENT SYSTEM CONTROL",
    help="A system, and the same without the ingredient; may be repeated.",
)
@click.option("-o", "--output", required=True, metavar="FILE", help="The table, with tabs between its cells.")
def ablation(work: Path, rows: tuple[tuple[str, str, str], ...], output: str) -> None:
    """Tabulate what each ingredient gains on dev, from the WERs in WORK/dev-SYSTEM/dev.wer."""
    from hkutools.evaluation.comparison import ablation_rows
    from hkutools.formats.text import write_text

    write_text(output, _tab_separated(ablation_rows(work, rows)))


@main.add_command
@command("held-out", "hku recipes held-out --noise waves --snr 5 results.tsv vts=vts-kernel")
@click.argument("results", type=Path)
@click.argument("pairs", nargs=-1, required=True, metavar="BASELINE=RESCORED...")
@click.option("--noise", required=True, metavar="NAME", help="The noise that was held out of kernel-train's data.")
@click.option("--snr", required=True, type=int, metavar="DB", help="The SNR that was held out of them.")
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
    default=RemixSettings.copies,
    show_default=True,
    help="New recordings for each clean twin, on average.",
)
@options.snr_range(RemixSettings.snrs, "The range of the signal-to-noise ratios, in dB.")
@click.option(
    "--lengths",
    multiple=True,
    default=[_LENGTHS],
    callback=options.factors,
    metavar="FACTOR,...",
    help=f"Speed perturbation: multiply each copy's duration by one of these.  [default: {_LENGTHS}]",
)
@click.option(
    "--warps",
    multiple=True,
    callback=options.factors,
    metavar="FACTOR,...",
    help="Vocal tract length perturbation: scale each copy's formants by one of these.",
)
@click.option("--even-speakers", is_flag=True, help="Make more copies for the speakers who have fewer utterances.")
@options.jobs
def remix(
    task: str,
    folder: str,
    copies: int,
    snrs: tuple[float, float],
    lengths: list[float],
    warps: list[float],
    even_speakers: bool,
    jobs: int | None,
) -> None:
    """Augment TASK's stereo data: mix each clean twin with another utterance's noise, at a new SNR and speed."""
    from hkutools.data.augment.remix import remix
    from hkutools.runtime.parallel.workers import Workers

    remix(task, folder, Workers(jobs), RemixSettings(copies, snrs, lengths, warps, even_speakers))
