"""net-build: HParse's counterpart."""

import click

from hkutools.cli import network_options, options
from hkutools.cli.base import command


@command("net-build", "echo '( [sil] < yes | no > [sil] )' > grammar\nnet-build grammar net")
@click.argument("files", nargs=-1, metavar="GRAMMAR NETWORK")
@click.option("-l", "--probabilities", is_flag=True, help="Add LM scores: a word's followers are equally likely.")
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
    """Turn a grammar into a word network for decode, as HParse does."""
    from hkutools.formats.text import read_text
    from hkutools.pipeline import grammar as stage

    grammar, out_network = network_options.two_files(files, script, "GRAMMAR and NETWORK")
    config = options.load_config(configs)
    dictionary = None
    if version_1 or config.flag("V1COMPAT", False, "HPARSE"):
        network, dictionary = stage.compile_v1_grammar(read_text(grammar), grammar, probabilities, bool(out_dictionary))
    elif out_dictionary:
        raise click.UsageError("only a grammar of HTK 1 holds a dictionary; add -c, or leave out -d")
    else:
        network = stage.compile_grammar(read_text(grammar), grammar, probabilities)
    stage.save(network, out_network, binary, config)
    if dictionary and out_dictionary:
        stage.save_dictionary(dictionary, out_dictionary)
