"""decode's options for online adaptation of the mapping."""

from typing import Any

import click

from hkutools.cli import speech
from hkutools.cli.options import COUNT, NON_NEGATIVE
from hkutools.pipeline.decode_adapters import OnlineMapping

options = speech.together(
    click.option("--adapt", is_flag=True, help="Adapt the mapping to each utterance, unsupervised, and decode again."),
    click.option(
        "--adapt-passes",
        type=COUNT,
        default=OnlineMapping.passes,
        show_default=True,
        metavar="N",
        help="Times to adapt and decode again.",
    ),
    click.option(
        "--adapt-prior",
        type=NON_NEGATIVE,
        default=OnlineMapping.prior,
        show_default=True,
        metavar="FRAMES",
        help="Weight of the trained mapping against the utterance.",
    ),
    click.option("--adapt-offset", is_flag=True, help="Adapt an offset as well as the scale, for features without _Z."),
)


def settings(values: dict[str, Any]) -> OnlineMapping | None:
    """What the options ask for, if anything."""
    if values["adapt"]:
        return OnlineMapping(values["adapt_passes"], values["adapt_prior"], values["adapt_offset"])
    for name in ("passes", "prior", "offset"):
        if speech.given(f"adapt_{name}"):
            raise click.UsageError(f"--adapt-{name} needs --adapt")
    return None
