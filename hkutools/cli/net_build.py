"""net-build: HParse's counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command


@command("net-build", "echo '( [sil] < yes | no > [sil] )' > grammar\nnet-build grammar net")
@click.argument("files", nargs=-1, metavar="GRAMMAR NETWORK")
@click.option("-l", "--probabilities", is_flag=True, help="Add LM scores that make alternatives equally likely.")
@network_options.binary
@click.option("-c", "--version-1", is_flag=True, help="Read HTK 1's grammars, with words in WD_BEGIN and WD_END.")
@click.option("-d", "--out-dictionary", metavar="FILE", help="With -c, write the words' pronunciations.")
@options.config
@options.script
def main(
    files: tuple[str, ...],
    probabilities: bool,
    binary: bool,
    version_1: bool,
    out_dictionary: str | None,
    configs: tuple[str, ...],
    script: str | None,
) -> None:
    """Compile a grammar to a word network for decode, as HParse does.

    GRAMMAR is in HParse's notation, in JSGF, or a list with a phrase on each line.
    """
    from hkutools.pipeline.grammar import build_htk1_network, build_word_network

    grammar, out_network = network_options.two_files(files, script, "GRAMMAR and NETWORK")
    config = options.load_config(configs)
    if version_1 or config.flag("V1COMPAT", False, "HPARSE"):
        build_htk1_network(grammar, out_network, out_dictionary, probabilities, binary, config)
    elif out_dictionary:
        raise click.UsageError("only a grammar of HTK 1 holds a dictionary; add -c, or leave out -d")
    else:
        build_word_network(grammar, out_network, probabilities, binary, config)
