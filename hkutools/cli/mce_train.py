"""mce-train: minimum classification error training."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from hkutools.cli import metrics, options, speech
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.search.beam import Beam
from hkutools.training.discriminative.mce.settings import (
    JOINT_BIAS_RATE,
    JOINT_UPDATE,
    MAPPING_PARAMETERS,
    Rates,
    Schedule,
    parse_stages,
)

if TYPE_CHECKING:
    from hkutools.training.discriminative.mce.training import Epoch

_RATES = {"biases": "bias_rate", "means": "mean_rate", "variances": "variance_rate", "matrices": "matrix_rate"}


def _check_outputs(schedule: Schedule, mapped: bool, output: str | None, out_dir: str | None, binary: bool) -> None:
    if schedule.trained & MAPPING_PARAMETERS and not output:
        raise click.UsageError("name the new mapping with -o")
    if output and not mapped:
        raise click.UsageError("-o writes a mapping, so it needs --mapping")
    if schedule.trained - MAPPING_PARAMETERS and not out_dir:
        raise click.UsageError("name the folder for the new models with -M")
    if binary and not out_dir:
        raise click.UsageError("-B is for the models, so it needs -M")
    for name, rate in _RATES.items():
        if name not in schedule.trained and speech.given(rate):
            log.warning("--%s has no effect, as the %s are not trained; see --update", rate.replace("_", "-"), name)


def _report(epoch: Epoch) -> None:
    from hkutools.formats.native.metrics import EpochMetrics

    click.echo(epoch)
    trained, loss = "+".join(epoch.parameters), float(epoch.loss)
    metrics.record(EpochMetrics(epoch.round, trained, epoch.number, loss, int(epoch.errors), int(epoch.utterances)))


def _control(name: str, kind: click.ParamType, default: float, text: str) -> speech.Function:
    return click.option(name, type=kind, default=default, show_default=True, help=text)


@command(
    "mce-train",
    "mce-train -C cfg -S train.scp -I words.mlf -H next/models --mapping map1 \\\n"
    "  --joint -o map2 -M mce -w net dict hmmlist",
)
@click.argument("dictionary_file", metavar="DICTIONARY")
@click.argument("model_list")
@click.argument("files", nargs=-1)
@click.option("-w", "--network", required=True, metavar="FILE", help="The word network that competitors come from.")
@speech.model_files
@speech.label_files
@options.out_dir
@options.binary
@speech.mapping_option("The mapping to start from.")
@click.option("-o", "--output", metavar="FILE", help="The new mapping.")
@click.option(
    "--joint",
    is_flag=True,
    help=f"Update biases and means together, as recipes/svm does. Use it with any mapping."
    f" It makes the defaults --update {JOINT_UPDATE} --bias-rate {JOINT_BIAS_RATE}.",
)
@click.option(
    "--update",
    metavar="LIST",
    help="What to train, of biases, matrices, means and variances: a,b trains them in turn, and a+b at once."
    "  [default: biases,means; without a mapping, means]",
)
@_control("--epochs", options.COUNT, Schedule.epochs, "Passes for each item of --update.")
@_control("--rounds", options.COUNT, Schedule.rounds, "Rounds of training, each with new N-best lists.")
@_control("--competitors", click.IntRange(1, 1000), Schedule.competitors, "Size of the N-best list of competitors.")
@click.option(
    "--ignore",
    multiple=True,
    default=Schedule.ignored,
    show_default=True,
    metavar="WORD",
    help="A word to ignore when comparing hypotheses; may be repeated.",
)
@_control("--alpha", options.POSITIVE, 0.02, "Slope of the sigmoid loss.")
@_control("--beta", options.REAL, 0.0, "Offset of the sigmoid loss.")
@_control("--eta", options.POSITIVE, 1.0, "Sharpness of the soft maximum over the competitors' scores.")
@_control("--margin", options.NON_NEGATIVE, 0.0, "Added to a competitor's score for each of its word errors.")
@_control("--bias-rate", options.POSITIVE, Rates().biases, "First learning rate of the biases. All rates fall to 0.")
@_control("--mean-rate", options.POSITIVE, Rates().means, "First learning rate of the means.")
@_control("--variance-rate", options.POSITIVE, Rates().variances, "First learning rate of the log standard deviations.")
@_control("--matrix-rate", options.POSITIVE, Rates().matrices, "First learning rate of the mapping's matrices.")
@click.option(
    "--batch",
    type=options.COUNT,
    metavar="N",
    help="Update after every N utterances (rounded up to 32s), which lets the work be shared out."
    "  [default: after each]",
)
@speech.search_weights
@speech.beam
@options.seed
@speech.cache
@metrics.option
@speech.with_inputs
@metrics.recording()
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    network: str,
    out_dir: str | None,
    binary: bool,
    output: str | None,
    joint: bool,
    update: str | None,
    epochs: int,
    rounds: int,
    competitors: int,
    ignore: tuple[str, ...],
    batch: int | None,
    beam: Beam,
    seed: int,
    alpha: float,
    beta: float,
    eta: float,
    margin: float,
    bias_rate: float,
    mean_rate: float,
    variance_rate: float,
    matrix_rate: float,
    grammar_scale: float,
    penalty: float,
    pronunciation_scale: float,
) -> None:
    """Train HMMs and a mapping by minimum classification error (MCE), and report each epoch's loss."""
    mapped = inputs.mapping_file is not None
    rates = Rates(biases=bias_rate, means=mean_rate, variances=variance_rate, matrices=matrix_rate)
    if joint:
        if not mapped:
            raise click.UsageError("--joint needs --mapping")
        update = update or JOINT_UPDATE
        if not speech.given("bias_rate"):
            rates = rates._replace(biases=JOINT_BIAS_RATE)
    schedule = Schedule(parse_stages(update, mapped), rates, epochs, rounds, competitors, ignore, batch)
    _check_outputs(schedule, mapped, output, out_dir, binary)

    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline import mce as stage
    from hkutools.search.options import SearchOptions
    from hkutools.training.discriminative.mce.loss import Loss

    dictionary = read_dictionary(inputs.config.input_path("HDICTFILTER", dictionary_file))
    speech.check_ignored(ignore, dictionary)
    search = SearchOptions(grammar_scale, penalty, pronunciation_scale, beam)
    nbest_search = stage.NBestSearch(dictionary, read_slf(inputs.config.input_path("HNETFILTER", network)), search)
    loss = Loss(alpha, beta, eta, margin)
    system = stage.train_mce(inputs, nbest_search, schedule, loss, seed, _report)
    stage.save(inputs, system, out_dir, output, binary)
