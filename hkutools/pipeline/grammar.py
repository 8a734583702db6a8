"""The stage of net-build: compile a grammar, and write its word network."""

from hkutools.errors import log
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.htk1 import Htk1Grammar
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.reader import read_grammar
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.slf.networks import write_slf
from hkutools.formats.text import read_text, write_rows
from hkutools.runtime.files import PathLike


def build_word_network(
    grammar: PathLike, output: PathLike, probabilities: bool = False, binary: bool = False, config: Config | None = None
) -> None:
    """Compile a grammar in any notation that we read, and write the network as SLF."""
    save_network(read_grammar(grammar, probabilities), output, binary, config)


def build_htk1_network(
    grammar: str,
    output: PathLike,
    dictionary_output: PathLike | None = None,
    probabilities: bool = False,
    binary: bool = False,
    config: Config | None = None,
) -> None:
    """Compile a grammar of HTK version 1. Write its network and, if asked, the pronunciations that it holds."""
    parsed = Htk1Grammar(parse_grammar(read_text(grammar), grammar))
    network = build_network(parsed.grammar, probabilities)
    if dictionary_output and not parsed.pronunciations:
        log.warning("%s spells out no word between WD_BEGIN and WD_END, so it gives no dictionary", grammar)
    dictionary = parsed.dictionary(network) if dictionary_output and parsed.pronunciations else None
    save_network(network, output, binary, config)
    if dictionary and dictionary_output:
        entries = (entry for entries in dictionary.words.values() for entry in entries)
        write_rows(dictionary_output, ([entry.word, f"[{entry.output}]", *entry.phones] for entry in entries))


def save_network(network: WordNetwork, path: PathLike, binary: bool = False, config: Config | None = None) -> None:
    """Write a word network as SLF, and log its size."""
    write_slf(path, network, binary, config)
    log.debug("%s: %d nodes, %d arcs", path, len(network.words), len(network.arcs))
