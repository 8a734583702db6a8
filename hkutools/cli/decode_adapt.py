"""The options for online adaptation of the mapping, which decode and pack share."""

import click

from hkutools.cli import speech
from hkutools.cli.option_groups import option_group
from hkutools.cli.options import COUNT, NON_NEGATIVE
from hkutools.training.adaptation.per_utterance import OnlineMapping


def _settings(adapt: bool, adapt_passes: int, adapt_prior: float, adapt_offset: bool) -> OnlineMapping | None:
    if adapt:
        return OnlineMapping(adapt_passes, adapt_prior, adapt_offset)
    for name in ("passes", "prior", "offset"):
        if speech.given(f"adapt_{name}"):
            raise click.UsageError(f"--adapt-{name} needs --adapt")
    return None


# The command gets `online_mapping: OnlineMapping | None`.
options = option_group(
    "online_mapping",
    _settings,
    click.option("--adapt", is_flag=True, help="Adapt the mapping to each utterance, unsupervised, and decode again."),
    click.option(
        "--adapt-passes",
        type=COUNT,
        default=OnlineMapping.passes,
        show_default=True,
        metavar="N",
        help="Number of times to adapt and decode again.",
    ),
    click.option(
        "--adapt-prior",
        type=NON_NEGATIVE,
        default=OnlineMapping.prior,
        show_default=True,
        metavar="FRAMES",
        help="Weight of the trained mapping, as a prior, against the utterance's frames.",
    ),
    click.option("--adapt-offset", is_flag=True, help="Adapt an offset as well as the scale, for features without _Z."),
)
