"""The stage of lm-net: build a word network from a word list, a bigram or a word-pair grammar."""

from collections.abc import Mapping, Sequence

from hkutools.errors import HkuError, log
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.network import NULL, WordNetwork
from hkutools.formats.grammar.word_pairs import SENTENCE_END
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lm.arpa import NgramLists
from hkutools.formats.lm.bigram import Matrix
from hkutools.formats.slf.lattice import Lattice
from hkutools.formats.slf.writer import write_lattice
from hkutools.language import networks
from hkutools.language.networks import Marks
from hkutools.language.vocabulary import check_words
from hkutools.runtime.files import PathLike

NO_BRACKETS = (NULL, NULL)


def loop_network(words: Dictionary, brackets: Marks = NO_BRACKETS) -> WordNetwork:
    """A loop of the listed words, between the two words `brackets`."""
    listed = [word for word in words.words if word != NULL]
    if not listed:
        raise HkuError(f"the word list has no word but {NULL}", words.path)
    return networks.word_loop(listed, brackets)


def bigram_network(
    words: Dictionary,
    bigram: NgramLists | Matrix,
    marks: Marks = ("!ENTER", "!EXIT"),
    left_out: str | None = None,
    name: str = "the bigram",
) -> WordNetwork:
    """The network of a bigram, without the word `left_out`. Its other words must all be in `words`."""
    if isinstance(bigram, Matrix):
        network = networks.matrix_network(bigram, marks, left_out, name)
    else:
        network = networks.back_off_network(bigram, marks, left_out, name)
    check_words(network.words, words, name, "add them, or leave out the unknown word with -u WORD -z")
    return network


def pair_network(
    words: Dictionary, followers: Mapping[str, Sequence[str]], brackets: Marks = NO_BRACKETS, name: str = ""
) -> WordNetwork:
    """A word-pair grammar's network. Messages call the grammar `name`."""
    check_words((word for word in followers if word not in (SENTENCE_END, NULL)), words, name)
    return networks.word_pair_network(followers, brackets)


def flat_network(words: Dictionary, path: PathLike) -> Lattice:
    """Read an SLF file and expand its sub-lattices. The header is kept."""
    from hkutools.formats.slf.reader import read_lattice  # late, because nothing else here needs numba

    lattice = read_lattice(path)
    check_words(lattice.words, words, lattice.path)
    return lattice


def save(network: WordNetwork | Lattice, path: PathLike, binary: bool = False, config: Config | None = None) -> None:
    """Write a network as HBuild does, which in text means two decimals."""
    lattice = network if isinstance(network, Lattice) else Lattice.of_network(network)
    write_lattice(path, lattice, "Bl" if binary else "l", config)
    log.debug("%s: %d nodes, %d arcs", path, len(lattice.times), len(lattice.source))
