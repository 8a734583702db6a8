"""-p and --shards, for the commands whose pass can be split over separate jobs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import click

from hkutools.cli import speech
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.search.beam import Beam
    from hkutools.training.shards import Sharing

_MOST = 10**6  # that an accumulator file can count


def options(prefix: str) -> speech.Function:
    return speech.together(
        click.option("-p", "--shard", type=click.IntRange(0, _MOST), metavar="N",
                     help=f"Only write the inputs' sums, to {prefix}N.acc in -M. With 0, the inputs are such files:"
                     " merge them and update."),
        click.option("--shards", "total", type=click.IntRange(1, _MOST), metavar="TOTAL",
                     help="With -p, how many shards there are, so that the merge misses none."),
    )  # fmt: skip


def check_usage(shard: int | None, total: int | None, iterations: int, of_update: Collection[str]) -> None:
    """The parameters `of_update` are allowed with -p N, as HERest's scripts pass them to every job."""
    if shard is None:
        if total:
            raise click.UsageError("--shards needs -p")
        return
    if iterations > 1:
        raise click.UsageError("-p makes one pass; leave out --iterations, and loop over the jobs")
    if total and shard > total:
        raise click.UsageError(f"-p {shard} is not among the shards 1 to {total}")
    if shard == 0 and speech.given("scheduler"):
        raise click.UsageError("-p 0 only adds files up; leave out --scheduler")
    params = click.get_current_context().command.params
    if shard and (idle := [p.opts[0] for p in params if p.name in of_update and speech.given(str(p.name))]):
        log.info("%s will take effect only if given to the merge (-p 0)", ", ".join(idle))


def sharing(inputs: speech.Inputs, shard: int, total: int | None, beam: Beam, more: Mapping[str, object]) -> Sharing:
    """`more` holds the other parameters that change the sums. The merge is held only to those that it is given."""
    from hkutools.mapping.shards import mapping_digest
    from hkutools.training.shards import MAPPING, MODELS, Sharing, feature_settings, models_digest

    command = click.get_current_context().command
    settings = {MODELS: models_digest(inputs.hmms)}
    if inputs.mapping:
        settings[MAPPING] = mapping_digest(inputs.mapping)
        if shard or speech.given("labelling"):
            settings["--labelling"] = "exact" if inputs.mapping.exact_labels else "fast"
    values = {"beam": " ".join(f"{value:g}" for value in (beam.width, beam.step, beam.limit)), **more}
    for param in command.params:
        if param.name in values and (shard or speech.given(param.name)):
            settings[param.opts[0]] = str(values[param.name])
    features = feature_settings(inputs.config)
    return Sharing(str(command.name), shard, total or 0, settings | features if shard else settings)
