"""env-cluster: cluster utterances into environment classes, and train a GMM for each."""

import click

from hkutools.cli import metrics, options, speech
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.training.mapping.settings import CLASSES, COMPONENTS, ROUNDS


@command("env-cluster", "env-cluster -C cfg -S train.scp --classes 8 --components 32 -o map0")
@click.argument("files", nargs=-1)
@click.option("-o", "--output", required=True, metavar="FILE", help="The new mapping, with zero biases.")
@click.option("--classes", type=options.COUNT, metavar="E", help=f"Classes to find.  [default: {CLASSES}]")
@click.option("--conditions", metavar="FILE", help="Use known classes: each line has an utterance and its condition.")
@click.option(
    "--components",
    type=click.IntRange(1, 4096),
    default=COMPONENTS,
    show_default=True,
    metavar="K",
    help="Gaussians, and so biases, in each class.",
)
@click.option(
    "--by-noise",
    is_flag=True,
    help="Group by the kind and level of the noise alone, so that the classes do not follow speakers.",
)
@click.option(
    "--rounds",
    type=click.IntRange(0, 100),
    help=f"Most rounds of reassigning each utterance to its likeliest class.  [default: {ROUNDS}; with --by-noise, 0]",
)
@click.option("--describe", metavar="FILE", help="Each utterance's condition or speaker, for the summary only.")
@click.option("--assignments", metavar="FILE", help="Write each utterance's class.")
@options.mmf
@click.option("--models", "model_list", metavar="LIST", help="With -H: apply these models' input transform first.")
@options.seed
@speech.cache
@metrics.option
@speech.with_inputs
@metrics.recording()
def main(
    inputs: speech.Inputs,
    output: str,
    classes: int | None,
    conditions: str | None,
    components: int,
    by_noise: bool,
    rounds: int | None,
    describe: str | None,
    assignments: str | None,
    seed: int,
) -> None:
    """Sort training speech into environment classes, and print what each holds."""
    if classes and conditions:
        raise click.UsageError("give either --classes or --conditions")
    if conditions and (by_noise or rounds is not None):
        raise click.UsageError("--by-noise and --rounds are for finding classes, and --conditions gives them")
    if bool(inputs.mmfs) != bool(inputs.model_list):
        raise click.UsageError("give -H and --models together")
    if conditions and speech.given("seed"):
        log.warning("--seed has no effect with --conditions, as nothing is left to chance")

    from hkutools.formats.lists.conditions import read_conditions
    from hkutools.pipeline import classes as stage
    from hkutools.training.mapping.contents import describe_classes, format_classes

    given = read_conditions(conditions, inputs.sources) if conditions else None
    known = read_conditions(describe, inputs.sources) if describe else given
    found = stage.find_classes(inputs, given or classes or CLASSES, components, seed, rounds, by_noise)
    stage.save(inputs, found, output, assignments)
    described = list(describe_classes(found, inputs.sources, known))
    click.echo("\n".join(format_classes(described)))
    metrics.record(*described)
