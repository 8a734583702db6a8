"""net-build: HParse's counterpart."""

from __future__ import annotations

import click

from hkutools.cli import options
from hkutools.cli.base import command


@command(
    "net-build",
    "echo '( [sil] < yes | no > [sil] )' > grammar\nnet-build grammar net",
    refused={"-b": "binary lattices", "-c": "HTK 1 grammars", "-d": "the dictionary of an HTK 1 grammar"},
)
@click.argument("files", nargs=-1, metavar="GRAMMAR NETWORK")
@click.option("-l", "--probabilities", is_flag=True, help="Add LM scores: a word's followers are equally likely.")
@options.config
@options.script
def main(files: tuple[str, ...], probabilities: bool, configs: tuple[str, ...], script: str | None) -> None:
    """Turn a grammar into a word network for decode, as HParse does."""
    from hkutools.errors import log
    from hkutools.formats.grammar import read_grammar
    from hkutools.formats.script import read_script
    from hkutools.formats.slf import write_slf

    names = [*files, *(source.path for source in (read_script(script) if script else ()))]
    if len(names) != 2:
        raise click.UsageError(f"expected two files, GRAMMAR and NETWORK; found {len(names)}")
    options.load_config(configs)
    net = read_grammar(names[0], probabilities)
    write_slf(names[1], net)
    log.debug("%s: %d nodes, %d arcs", names[1], len(net.words), len(net.arcs))
