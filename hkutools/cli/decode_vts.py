"""decode's options for VTS compensation, which the other VTS and kernel commands share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import speech
from hkutools.cli.options import Finite
from hkutools.pipeline.decode_adapters import Vts

if TYPE_CHECKING:
    from hkutools.training.adaptation.vts.decoding import VtsAdapter

exponent = click.option(
    "--vts-exponent",
    type=Finite(min=0.1, max=2),
    default=Vts.exponent,
    show_default=True,
    metavar="F",
    help="Speech and noise add as this power of the power spectrum: 1 for powers, 0.5 for magnitudes.",
)
options = speech.together(
    click.option("--vts", is_flag=True, help="Compensate the models for each utterance's noise and channel."),
    click.option(
        "--vts-passes",
        type=click.IntRange(0, 100),
        default=Vts.passes,
        show_default=True,
        metavar="N",
        help="Passes that refine the noise and channel; with 0, the utterance's ends alone give the noise.",
    ),
    exponent,
)


def settings(values: dict[str, Any]) -> Vts | None:
    """What the options ask for, if anything."""
    if values["vts"]:
        return Vts(values["vts_passes"], values["vts_exponent"])
    for name in ("passes", "exponent"):
        if speech.given(f"vts_{name}"):
            raise click.UsageError(f"--vts-{name} needs --vts")
    return None


def adapter(inputs: speech.Inputs, values: dict[str, Any]) -> VtsAdapter | None:
    """The adapter that the options ask for, if any."""
    asked = settings(values)
    return asked.adapter(inputs) if asked else None
