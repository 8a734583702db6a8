"""The option -Q, which the commands that run edit scripts share."""

import importlib
from collections.abc import Callable
from typing import Any

import click


def list_commands(module: str) -> Callable[[Any], Any]:
    """The option -Q, which imports a script reader's module and prints its `command_summary()`."""

    def print_summary(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
        if wanted:
            click.echo(importlib.import_module(module).command_summary())
            ctx.exit()

    return click.option(
        "-Q",
        "--list-commands",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=print_summary,
        help="List the edit commands and exit.",
    )
