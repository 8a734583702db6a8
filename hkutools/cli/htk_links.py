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
    """Run the counterpart of an HTK tool under that tool's name. This is what a link calls."""
    name, arguments = COUNTERPARTS[tool], sys.argv[1:]
    # Scripts call a tool with no arguments, or with -V alone, to see if it is there. HTK's tools then succeed.
    if set(arguments) <= {"-A", "-D", "-V"}:
        arguments = ["--version" if arguments else "--help"]
    counterpart = importlib.import_module(f"hkutools.cli.{name.replace('-', '_')}").main
    try:
        sys.exit(counterpart(arguments, prog_name=tool, standalone_mode=False))
    except click.ClickException as error:  # click's own line has "Error", which wrappers would miss
        click.echo(f"{name}: ERROR: {error.format_message()}\nTry '{tool} --help' for help.", err=True)
        sys.exit(error.exit_code)
    except click.Abort:
        click.echo(f"{name}: ERROR: interrupted", err=True)
        sys.exit(130)
    except Exception:
        click.echo(f"{name}: ERROR: this is a bug in hkutools; please report it with the lines below", err=True)
        raise
