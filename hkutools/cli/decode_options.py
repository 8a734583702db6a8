"""The values of options that decode and lm-decode share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.errors import log

_OUTPUT_FLAGS = "NSCTWMX"


def tokens_and_strings(ctx: click.Context, param: click.Parameter, value: str) -> tuple[int, int]:
    """The two numbers of -n I [N]."""
    numbers = [max(1, click.IntRange(0, 10000)(part, param, ctx)) for part in value.split(SEPARATOR)]
    return numbers[0], numbers[1] if len(numbers) == 2 else 1


def strings(ctx: click.Context, param: click.Parameter, value: str) -> int:
    """The N of -n I [N]."""
    return tokens_and_strings(ctx, param, value)[1]


def nbest(numbers: Callable[[click.Context, click.Parameter, str], object], text: str) -> Callable[..., Any]:
    """The option -n I [N]. `numbers` is one of the two functions above."""
    return click.option(
        "-n", "--nbest", cls=RunOption, extra=1, default="1", callback=numbers, metavar="I [N]", help=text
    )


def output_flags(value: str) -> str:
    """The letters of -o that mean something. HTK passes over the others."""
    if other := "".join(sorted(set(value) - set(_OUTPUT_FLAGS))):
        log.warning("%s has no effect in -o, whose letters are %s", other, _OUTPUT_FLAGS)
    return "".join(flag for flag in value if flag in _OUTPUT_FLAGS)
