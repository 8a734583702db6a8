"""Measure hku transcribe and hku align with a finished recogniser."""

import os
import shutil
import tempfile
from pathlib import Path

import click
from aligning import boundaries, faults, guesses
from recordings import Setup
from transcribing import digits, files, hour, live

from hkutools.cli.base import command

# The last two run in this process. They come last since no command's peak memory can be seen below this one's.
PARTS = {part.__name__: part for part in (files, hour, boundaries, faults, digits, live, guesses)}
_FOLDER = click.Path(exists=True, resolve_path=True, path_type=Path)


@command("listening.py", "python benchmarks/listening.py work/librispeech/recogniser work/data/librispeech")
@click.argument("recogniser", type=_FOLDER)
@click.argument("data", type=_FOLDER)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--test", "tests", multiple=True, default=["*"], metavar="PATTERN", help="Join only these test sets.")
@click.option("--minutes", type=click.FloatRange(0, 600), default=60, show_default=True, help="How much to join.")
def main(recogniser: Path, data: Path, parts: tuple[str, ...], tests: tuple[str, ...], minutes: float) -> None:
    """Print the figures of the named parts, or of all, on DATA's dev and test sets."""
    setup, scratch = Setup(recogniser, data, tests, minutes), tempfile.mkdtemp(prefix="hku-listening-")
    os.chdir(scratch)
    os.mkdir("out")
    for name, part in PARTS.items():
        if name in parts or not parts:
            part(setup)
    shutil.rmtree(scratch)  # only now, as the message of a part that fails points into it


if __name__ == "__main__":
    main()
