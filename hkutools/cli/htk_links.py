"""hku htk-links: our commands under the names of HTK's tools."""

import importlib
import shlex
import sys
from pathlib import Path

import click

from hkutools.cli.base import command
from hkutools.pipeline.htk_links import COUNTERPARTS, write_links


@command("htk-links", 'hku htk-links ~/htk-bin\nexport PATH=~/htk-bin:"$PATH"')
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Fill DIR with programs named HCopy, HERest, HVite and so on, which run our commands.

    With DIR first on PATH, scripts that were written for HTK run unedited. A tool that we lack
    gets a program that says so. Run this again if the Python environment moves.
    """
    write_links(folder)
    click.echo(f'Made the links. To use them: export PATH={shlex.quote(str(folder.resolve()))}:"$PATH"')


def run_as(tool: str) -> None:
    """What a link calls."""
    name, arguments = COUNTERPARTS[tool], sys.argv[1:]
    # Scripts call a tool with no arguments, or with -V alone, to see if it is there. HTK's tools then succeed.
    if set(arguments) <= {"-A", "-D", "-V"}:
        arguments = ["--version" if arguments else "--help"]
    importlib.import_module(f"hkutools.cli.{name.replace('-', '_')}").main(arguments, prog_name=tool)
