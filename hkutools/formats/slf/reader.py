"""Reading an SLF file, as a lattice or as a word network."""

import math

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.grammar.network import LOG_ZERO, NULL, ArcTable, WordNetwork
from hkutools.formats.slf.fields import Fields
from hkutools.formats.slf.lattice import NO_VARIANT, NO_WORD, Lattice
from hkutools.formats.slf.parser import Structure, parse_structure
from hkutools.runtime.files import PathLike

MAX_SCORE = 1e6  # far larger ones swamp the acoustic scores, and N-best search drowns in ties


def read_lattice(path: PathLike) -> Lattice:
    """Read a lattice, text or binary, with its words on nodes or on arcs."""
    file = _File(path)
    fields, structure = file.fields, file.structure
    if structure.header.time_scale == 0:
        raise HkuError("tscale=0 cannot be the unit of the times; give that in seconds, or leave it out", path)
    arcs, target = structure.arc_rows, structure.target
    if len(clashes := np.flatnonzero((file.arc_word != NO_WORD) & (file.node_word[target] != NO_WORD))):
        arc = clashes[0]
        own, other = file.words[file.arc_word[arc]], file.words[file.node_word[target[arc]]]
        raise fields.error(f"this arc has W={own}, but the node that it enters has W={other}", arcs[arc])
    node_variant = _variants(fields, structure.node_rows)
    arc_variant = _variants(fields, arcs)
    return Lattice(
        words=file.words,
        times=fields.numbers("t", structure.node_rows) * structure.header.time_scale,
        source=structure.source,
        target=target,
        word=np.where(file.arc_word == NO_WORD, file.node_word[target], file.arc_word),
        variant=np.where(arc_variant == NO_VARIANT, node_variant[target], arc_variant),
        acoustic=np.maximum(file.scores("a"), LOG_ZERO),
        language=np.maximum(file.scores("l"), LOG_ZERO),
        pronunciation=np.maximum(file.scores("r"), LOG_ZERO),
        alignment=fields.texts("d", arcs) if fields.has("d", arcs).any() else None,
        header=structure.header,
        first_word=int(file.node_word[structure.start]),
        first_variant=int(node_variant[structure.start]),
        path=fields.path,
    )


def read_network(path: PathLike) -> WordNetwork:
    """Read the words and LM scores of an SLF file as a network. Arcs of probability 0 are left out."""
    file = _File(path)
    structure = file.structure
    scores = file.scores("l")
    if scores.max(initial=0) > MAX_SCORE:
        arc = scores.argmax()
        message = f"an LM score of {scores[arc]:g} is no log probability; the most is {MAX_SCORE:g}"
        raise file.fields.error(message, structure.arc_rows[arc])
    possible = slice(None) if scores.min(initial=0) > -np.inf else scores > -np.inf
    arcs = ArcTable(structure.source[possible], structure.target[possible], scores[possible])
    network = WordNetwork(
        words=[None if word == NO_WORD else file.words[word] for word in file.node_word.tolist()],
        arcs=arcs,
        start=structure.start,
        end=structure.end,
        path=file.fields.path,
        lines=np.where(structure.node_rows == file.fields.blank, 0, structure.node_rows + 1).tolist(),
    )
    if (file.arc_word != NO_WORD).any():
        _move_words_to_nodes(network, file.words, file.arc_word[possible], structure.arc_rows[possible])
    return network


def _move_words_to_nodes(network: WordNetwork, names: list[str], word: Ints, rows: Ints) -> None:
    """Put a node before each node for each word that enters it, in the order of the file."""
    source, target, score = network.arc_arrays()
    carriers = np.flatnonzero(word != NO_WORD)
    pairs = target[carriers].astype(np.int64) * len(names) + word[carriers]
    _, first_uses, pair = np.unique(pairs, return_index=True, return_inverse=True)
    firsts = carriers[np.sort(first_uses)]
    new_nodes = len(network.words) + np.arange(len(firsts))
    moved = target.copy()
    moved[carriers] = len(network.words) + np.searchsorted(firsts, carriers[first_uses])[pair]
    network.arcs = ArcTable(
        np.insert(source, firsts, new_nodes), np.insert(moved, firsts, target[firsts]), np.insert(score, firsts, 0.0)
    )
    network.words += [names[index] for index in word[firsts].tolist()]
    network.lines += (rows[firsts] + 1).tolist()


def _variants(fields: Fields, rows: Ints) -> Ints:
    return np.clip(fields.numbers("v", rows, absent=NO_VARIANT), NO_VARIANT, 2**31 - 1).astype(np.int32)


class _File:
    """A parsed SLF file, as both readers need it: its structure, its words, and its scores as natural logs."""

    def __init__(self, path: PathLike) -> None:
        self.fields = Fields(path)
        self.structure: Structure = parse_structure(self.fields)
        rows = np.append(self.structure.node_rows, self.structure.arc_rows)
        self.words, word = self._words(rows)
        self.node_word, self.arc_word = np.split(word, [len(self.structure.node_rows)])
        # A word on both an arc and the node that it enters is said once.
        self.arc_word[self.arc_word == self.node_word[self.structure.target]] = NO_WORD

    def _words(self, rows: Ints) -> tuple[list[str], Ints]:
        """Return the distinct words of these rows, and each row's index among them."""
        named = self.fields.has("W", rows)
        names = self.fields.names("W", rows[named])
        words = [name for name in dict.fromkeys(names) if name != NULL]
        places = dict(zip(words, range(len(words)), strict=True)) | {NULL: NO_WORD}
        word = np.full(len(rows), NO_WORD, np.int32)
        word[named] = np.fromiter(map(places.__getitem__, names), np.int32, len(names))
        return words, word

    def scores(self, letter: str) -> Floats:
        """Read one score of every arc: 0 where it is missing, and minus infinity for a probability of 0."""
        rows = self.structure.arc_rows
        scores = self.fields.numbers(letter, rows)
        first = 0
        for count, base in self.structure.arc_bases:
            run = slice(first, first + count)
            first += count
            if base == 0:
                scores[run] = self._logs(letter, scores[run], rows[run])
            elif base != 1:
                scores[run] *= math.log(base)
        return scores

    def _logs(self, letter: str, probabilities: Floats, rows: Ints) -> list[float]:
        if probabilities.min(initial=0) < 0:
            arc = probabilities.argmin()
            message = f"{letter}={probabilities[arc]:g} cannot be a probability, as base=0 says it is"
            raise self.fields.error(message, rows[arc])
        given = np.where(self.fields.has(letter, rows), probabilities, 1.0)
        return [math.log(value) if value else -math.inf for value in given.tolist()]
