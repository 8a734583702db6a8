"""Small changes to a lattice's words and scores, and the lattice of a single transcript."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkutools.errors import HkuError
from hkutools.formats.grammar.network import NULL, WordNetwork
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.slf.lattice import NO_WORD, Lattice


def with_dictionary_scores(lattice: Lattice, dictionary: Dictionary) -> Lattice:
    """Take each arc's pronunciation score from the dictionary. An arc that names no variant has the first."""
    variants = np.maximum(lattice.variant, 1).astype(np.int64)
    spacing = int(variants.max(initial=0)) + 1
    distinct, which = np.unique(lattice.word * np.int64(spacing) + variants, return_inverse=True)
    scores = np.zeros(len(distinct))
    for place, key in enumerate(distinct.tolist()):
        word, variant = divmod(key, spacing)
        if word == NO_WORD:
            continue
        pronunciations = dictionary.find(lattice.words[word]) or []
        if variant > len(pronunciations):
            problem = f"{lattice.words[word]} has v={variant}, but {dictionary.path} lists only {len(pronunciations)}"
            raise HkuError(f"{problem}; use the dictionary that the lattice was made with", lattice.path or None)
        scores[place] = pronunciations[variant - 1].log_probability
    return replace(lattice, pronunciation=scores[which])


def with_end_word(lattice: Lattice, end_word: str) -> Lattice:
    """If the sentence ends with !NULL and not with `end_word`, as in some decoders' lattices, put that word there."""
    words = list(lattice.words) if end_word in lattice.words else [*lattice.words, end_word]
    wanted = words.index(end_word)
    node_word, _ = lattice.node_labels()
    is_last = lattice.target == lattice.end
    ended = (lattice.word[is_last] == wanted) | (node_word[lattice.source[is_last]] == wanted)
    if ended.all():
        return lattice
    if ended.any() or (lattice.word[is_last] != NO_WORD).any():
        message = f"FIXBADLATS needs every path to end with {end_word}, or every one with a {NULL} in its place"
        raise HkuError(f"{message}; set ENDWORD", lattice.path or None)
    word = np.where(is_last, wanted, lattice.word)
    return replace(lattice, words=words, word=word, variant=np.where(is_last, 1, lattice.variant))


def transcript_lattice(words: Sequence[str], path: str) -> Lattice:
    """Make the linear lattice of a word string, between two null nodes."""
    last = len(words) + 1
    arcs = [(node, node + 1, 0.0) for node in range(last)]
    return Lattice.of_network(WordNetwork([None, *words, None], arcs, 0, last, path))


class WordPairs:
    """A word-pair grammar: the LM scores of a network's arcs that lead straight from one word to another."""

    def __init__(self, network: Lattice) -> None:
        self.path = network.path
        network = network.with_one_word_a_node()
        names = np.array([*network.words, NULL], object)[network.node_labels()[0]]
        pairs = zip(names[network.source], names[network.target], strict=True)
        self._scores: dict[tuple[str, str], set[float]] = {}
        for pair, score in zip(pairs, (network.language * network.header.lm_scale).tolist(), strict=True):
            self._scores.setdefault(pair, set()).add(score)

    def applied_to(self, lattice: Lattice) -> Lattice:
        """Give the arcs of a `transcript_lattice` this grammar's scores."""
        words = [lattice.words[word] for word in lattice.word[:-1].tolist()]
        language = np.zeros(len(lattice.word))
        for arc in range(1, len(words)):
            scores = self._scores.get((words[arc - 1], words[arc]), set())
            if len(scores) != 1:
                found = "arcs with different scores" if scores else "no arc"
                raise HkuError(f"{self.path} has {found} from {words[arc - 1]} to {words[arc]}", lattice.path)
            (language[arc],) = scores
        return replace(lattice, language=language, header=replace(lattice.header, lm_name=self.path))
