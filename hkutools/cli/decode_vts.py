"""decode's options for VTS compensation, which the other VTS and kernel commands share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import speech
from hkutools.cli.options import Finite

if TYPE_CHECKING:
    from hkutools.adaptation.vts.decoding import VtsAdapter

exponent = click.option(
    "--vts-exponent", type=Finite(min=0.1, max=2), default=0.3, show_default=True, metavar="F",
    help="Speech and noise add as this power of the power spectrum: 1 for powers, 0.5 for magnitudes.",
)  # fmt: skip
options = speech.together(
    click.option("--vts", is_flag=True, help="Compensate the models for each utterance's noise and channel."),
    click.option(
        "--vts-passes", type=click.IntRange(0, 100), default=1, show_default=True, metavar="N",
        help="Passes that refine the noise and channel; with 0, the utterance's ends alone give the noise.",
    ),
    exponent,
)  # fmt: skip


def adapter(inputs: speech.Inputs, values: dict[str, Any]) -> VtsAdapter | None:
    if not values["vts"]:
        for name in ("vts_passes", "vts_exponent"):
            if speech.given(name):
                raise click.UsageError(f"--{name.replace('_', '-')} needs --vts")
        return None
    if inputs.mapping_file is not None:
        raise click.UsageError("give either --vts or --mapping: VTS describes features that have not been mapped")

    from hkutools.adaptation.vts.decoding import VtsAdapter
    from hkutools.adaptation.vts.mismatch import Compensator, Mismatch

    mismatch = Mismatch.of(inputs.hmms, inputs.config, values["vts_exponent"])
    return VtsAdapter(Compensator.of(inputs.hmms, mismatch), values["vts_passes"])
