"""hku import-data: a DATA folder from tables or Kaldi data folders."""

import os
import re

import click

from hkutools.cli import options
from hkutools.cli.base import command


def _tests(ctx: click.Context, param: click.Parameter, arguments: tuple[str, ...]) -> dict[str, str]:
    tests: dict[str, str] = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not equals or os.path.exists(argument):
            name, path = os.path.basename(os.path.abspath(argument)), argument
            name = re.sub(r"\s+", "_", name if os.path.isdir(path) else os.path.splitext(name)[0])
        if not re.fullmatch(r"\w[\w.+-]{0,100}", name):
            raise click.BadParameter(f"{name!r} cannot name a test set; give NAME=SOURCE with letters and digits")
        if name.casefold() in map(str.casefold, tests):
            raise click.BadParameter(f"two test sets are called {name}; tell them apart with NAME=SOURCE")
        tests[name] = path
    return tests


@command("import-data", "hku import-data --train train.csv --test clean=quiet.csv --test kaldi/data/street data/mine")
@click.argument("data")
@options.config
@click.option(
    "--train", "trains", multiple=True, required=True, metavar="SOURCE", help="Training set; may be repeated."
)
@click.option("--dev", "devs", multiple=True, metavar="SOURCE", help="Set to tune on; may be repeated.")
@click.option(
    "--test", "tests", multiple=True, callback=_tests, metavar="[NAME=]SOURCE", help="A test set; may be repeated."
)
@click.option("--rate", type=click.IntRange(1000, 192000), metavar="HZ", help="Resample all the audio to this rate.")
@click.option("--lower-case", is_flag=True, help="Put the transcripts in lower case.")
@options.jobs
def main(
    data: str,
    configs: tuple[str, ...],
    trains: tuple[str, ...],
    devs: tuple[str, ...],
    tests: dict[str, str],
    rate: int | None,
    lower_case: bool,
    jobs: int | None,
) -> None:
    """Make the recipes' DATA folder from your own corpus.

    A SOURCE is a table of audio paths and transcripts, or a Kaldi data folder. The audio is copied
    into DATA as WAV files; -C describes audio that has no header.
    """
    from hkutools.pipeline.import_data import import_data

    sources = {"train": trains, "dev": devs} | {f"test/{name}": (path,) for name, path in tests.items()}
    import_data(data, sources, options.load_config(configs), rate, lower_case, jobs)
