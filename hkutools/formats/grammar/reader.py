"""Compile a grammar to a word network."""

from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.text import read_text
from hkutools.runtime.files import PathLike


def read_grammar(path: PathLike, probabilities: bool = False) -> WordNetwork:
    """Compile a grammar file."""
    return compile_grammar(read_text(path), str(path), probabilities)


def compile_grammar(text: str, name: str = "the grammar", probabilities: bool = False) -> WordNetwork:
    """Compile the text of a grammar, which messages call `name`."""
    return build_network(parse_grammar(text, name), probabilities)
