"""Options that mean the same in every command, and the types of their values."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli.interrupt import prompt_interrupts

if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.runtime.parallel.workers import Workers

# The limits on the magnitude of any real-valued option, so that its products and ratios stay finite.
SMALLEST, LARGEST = 1e-36, 1e15


class Finite(click.FloatRange):
    """A finite number in a range. click's own type lets NaN and infinity through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the number, or fail if it is not finite or its magnitude is extreme."""
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        if number and not SMALLEST <= abs(number) <= LARGEST:
            self.fail(f"{value} is neither 0 nor between {SMALLEST:g} and {LARGEST:g} in size", param, ctx)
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
label_format = click.option("-G", "--label-format", metavar="FORMAT", help="Read HTK, TIMIT or ESPS labels.")
source_format = click.option(
    "-F", "--source-format", metavar="FORMAT", help="Format of the data files, as SOURCEFORMAT."
)
mmf = click.option("-H", "--mmf", "mmfs", multiple=True, metavar="FILE", help="Model file; may be repeated.")
model_dir = click.option("-d", "--model-dir", metavar="DIR", help="Folder of files that hold one model each.")
out_dir = click.option("-M", "--out-dir", metavar="DIR", help="Folder for the new model files.")
binary = click.option("-B", "--binary", is_flag=True, help="Write models in binary form.")
seed = click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed.")


def snr_range(default: tuple[float, float], text: str) -> Callable[[Any], Any]:
    """The option --snrs, a range of signal-to-noise ratios, with `text` as its help."""
    level = Finite(min=-100, max=100)
    return click.option(
        "--snrs", type=(level, level), default=default, show_default=True, metavar="LOW HIGH", help=text
    )


def list_fields(lists: Sequence[str], example: str) -> list[str]:
    """Split the values of a repeatable option that takes a comma-separated list."""
    fields = [field for text in lists for field in text.replace(",", " ").lower().split()]
    if not fields:
        raise click.BadParameter(f"expected a list such as {example}")
    return fields


def factors(ctx: click.Context, param: click.Parameter, lists: tuple[str, ...]) -> list[float]:
    """Parse a list of speed or warping factors, each from 0.5 to 2. This is a click callback."""
    factor = Finite(min=0.5, max=2)
    return [factor.convert(field, param, ctx) for field in list_fields(lists or ("1",), "0.9,1,1.1")]


def _with_prompt_interrupts(ctx: click.Context, param: click.Parameter, value: int | None) -> int | None:
    """Make Ctrl-C act promptly, which the threads and compiled loops of a command with --jobs would hold up."""
    ctx.with_resource(prompt_interrupts(str(ctx.command.name)))
    return value


def _address(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    found = re.fullmatch(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", value or "")
    if value is not None and not (found and 0 < int(found[1]) < 65536):
        raise click.BadParameter(f"{value!r} is not an address such as tcp://HOST:8786 or tls://HOST:8786")
    return value


jobs = click.option(
    "--jobs",
    type=COUNT,
    callback=_with_prompt_interrupts,
    metavar="N",
    help="Cores to use on this machine.  [default: all]",
)
scheduler = click.option(
    "--scheduler", callback=_address, metavar="ADDRESS", help="Share the work out over this Dask cluster instead."
)


def make_workers(jobs: int | None, scheduler: str | None) -> Workers:
    """The workers that --jobs and --scheduler ask for. A cluster stays connected until the command ends."""
    from hkutools.pipeline.inputs import open_workers

    return click.get_current_context().with_resource(open_workers(jobs, scheduler))


def load_config(paths: Sequence[str]) -> Config:
    """Read HCONFIG and the -C files, and print the result if -D was given."""
    from hkutools.formats.config.reader import read_config

    settings = read_config(paths, click.get_current_context().command.name)
    if click.get_current_context().meta.get("hku.print_config"):
        click.echo(settings.describe())
    return settings
