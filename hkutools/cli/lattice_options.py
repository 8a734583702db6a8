"""Option types and decorators for lattice-rescore."""

import math
from collections.abc import Callable
from typing import Any

import click

from hkutools.cli import options
from hkutools.cli.base import SEPARATOR, RunOption

_MOST_VALUES = 10_000


class _Numbers(click.ParamType):
    """The non-negative numbers that follow a RunOption, such as a beam and a lattice density."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        return [options.NON_NEGATIVE.convert(part, param, ctx) for part in value.split(SEPARATOR)]


class Values(click.ParamType):
    """Numbers and ranges with commas between them, as in `1,2,4:16:2`. A range includes its end."""

    name = "values"

    def __init__(self, number: options.Finite) -> None:
        self.number = number

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        """The numbers of a list, with each range FIRST:LAST:STEP written out."""
        values = []
        for part in value.replace(",", " ").split() or [value]:
            first, *others = (self.number.convert(text, param, ctx) for text in part.split(":"))
            last, step, *extra = [*others, 1.0] if len(others) == 1 else others or [first, 1.0]
            if extra or step <= 0 or not 0 <= (last - first) / step < _MOST_VALUES:
                self.fail(f"{part} is no range FIRST:LAST:STEP that rises in under {_MOST_VALUES:,} steps", param, ctx)
            values += [round(first + n * step, 9) + 0.0 for n in range(math.floor((last - first) / step + 1e-9) + 1)]
        return values


def pruning(letter: str, name: str, text: str) -> Callable[..., Any]:
    """Make an option that takes a beam, and perhaps a number of arcs a second."""
    return click.option(letter, name, cls=RunOption, extra=1, type=_Numbers(), metavar="BEAM [ARCS]", help=text)


def weight(letter: str, name: str, text: str) -> Callable[..., Any]:
    """Make an option that scales one kind of score."""
    return click.option(letter, name, type=options.NON_NEGATIVE, default=1.0, show_default=True, metavar="F", help=text)
