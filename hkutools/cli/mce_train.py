"""mce-train: minimum classification error training."""

from __future__ import annotations

import click

from hkutools.cli import options, speech
from hkutools.cli.base import command
from hkutools.errors import log
from hkutools.search.beam import Beam

_RATES = {"biases": "bias_rate", "means": "mean_rate", "variances": "variance_rate"}


def _stages(update: str | None, mapped: bool) -> tuple[tuple[str, ...], ...]:
    text = update or ("biases,means" if mapped else "means")
    stages = tuple(tuple(dict.fromkeys(stage.split("+"))) for stage in text.split(","))
    for name in (name for stage in stages for name in stage):
        if name not in _RATES:
            raise click.UsageError(f"--update: {name!r} is not among {', '.join(_RATES)}")
        if name == "biases" and not mapped:
            raise click.UsageError("--update biases needs --mapping")
    return stages


def _control(name: str, kind: click.ParamType, default: float, text: str) -> speech.Function:
    return click.option(name, type=kind, default=default, show_default=True, help=text)


@command(
    "mce-train",
    "mce-train -C cfg -S train.scp -I words.mlf -H next/models --mapping map1 \\\n  -o map2 -M mce -w net dict hmmlist",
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
@click.option("--update", metavar="LIST",
              help="Of biases, means and variances: a,b trains them in turn, and a+b at once."
              "  [default: biases,means; without a mapping, means]")  # fmt: skip
@_control("--epochs", options.COUNT, 5, "Passes for each item of --update.")
@_control("--rounds", options.COUNT, 1, "Times to do it all, each with fresh competitors.")
@_control("--competitors", click.IntRange(1, 1000), 8, "Wrong strings for each utterance.")
@click.option("--ignore", multiple=True, default=["sil", "sp"], show_default=True, metavar="WORD",
              help="A word that does not tell strings apart; may be repeated.")  # fmt: skip
@_control("--alpha", options.POSITIVE, 0.02, "Slope of the sigmoid loss.")
@_control("--beta", options.REAL, 0.0, "Offset of the sigmoid loss.")
@_control("--eta", options.POSITIVE, 1.0, "The larger, the more only the best competitor counts.")
@_control("--margin", options.NON_NEGATIVE, 0.0, "Added to a competitor's score for each of its word errors.")
@_control("--bias-rate", options.POSITIVE, 1.0, "First learning rate of the biases; it falls linearly to 0.")
@_control("--mean-rate", options.POSITIVE, 1.0, "Likewise for the means.")
@_control("--variance-rate", options.POSITIVE, 0.03, "Likewise for the log standard deviations.")
@click.option("--batch", type=options.COUNT, metavar="N",
              help="Update after every N utterances (rounded up to 32s), which lets the work be shared out."
              "  [default: after each]")  # fmt: skip
@speech.search_weights
@speech.beam
@options.seed
@speech.cache
@speech.with_inputs
def main(
    inputs: speech.Inputs,
    dictionary_file: str,
    network: str,
    out_dir: str | None,
    binary: bool,
    output: str | None,
    update: str | None,
    epochs: int,
    rounds: int,
    competitors: int,
    ignore: tuple[str, ...],
    batch: int | None,
    beam: Beam,
    seed: int,
    **control: float,
) -> None:
    """Train biases and HMMs to make fewer string errors, and report the loss of each epoch."""
    stages = _stages(update, inputs.mapping_file is not None)
    trained = {name for stage in stages for name in stage}
    if "biases" in trained and not output:
        raise click.UsageError("name the new mapping with -o")
    if output and inputs.mapping_file is None:
        raise click.UsageError("-o writes a mapping, so it needs --mapping")
    if trained != {"biases"} and not out_dir:
        raise click.UsageError("name the folder for the new models with -M")
    if binary and not out_dir:
        raise click.UsageError("-B is for the models, so it needs -M")
    for name, rate in _RATES.items():
        if name not in trained and speech.given(rate):
            log.warning("--%s has no effect, as the %s are not trained; see --update", rate.replace("_", "-"), name)

    import numpy as np

    from hkutools.discriminative.loss import Loss
    from hkutools.discriminative.mce import BATCH_SHARD, Schedule, System, train
    from hkutools.formats.dictionary import read_dictionary
    from hkutools.formats.mmf import save_models
    from hkutools.formats.slf import read_slf
    from hkutools.mapping.file import format_mapping, write_mapping
    from hkutools.search.decoder import Limits
    from hkutools.search.graph import Weights
    from hkutools.search.recognition import make_decoder, word_transcripts

    dictionary = read_dictionary(dictionary_file)
    speech.check_ignored(ignore, dictionary)
    transcripts = word_transcripts(inputs.sources, inputs.labels, dictionary)
    weights = Weights(control["grammar_scale"], control["penalty"], control["pronunciation_scale"])
    decoder = make_decoder(
        inputs.hmms, dictionary, read_slf(network), transcripts, inputs.config, weights, Limits(beam)
    )
    order = np.random.default_rng(seed).permutation(len(transcripts))
    corpus = inputs.corpus([inputs.sources[u] for u in order], mapped=False, batch_utterances=BATCH_SHARD)
    rates = {name: control[rate] for name, rate in _RATES.items()}
    schedule = Schedule(stages, rates, epochs, rounds, competitors, ignore, -(-(batch or 0) // BATCH_SHARD))
    loss = Loss(control["alpha"], control["beta"], control["eta"], control["margin"])
    system = System(inputs.hmms, inputs.mapping, loss, beam.widths())
    for epoch in train(system, decoder, corpus, [transcripts[u] for u in order], schedule):
        click.echo(
            f"round {epoch.round} {'+'.join(epoch.parameters)} epoch {epoch.number}:"
            f" loss {epoch.loss:.5f}, string errors {epoch.errors} of {epoch.utterances}"
        )
    beside = {output: format_mapping(system.mapping)} if output and system.mapping else {}
    if out_dir:
        save_models(system.hmms, out_dir, inputs.binary(binary), along_with=beside)
    elif output and system.mapping:
        write_mapping(output, system.mapping)
