"""kernel-rescore: correct a recogniser's output with kernel-train's SVMs."""

from dataclasses import replace
from typing import Any

import click

from hkutools.cli import kernel_inputs, options, speech
from hkutools.cli.base import command

_SETTING = options.Finite(min=-1e9, max=1e9)
_POSITIVE_SETTING = options.Finite(min=0, max=1e9)


@command(
    "kernel-rescore",
    "kernel-rescore -C extract.cfg -C cfg -S test.scp -H clean/models --vts --kernel kernel \\\n"
    "  --recognised test-rec.mlf -i corrected.mlf dict hmmlist",
)
@kernel_inputs.options
@click.option("--kernel", required=True, metavar="FILE", help="The SVMs, from kernel-train, and the settings below.")
@click.option("-i", "--out-mlf", metavar="FILE", help="Write the corrected labels here.")
@click.option("-l", "--out-dir", metavar="DIR", help="Folder in the output's names; '*' makes patterns.")
@click.option("--tune", metavar="FILE", help="Instead, write the kernel file here with the settings that best fit -I.")
@click.option("--decision", type=click.Choice(["vote", "sequence"]), help="Let the pairs vote, or apply them in turn.")
@click.option(
    "--beta", type=_POSITIVE_SETTING, metavar="F", help="Skip a pair whose log-likelihood ratio reaches this."
)
@click.option("--epsilon", type=_POSITIVE_SETTING, metavar="F", help="Weight of that ratio beside the SVM's score.")
@click.option("--margin", type=_SETTING, metavar="F", help="The score that one word needs to replace another.")
@click.option("--drop-margin", type=_SETTING, metavar="F", help="The score that silence needs to replace a word.")
@click.option("--add-margin", type=_SETTING, metavar="F", help="The score that a word needs to replace silence.")
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    first_pass: kernel_inputs.FirstPassOptions,
    kernel: str,
    out_mlf: str | None,
    out_dir: str | None,
    tune: str | None,
    decision: str | None,
    beta: float | None,
    epsilon: float | None,
    margin: float | None,
    drop_margin: float | None,
    add_margin: float | None,
) -> None:
    """Correct the substitutions, insertions and deletions in the output of decode or HVite.

    Compensate the models as they were for recognition: with --vts, --conditions, --mapping or not at all.
    """
    if (out_mlf is None) == (tune is None):
        raise click.UsageError("give either -i MLF to rescore or --tune FILE to tune")
    if tune is None and speech.labels_given():
        raise click.UsageError(
            "-I, -L and -X give transcripts for --tune; the recogniser's output goes in --recognised"
        )
    if tune is not None and out_dir is not None:
        raise click.UsageError("-l needs -i")

    from hkutools.formats.labels.store import output_name, write_transcripts
    from hkutools.pipeline.kernels import corrected_labels, tune_rule
    from hkutools.training.kernels.machines import read_machines, write_machines

    machines = read_machines(kernel)
    settings: dict[str, Any] = {
        "decision": decision,
        "beta": beta,
        "epsilon": epsilon,
        "margin": margin,
        "drop_margin": drop_margin,
        "add_margin": add_margin,
    }
    fixed = {name: value for name, value in settings.items() if value is not None}
    machines = replace(machines, rule=machines.rule._replace(**fixed))
    first = first_pass.load(inputs)
    if tune is not None:
        machines, errors = tune_rule(inputs, first, machines, list(fixed))
        write_machines(tune, machines)
        click.echo(f"{errors} word errors")
    else:
        results = corrected_labels(inputs, first, machines)
        entries = ((output_name(source.name, out_dir, first.extension), [labels]) for source, labels in results)
        write_transcripts(entries, out_mlf)
