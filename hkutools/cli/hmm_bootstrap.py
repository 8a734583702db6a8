"""hmm-bootstrap: initialises one model by uniform segmentation and Viterbi training."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import isolated, options, speech
from hkutools.cli.base import command
from hkutools.cli.trace import trace
from hkutools.errors import log

if TYPE_CHECKING:
    from hkutools.training.baum_welch.isolated import Progress


@command("hmm-bootstrap", "hmm-bootstrap -C cfg -S train.scp -I timed.mlf -l one -o one -M hmm0 proto")
@isolated.model_and_data
@isolated.iterations_option(fewest=0)
@click.option("-o", "--out-name", metavar="NAME", help="Name of the new model and its file.")
@click.option(
    "-n",
    "--no-segmentation",
    is_flag=True,
    help="Skip the uniform segmentation, and start from the model's own parameters.",
)
@click.option(
    "-v",
    "--min-variance",
    type=options.NON_NEGATIVE,
    default=0.01,
    show_default=True,
    help="Variance floor, for a model that has no varFloor1 macro.",
)
@click.option("-w", "--weight-floor", type=options.NON_NEGATIVE, default=0.0, help="Only discrete models use it.")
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
    out_name: str | None,
    no_segmentation: bool,
    min_variance: float,
    weight_floor: float,
) -> None:
    """Initialise one model from isolated examples of it by Viterbi training, as HInit does.

    Each example is cut evenly among the prototype's states, and each state's frames are clustered into its
    Gaussians. Viterbi alignment then improves the model until it converges. -T 1 prints each pass.
    """
    from hkutools.pipeline import train_isolated as stage
    from hkutools.pipeline.prototype import load_model, save_model
    from hkutools.training.baum_welch.isolated import Schedule
    from hkutools.training.baum_welch.update import UpdateRules

    isolated.check_labels(label)
    if weight_floor:
        log.warning("-w has no effect: as in HInit, it is for discrete models")
    prototype = load_model(inputs, model_file, out_name)
    if speech.given("min_variance"):
        inputs.holding(hmms=prototype).check_floor(min_variance)
    trace(f"{'Updating' if no_segmentation else 'Initialising'}  HMM {model_file} . . . ")
    selection = stage.ExampleSelection(label, min_examples, keep_short=no_segmentation and not label)
    examples = stage.select_examples(inputs, prototype, selection)
    trace(f"{len(examples.lengths)} Observation Sequences Loaded\nStarting Estimation Process")
    passes: list[Progress] = []

    def report(progress: Progress) -> None:
        passes.append(progress)
        change = "" if progress.change is None else f"  Change ={progress.change:12.5f}"
        trace(f"Iteration {progress.iteration}: Average LogP ={progress.log_likelihood:12.5f}{change}")

    rules = UpdateRules(flags=update, min_variance=min_variance)
    schedule = Schedule(iterations, epsilon)
    hmms = stage.bootstrap(inputs, prototype, examples, rules, schedule, report, from_scratch=not no_segmentation)
    # HInit names the pass after its last.
    trace(f"Estimation {'converged' if passes and passes[-1].converged else 'aborted'} at iteration {len(passes) + 1}")
    save_model(inputs, hmms, out_dir, binary)
    trace(f"Output written to directory {out_dir or 'current'}")
