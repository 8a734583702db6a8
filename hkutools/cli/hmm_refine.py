"""hmm-refine: Baum-Welch training of one model on examples of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import isolated, options, speech
from hkutools.cli.base import command
from hkutools.cli.trace import trace
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.training.baum_welch.isolated import Progress


@command("hmm-refine", "hmm-refine -C cfg -S train.scp -I timed.mlf -l one -M hmm1 hmm0/one")
@isolated.model_and_data
@isolated.iterations_option(fewest=1)
@click.option("-t", "--keep-short", is_flag=True, help="Keep segments with fewer frames than the model has states.")
@speech.floors
@click.option("-c", "--tied-beam", type=options.NON_NEGATIVE, metavar="F", help="Only tied-mixture models use it.")
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    model_file: str,
    out_dir: str | None,
    binary: bool,
    label: str | None,
    min_examples: int,
    update: str,
    epsilon: float,
    iterations: int,
    keep_short: bool,
    min_variance: float,
    weight_floor: float,
    tied_beam: float | None,
) -> None:
    """Re-estimate one model from isolated examples of it by Baum-Welch, as HRest does.

    The model is usually hmm-bootstrap's. Baum-Welch passes run until it converges; -T 1 prints each.
    """
    from hkutools.pipeline import train_isolated as stage
    from hkutools.pipeline.prototype import load_model, save_model
    from hkutools.training.baum_welch.isolated import Schedule
    from hkutools.training.baum_welch.update import UpdateRules

    isolated.check_labels(label)
    if tied_beam is not None:
        log.warning("-c has no effect: as in HRest, it is for tied-mixture models")
    model = load_model(inputs, model_file)
    inputs.holding(hmms=model).check_floor(min_variance)
    trace(f"Reestimating HMM {model_file} . . . ")
    examples = stage.select_examples(
        inputs, model, stage.ExampleSelection(label, min_examples, keep_short or not label)
    )
    lengths = examples.lengths
    trace(f"{len(lengths)} Examples loaded, Max length = {lengths.max()}, Min length = {lengths.min()}")

    def report(progress: Progress) -> None:
        fit = f"{progress.log_likelihood:10.5f} using {progress.examples} examples"
        change = "" if progress.change is None else f"  change = {progress.change:10.5f}"
        trace(f"Ave LogProb at iter {progress.iteration} = {fit}{change}")
        if progress.converged or progress.iteration == iterations:
            trace(f"Estimation {'converged' if progress.converged else 'aborted'} at iteration {progress.iteration}")

    rules = UpdateRules(flags=update, min_variance=min_variance, weight_floor=weight_floor)
    refined = stage.refine(inputs, model, examples, rules, Schedule(iterations, epsilon), report)
    save_model(inputs, refined, out_dir, binary)
