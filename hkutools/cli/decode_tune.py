"""decode's options for tuning the word insertion penalty and the grammar scale."""

import click

from hkutools.cli import speech
from hkutools.cli.lattice_options import Values
from hkutools.cli.options import POSITIVE, REAL

options = speech.together(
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
