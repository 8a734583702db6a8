"""Prints hmm-reest's progress. With -T 1 that is HERest's trace, whose lines users' scripts read."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import click

from hkutools.cli import metrics
from hkutools.formats.labels.store import output_name
from hkutools.formats.lists.mask import masked
from hkutools.training.baum_welch.pruning import configured_beam

if TYPE_CHECKING:
    from hkutools.pipeline.inputs import Inputs
    from hkutools.pipeline.pass_alignment import AlignmentSettings
    from hkutools.training.adaptation.embedded import Reestimated
    from hkutools.training.baum_welch.statistics import PassLikelihood

_UPDATED = {"t": "Transitions", "m": "Means", "v": "Variances", "a": "XForms", "w": "MixWeights"}


class HerestTrace:
    """Prints the lines of one run, in HERest's order."""

    def __init__(self, inputs: Inputs, passes: int = 1) -> None:
        self.inputs = inputs
        self.passes_left = passes
        self.tracing = _trace_flags(inputs) & 1
        self._last: PassLikelihood

    def start(self, flags: str, shard: int | None, alignment: AlignmentSettings) -> None:
        """Print which parameters are to be updated, the size of the model set, and the beam."""
        if not self.tracing:
            return
        hmms = self.inputs.hmms
        mixed = len(hmms.component_weight) > hmms.n_states
        updated = "".join(f"{name} " for flag, name in _UPDATED.items() if flag in flags and (flag != "w" or mixed))
        click.echo(f"HERest  {'MAP' if 'p' in flags else 'ML'} Updating: {updated}\n")
        mode = "" if shard is None else f"Parallel-Mode[{shard}] "
        shared = any(macro.type in "sm" for macro in hmms.macros)
        click.echo(f" {mode}System is {'SHARED' if shared else 'PLAIN'}")
        click.echo(f"{len(hmms.logical)} Logical/{len(hmms.hmms)} Physical Models Loaded, VecSize={hmms.size}")
        if self.inputs.mmfs:
            click.echo(f"{len(self.inputs.mmfs)} MMF input files")
        beam = configured_beam(self.inputs.config, alignment.beam)
        widths = (beam.width, beam.step, beam.limit) if beam.step else (beam.width,)
        click.echo(f"Pruning-On[{' '.join(f'{width:.1f}' for width in widths)}]" if beam.width else "Pruning-Off")

    def utterances(self, likelihood: PassLikelihood) -> None:
        """Print each utterance's log likelihood per frame."""
        lines, mask = [], self.inputs.config.text("LABFILEMASK", None)
        for name, score in likelihood.scores if self.tracing else ():
            name = name if mask is None else masked(mask, name) or name
            label = output_name(name, "", self.inputs.label_ext)
            lines.append(f" Processing Data: {os.path.basename(name)}; Label {label}\n")
            if math.isfinite(score):
                lines.append(f" Utterance prob per frame = {score:e}\n")
            else:
                lines.append(f" WARNING [-7324]  StepBack: File {name} - bad data or over pruning\n")
        click.echo("".join(lines), nl=False)

    def after_pass(self, likelihood: PassLikelihood) -> None:
        """Print the lines of one pass. The last pass's average is left for `saved`."""
        self.utterances(likelihood)
        metrics.record_pass(likelihood)
        self.passes_left -= 1
        self._last = likelihood
        if self.passes_left:
            _average(likelihood)

    def saved(self, trained: Reestimated, flags: str, folder: str | None) -> None:
        """Print the last lines of a run that updated the models."""
        if self.tracing:
            if "p" not in flags and (floored := trained.floored.sum()):
                gaussians = trained.floored.any(axis=1).sum()
                click.echo(f"Total {floored} floored variance elements in {gaussians} different mixes")
            click.echo(f"Saving hmm's to dir {folder or 'Current'}")
        _average(self._last)

    def adapted(self, likelihood: PassLikelihood) -> None:
        """Print the last lines of a run that estimated transforms."""
        self.utterances(likelihood)
        metrics.record_pass(likelihood)
        average = f"{likelihood.per_frame:e} ({likelihood.frames} frames)"
        click.echo(f"Reestimation complete - average log prob per frame = {average}")


def _average(likelihood: PassLikelihood) -> None:
    click.echo(f"Reestimation complete - average log prob per frame = {likelihood.per_frame:e}")
    click.echo(f"     - total frames seen          = {likelihood.frames:e}")


def _trace_flags(inputs: Inputs) -> int:
    """The trace level: that of -T, or else HERest's configuration key TRACE."""
    if flags := click.get_current_context().meta.get("hku.trace"):
        return int(flags)
    values = {one.module: one.value for one in inputs.config.settings if one.key == "TRACE"}
    value = values.get("HEREST") or values.get(None, "")
    return int(value) if value.isascii() and value.isdigit() and len(value) < 10 else 0
