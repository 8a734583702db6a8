"""-p and --shards, for the commands whose pass can be split over separate jobs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import click

from hkutools.cli import speech
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.search.beam import Beam
    from hkutools.training.baum_welch.shards import ShardJob

_MOST = 10**6  # that an accumulator file can count


def options(prefix: str) -> speech.Function:
    """-p and --shards, for a command whose files of sums start with `prefix`."""
    return speech.together(
        click.option(
            "-p",
            "--shard",
            type=click.IntRange(0, _MOST),
            metavar="N",
            help=f"Only write the inputs' sums, to {prefix}N.acc in -M. With 0, the inputs are such files:"
            " merge them and update.",
        ),
        click.option(
            "--shards",
            "total",
            type=click.IntRange(1, _MOST),
            metavar="TOTAL",
            help="With -p, how many shards there are, so that the merge misses none.",
        ),
    )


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
    if shard and (idle := given_letters(of_update)):
        log.info("%s will take effect only if given to the merge (-p 0)", ", ".join(idle))


def given_letters(names: Collection[str]) -> list[str]:
    """The options among these parameters that the user gave."""
    params = click.get_current_context().command.params
    return [param.opts[0] for param in params if param.name in names and speech.given(str(param.name))]


def sharing(inputs: speech.Inputs, shard: int, total: int | None, beam: Beam, more: Mapping[str, object]) -> ShardJob:
    """`more` holds the other parameters that change the sums. The merge is held only to those that it is given."""
    from hkutools.pipeline import shards as stage

    command = click.get_current_context().command
    values = dict(more)
    if shard:  # the merge aligns nothing, so its beam does not matter
        values["beam"] = " ".join(f"{value:g}" for value in (beam.width, beam.step, beam.limit))
    settings = {
        param.opts[0]: str(values[param.name])
        for param in command.params
        if param.name in values and (shard or speech.given(param.name))
    }
    return stage.sharing(inputs, str(command.name), shard, total, settings)
