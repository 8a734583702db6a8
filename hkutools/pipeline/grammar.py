"""The stage of net-build: a grammar becomes a word network."""

from hkutools.errors import log
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.htk1 import SpeltGrammar
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.slf.networks import write_slf
from hkutools.formats.text import write_rows
from hkutools.runtime.files import PathLike


def compile_grammar(text: str, name: str = "the grammar", probabilities: bool = False) -> WordNetwork:
    """The network of a grammar in HParse's notation.

    With `probabilities`, all that may follow a word is equally likely. Messages call the grammar `name`.
    """
    return build_network(parse_grammar(text, name), probabilities)


def compile_v1_grammar(
    text: str, name: str, probabilities: bool = False, with_dictionary: bool = False
) -> tuple[WordNetwork, Dictionary | None]:
    """As `compile_grammar`, for a grammar of HTK 1. If it spells out words, it can give their dictionary too."""
    spelt = SpeltGrammar(parse_grammar(text, name))
    network = build_network(spelt.grammar, probabilities)
    if with_dictionary and not spelt.spellings:
        log.warning("%s spells out no word between WD_BEGIN and WD_END, so it gives no dictionary", name)
    return network, spelt.dictionary(network) if with_dictionary and spelt.spellings else None


def save(network: WordNetwork, path: PathLike, binary: bool = False, config: Config | None = None) -> None:
    """Write the network as SLF."""
    write_slf(path, network, binary, config)
    log.debug("%s: %d nodes, %d arcs", path, len(network.words), len(network.arcs))


def save_dictionary(dictionary: Dictionary, path: PathLike) -> None:
    """Write the dictionary of an HTK 1 grammar."""
    entries = (entry for entries in dictionary.words.values() for entry in entries)
    write_rows(path, ([entry.word, f"[{entry.output}]", *entry.phones] for entry in entries))
