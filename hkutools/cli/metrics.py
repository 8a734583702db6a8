"""The option --metrics, by which a training command saves what it prints as JSON for other programs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from hkutools.formats.native.metrics import Row
    from hkutools.training.baum_welch.statistics import PassLikelihood

_FILE, _ROWS = "hku.metrics_file", "hku.metrics"


def _remember(ctx: click.Context, param: click.Parameter, path: str | None) -> None:
    ctx.meta[_FILE] = path


option = click.option(
    "--metrics",
    metavar="FILE",
    expose_value=False,
    callback=_remember,
    help="Also save the printed figures as JSON, which hku report reads.",
)


def output_path(ctx: click.Context) -> str | None:
    """The file that the command's --metrics names, if any."""
    return ctx.meta.get(_FILE)


@contextmanager
def recording() -> Iterator[None]:
    """Decorate a command that has `option`: the rows that it records are written once it has succeeded."""
    meta = click.get_current_context().meta
    if (file := meta[_FILE]) is None:
        yield
        return

    from hkutools.formats.native.metrics import write_metrics

    meta[_ROWS] = []
    yield
    write_metrics(file, meta[_ROWS])


def record(*rows: Row) -> None:
    """Add rows to the running command's metrics, if they were asked for."""
    click.get_current_context().meta.get(_ROWS, []).extend(rows)


def record_pass(fit: PassLikelihood) -> None:
    """Add the likelihood of a pass of maximum likelihood training."""
    from hkutools.formats.native.metrics import PassMetrics

    if fit.frames:  # a shard may have aligned nothing
        record(PassMetrics(float(fit.per_frame), int(fit.frames)))
