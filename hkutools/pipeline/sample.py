"""The stage of net-sample: random sentences from a word network."""

import math
from collections.abc import Iterator

import numpy as np

from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.language.sampling import Walks, random_walks
from hkutools.language.vocabulary import check_words


class Sampler:
    """Draws random sentences from a word network, and keeps their statistics. Without a seed, every run differs."""

    def __init__(self, network: WordNetwork, dictionary: Dictionary, seed: int | None = None) -> None:
        check_words(network.words, dictionary, network.path)
        self.network = network
        entries = (None if word is None else dictionary.find(word) for word in network.words)
        outputs = [found[0].output if found else "" for found in entries]
        self._texts = np.array([f"{output} " if output else "" for output in outputs], object)
        self._texts[network.end] += "\n"
        self._is_word = np.array([word is not None for word in network.words])
        self._random = np.random.default_rng(seed)
        self._length_counts = np.zeros(0, np.int64)
        self._cost = 0.0

    def sentences(self, count: int) -> Iterator[list[str]]:
        """Yield `count` sentences in batches. Each word is written as its output symbol and a space."""
        for walks in random_walks(self.network, count, self._random):
            self._count(walks)
            yield "".join(self._texts[walks.nodes].tolist()).split("\n")[:-1]

    def _count(self, walks: Walks) -> None:
        lengths = np.diff(np.cumsum(self._is_word[walks.nodes])[walks.stops - 1], prepend=0)
        counts = np.bincount(lengths, minlength=len(self._length_counts))
        counts[: len(self._length_counts)] += self._length_counts
        self._length_counts = counts
        self._cost += walks.cost

    def summary(self) -> str:
        """HSGen's report of the network's size, and of the entropy and lengths of the sentences drawn so far."""
        nodes = self.network.words
        lengths = np.flatnonzero(self._length_counts)
        sentences = int(self._length_counts.sum())
        words = int(lengths @ self._length_counts[lengths])
        nats = self._cost / words if words else 0.0
        perplexity = math.exp(nats) if nats < 700 else math.inf
        return (
            f"Number of Nodes = {len(nodes)} [{nodes.count(None)} null], Vocab Size = {len(set(nodes) - {None})}\n"
            f"Entropy = {nats / math.log(2):f},  Perplexity = {perplexity:f}\n"
            f"{sentences} Sentences: average len = {words / sentences:.1f}, min={lengths[0]}, max={lengths[-1]}"
        )
