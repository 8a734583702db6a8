"""Options and argument checks shared by the commands for word networks, n-grams and lattices."""

from collections.abc import Callable, Sequence
from typing import Any

import click
from click.core import ParameterSource

binary = click.option("-b", "--binary", is_flag=True, help="Write the network in binary form.")


def sentence_marks(start: str = "!ENTER", end: str = "!EXIT") -> Callable[..., Any]:
    """The option -s, which names the sentence start and end symbols, with these defaults."""
    text = "The model's words for the start and the end of a sentence."
    return click.option(
        "-s", "--sentence-marks", nargs=2, default=(start, end), show_default=True, metavar="START END", help=text
    )


def two_files(files: Sequence[str], script: str | None, expected: str) -> list[str]:
    """The command's two file arguments, from the command line or from its -S script."""
    from hkutools.formats.lists.script import read_script

    names = [*files, *(source.path for source in (read_script(script) if script else ()))]
    if len(names) != 2:
        raise click.UsageError(f"expected two files, {expected}; found {len(names)}")
    return names


def warn_if_given(names: Sequence[str], condition: str) -> None:
    """Warn that each of these options has no effect under `condition`, if the user gave it."""
    from hkutools.errors import log

    context = click.get_current_context()
    for parameter in context.command.params:
        if parameter.name in names and context.get_parameter_source(parameter.name) != ParameterSource.DEFAULT:
            log.warning("%s has no effect %s", parameter.opts[0], condition)
