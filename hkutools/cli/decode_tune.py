"""decode's options for tuning the word insertion penalty and the grammar scale."""

from typing import NamedTuple

import click

from hkutools.cli import speech
from hkutools.cli.lattice_options import Values
from hkutools.cli.option_groups import option_group
from hkutools.cli.options import POSITIVE, REAL


class Tuning(NamedTuple):
    """The values of --tune and of the options that go with it."""

    references: str
    penalties: list[float] | None
    penalty_step: float
    scales: list[float] | None


def _settings(
    tune: str | None, penalties: list[float] | None, penalty_step: float, scales: list[float] | None
) -> Tuning | None:
    if tune is None:
        if scales or penalties or speech.given("penalty_step"):
            raise click.UsageError(
                "--scales, --penalties and --penalty-step need the references; give them with --tune"
            )
        return None
    if penalties and speech.given("penalty_step"):
        raise click.UsageError("give either --penalties or --penalty-step")
    return Tuning(tune, penalties, penalty_step, scales)


# The command gets `tuning: Tuning | None`.
options = option_group(
    "tuning",
    _settings,
    click.option(
        "--tune",
        metavar="MLF",
        help="Find the word insertion penalty with the fewest errors against these references, and print a table.",
    ),
    click.option(
        "--penalties",
        type=Values(REAL),
        help="For --tune, the penalties to try, as in -20,0 or -20:20:5.  [default: a line search from -p]",
    ),
    click.option(
        "--penalty-step",
        type=POSITIVE,
        default=10.0,
        show_default=True,
        metavar="F",
        help="For --tune, the step of the line search.",
    ),
    click.option("--scales", type=Values(REAL), help="For --tune, the grammar scales to try.  [default: -s]"),
)
