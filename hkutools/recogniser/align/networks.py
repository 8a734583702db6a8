"""The aligner's two word networks: one for finding anchors anywhere in a text, and one for forced alignment."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

from hkutools.formats.grammar.network import Arc, WordNetwork
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.recogniser.align.fillers import FILLER, JUMP, PAUSE

Word = Sequence[Pronunciation]  # a dictionary word's alternatives
Readings = Sequence[Sequence[Word]]  # the strings of words that may be said for one token of the text

_MOST_ENTRIES = 2000  # the most tokens at which the anchor network can be entered; each slows a search that is lost


class Costs(NamedTuple):
    """The penalties, in log-likelihood, for departing from the text."""

    leaving: float  # the cost of each departure, whether for sound that the text lacks or to skip words
    skipping: float  # the further cost for each model of the skipped words


class TextNetwork(NamedTuple):
    """A network in which each node of a token has a word of its own, so that a path says which tokens it took."""

    network: WordNetwork
    dictionary: Dictionary
    token_of: dict[str, int]  # each network word's token; PAUSE, FILLER and JUMP have none


class _Builder:
    def __init__(self, path: str) -> None:
        self.words: list[str | None] = []
        self.arcs: list[Arc] = []
        self.dictionary = filler_dictionary(path)
        self.token_of: dict[str, int] = {}

    def node(self, word: str | None) -> int:
        self.words.append(word)
        return len(self.words) - 1

    def join(self, sources: Sequence[int], targets: Sequence[int], cost: float = 0.0) -> None:
        self.arcs += [(source, target, -cost) for source, target in product(sources, targets)]

    def token(self, index: int, readings: Readings) -> tuple[list[int], list[int]]:
        """Add a token's nodes. Returns those at which it begins, and those at which it ends."""
        firsts, lasts = [], []
        for reading in readings:
            nodes = [self._word(index, word) for word in reading]
            for before, after in pairwise(nodes):
                self.follow([before], [after])
            firsts.append(nodes[0])
            lasts.append(nodes[-1])
        return firsts, lasts

    def follow(self, lasts: Sequence[int], firsts: Sequence[int]) -> int:
        """Join words directly, and through a pause, whose node is returned."""
        pause = self.node(PAUSE)
        self.join(lasts, [pause, *firsts])
        self.join([pause], firsts)
        return pause

    def _word(self, index: int, word: Word) -> int:
        name = f"{word[0].word}\n{len(self.words)}"
        self.dictionary.words[name] = [entry._replace(output=name) for entry in word]
        self.token_of[name] = index
        return self.node(name)

    def finished(self, start: int, end: int) -> TextNetwork:
        network = WordNetwork(self.words, self.arcs, start, end, self.dictionary.path)
        return TextNetwork(network, self.dictionary, self.token_of)


def filler_dictionary(path: str) -> Dictionary:
    """A dictionary with a word for each of the three filler models."""
    return Dictionary(path, {name: [Pronunciation(name, name, 1.0, (name,), 0)] for name in (PAUSE, FILLER, JUMP)})


def anchor_network(text: Sequence[Readings], cost: float, path: str) -> TextNetwork:
    """A network that accepts runs of the text in any order, with filler between them.

    While a run fits, the `cost` of leaving, and again of entering, keeps the rest of the text out of the beam.
    """
    net = _Builder(path)
    start, end, hub, filler, pause = map(net.node, (JUMP, JUMP, JUMP, FILLER, PAUSE))
    net.join([start, filler, pause], [hub])
    net.join([hub], [filler, pause, end])
    step = 1 + len(text) // _MOST_ENTRIES
    lasts: list[int] = []
    for index, readings in enumerate(text):
        firsts, own_lasts = net.token(index, readings)
        if lasts:
            net.follow(lasts, firsts)
        if index % step == 0:
            net.join([hub], firsts, cost)
        lasts = own_lasts
        net.join(lasts, [hub], cost)
    return net.finished(start, end)


def forced_network(text: Sequence[Readings], tokens: range, costs: Costs, path: str) -> TextNetwork:
    """A network of these tokens in order. At a cost, a path may insert filler or skip tokens at any boundary."""
    net = _Builder(path)
    start, end = net.node(JUMP), net.node(JUMP)
    lasts = [start]
    skipping: list[int] = []
    skip_cost = 0.0
    for index in range(tokens.start, tokens.stop + 1):
        firsts, own_lasts = net.token(index, text[index]) if index in tokens else ([end], [])
        pause = net.follow(lasts, firsts)
        outside, filler, resuming = map(net.node, (JUMP, FILLER, PAUSE))
        net.join([*lasts, pause], [outside], costs.leaving)
        net.join(skipping, [outside], skip_cost)
        net.join([outside], [filler, resuming, *firsts])
        net.join([filler, resuming], [outside])
        net.join([resuming], firsts)
        if index in tokens:
            skip_cost = costs.skipping * min(sum(len(word[0].phones) for word in reading) for reading in text[index])
        lasts, skipping = own_lasts, [outside]
    return net.finished(start, end)
