"""The options for VTS model compensation, which decode shares with pack and the VTS and kernel commands."""

import click

from hkutools.cli import speech
from hkutools.cli.option_groups import option_group
from hkutools.cli.options import Finite
from hkutools.training.adaptation.per_utterance import Vts


def _settings(vts: bool, vts_passes: int, vts_exponent: float) -> Vts | None:
    if vts:
        return Vts(vts_passes, vts_exponent)
    for name in ("passes", "exponent"):
        if speech.given(f"vts_{name}"):
            raise click.UsageError(f"--vts-{name} needs --vts")
    return None


exponent = click.option(
    "--vts-exponent",
    type=Finite(min=0.1, max=2),
    default=Vts.exponent,
    show_default=True,
    metavar="F",
    help="Speech and noise add as this power of the power spectrum: 1 for powers, 0.5 for magnitudes.",
)
# The command gets `vts: Vts | None`.
options = option_group(
    "vts",
    _settings,
    click.option(
        "--vts",
        is_flag=True,
        help="Compensate the models for each utterance's noise and channel, by vector Taylor series.",
    ),
    click.option(
        "--vts-passes",
        type=click.IntRange(0, 100),
        default=Vts.passes,
        show_default=True,
        metavar="N",
        help="Passes that re-estimate the noise and channel; with 0, the noise comes from the utterance's ends alone.",
    ),
    exponent,
)
