"""Options that mean the same in every command, and the types of their values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from hkutools.formats.config import Config


class Finite(click.FloatRange):
    """A number in a range. click's own lets NaN and infinity through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


REAL = Finite()
NON_NEGATIVE = Finite(min=0)
POSITIVE = Finite(min=0, min_open=True)
COUNT = click.IntRange(min=1)

config = click.option(
    "-C", "--config", "configs", multiple=True, metavar="FILE", help="Configuration; a later file wins."
)
script = click.option("-S", "--script", metavar="FILE", help="A list of further input files.")
mlf = click.option("-I", "--mlf", "mlfs", multiple=True, metavar="FILE", help="Master label file.")
label_dir = click.option("-L", "--label-dir", metavar="DIR", help="Folder of the label files.")
label_ext = click.option(
    "-X", "--label-ext", default="lab", show_default=True, metavar="EXT", help="Extension of the label files."
)
mmf = click.option("-H", "--mmf", "mmfs", multiple=True, metavar="FILE", help="Model file; may be repeated.")
model_dir = click.option("-d", "--model-dir", metavar="DIR", help="Folder of files that hold one model each.")
out_dir = click.option("-M", "--out-dir", metavar="DIR", help="Folder for the new model files.")
binary = click.option("-B", "--binary", is_flag=True, help="Write models in binary form.")
seed = click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed.")
jobs = click.option("--jobs", type=COUNT, metavar="N", help="Cores to use.  [default: all]")


def load_config(paths: Sequence[str]) -> Config:
    """Read HCONFIG and the -C files, and print the result if -D was given."""
    from hkutools.formats.config import read_config

    settings = read_config(paths)
    if click.get_current_context().meta.get("hku.print_config"):
        click.echo(settings.describe())
    return settings
