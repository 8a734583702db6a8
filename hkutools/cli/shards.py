"""The options -p and --shards, which split a training pass over separate jobs, as HERest's parallel mode does."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import click

from hkutools.cli import speech
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.search.beam import Beam
    from hkutools.training.baum_welch.shards import ShardJob

_MAX_SHARDS = 10**6  # shards, as an accumulator file can count no more


def options(prefix: str) -> speech.Function:
    """The options -p and --shards, for a command whose accumulator files start with `prefix`."""
    return speech.together(
        click.option(
            "-p",
            "--shard",
            type=click.IntRange(0, _MAX_SHARDS),
            metavar="N",
            help=f"Only accumulate statistics, into {prefix}N.acc in -M. With 0, the inputs are such files:"
            " merge them and update.",
        ),
        click.option(
            "--shards",
            "total",
            type=click.IntRange(1, _MAX_SHARDS),
            metavar="TOTAL",
            help="With -p, how many shards there are, so that the merge misses none.",
        ),
    )


def check_usage(shard: int | None, total: int | None, iterations: int, of_update: Collection[str]) -> None:
    """Refuse options that do not go with -p. Those in `of_update` may go to every job, as in HERest's scripts."""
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
    if shard and (unused := given_letters(of_update)):
        log.info("%s will take effect only if given to the merge (-p 0)", ", ".join(unused))


def given_letters(names: Collection[str]) -> list[str]:
    """The flags of those among these parameters that the user gave."""
    params = click.get_current_context().command.params
    return [param.opts[0] for param in params if param.name in names and speech.given(str(param.name))]


def sharing(inputs: speech.Inputs, shard: int, total: int | None, beam: Beam, more: Mapping[str, object]) -> ShardJob:
    """Describe this job. `more` holds the parameters, besides the beam, that change the statistics.

    The merge is checked only against the parameters that it was given.
    """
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
    return stage.shard_job(inputs, str(command.name), shard, total, settings)
