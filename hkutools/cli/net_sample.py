"""net-sample: HSGen's counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command


@command("net-sample", "net-sample -l -n 200 net dict > prompts\nnet-sample -q -s -n 10000 net dict")
@click.argument("files", nargs=-1, metavar="NETWORK DICTIONARY")
@click.option(
    "-n", "--count", type=options.COUNT, default=100, show_default=True, metavar="N", help="Number of sentences."
)
@click.option("-l", "--numbered", is_flag=True, help="Number the sentences.")
@click.option("-q", "--quiet", is_flag=True, help="Print no sentences.")
@click.option("-s", "--statistics", is_flag=True, help="Print the network's size, entropy and sentence lengths.")
@click.option("--seed", type=click.IntRange(min=0), help="Random seed.  [default: different in each run]")
@options.config
@options.script
def main(
    files: tuple[str, ...],
    count: int,
    numbered: bool,
    quiet: bool,
    statistics: bool,
    seed: int | None,
    configs: tuple[str, ...],
    script: str | None,
) -> None:
    """Print random sentences from a word network, as HSGen does."""
    from hkutools.formats.lexicon.dictionary import read_dictionary
    from hkutools.formats.slf.networks import read_slf
    from hkutools.pipeline.sample import Sampler

    network, dictionary = network_options.two_files(files, script, "NETWORK and DICTIONARY")
    config = options.load_config(configs)
    network, dictionary = config.input_path("HNETFILTER", network), config.input_path("HDICTFILTER", dictionary)
    sampler = Sampler(read_slf(network), read_dictionary(dictionary), seed)
    printed = 0
    for sentences in sampler.sentences(count):
        if numbered:
            sentences = [f"{number}. {sentence}" for number, sentence in enumerate(sentences, printed + 1)]
        if not quiet:
            click.echo("\n".join(sentences))
        printed += len(sentences)
    if statistics:
        click.echo(sampler.summary())
