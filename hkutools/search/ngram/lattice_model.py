"""A lattice's word strings as a language model, so that the n-gram search can decode them with other acoustic models.

The lattice is determinised by the weighted subset construction (Mohri, 1997). Each subset is then a state whose
n-grams are its arcs, and which backs off to nothing. Weights are pushed to the start, so that each arc costs only
what it loses against the best continuation. Otherwise the beam would cut a rare word even where it is the only choice.
"""

from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.slf.lattice import NO_WORD, Lattice
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel, Trie
from hkutools.search.lattice.paths import sort_arcs
from hkutools.search.ngram.vocabulary import listed

MAX_STATES = 100_000
_DECIMALS = 3  # subsets whose scores agree so far are one
_START = 1

_Subset = tuple[tuple[int, float], ...]  # nodes of the lattice, each with its residual weight
_Arc = tuple[int, float, int]  # a word, its log probability, and the state after it


def any_word_model(words: Iterable[str], path: str) -> NgramModel:
    """Make a flat unigram over `words`. A network that is built with it serves every `lattice_model`."""
    vocabulary = list(dict.fromkeys(words))
    return _model(vocabulary, [], path, unigram=0.0)


def lattice_model(lattice: Lattice, words: NgramModel, marks: tuple[str, str]) -> tuple[NgramModel, Floats]:
    """Turn the lattice's word strings and LM scores into a language model over the vocabulary of `words`.

    `marks` open and close every sentence, whether the lattice has them or not. Also returns, for each state, the
    correction that turns the pushed score of a path that ends there into its true one.
    """
    sort_arcs(lattice)  # refuses loops
    names = {lattice.words[word] for word in {*lattice.word.tolist(), lattice.first_word} - {NO_WORD}}
    if missing := sorted(names - words.word_ids.keys()):
        raise HkuError(f"the dictionary {words.path} lacks these words: {listed(missing)}; add them", lattice.path)
    states = _Determiniser(lattice, words.word_ids, marks).states()
    to_end = _best_to_end(states)
    pushed = [
        [(word, score + to_end[following] - to_end[state], following) for word, score, following in arcs]
        for state, arcs in enumerate(states, _START)
    ]
    model = _model(words.vocabulary, pushed, lattice.path, unigram=-np.inf)
    model.trie.next_state[1 + words.word_ids[marks[0]]] = _START
    return model, to_end[_START] - np.array(to_end)


def _best_to_end(states: list[list[_Arc]]) -> list[float]:
    """Return the best score from each state to the end."""
    to_end = [0.0] * (_START + len(states))
    followers = {state: [following for *_, following in arcs] for state, arcs in enumerate(states, _START)}
    for state in TopologicalSorter(followers).static_order():
        if state != EMPTY_HISTORY:
            to_end[state] = max(score + to_end[following] for _, score, following in states[state - _START])
    return to_end


def _model(vocabulary: list[str], states: list[list[_Arc]], path: str, unigram: float) -> NgramModel:
    nodes = np.zeros((1 + len(vocabulary), 3))
    nodes[1:, 0] = np.arange(len(vocabulary))
    nodes[1:, 1] = unigram
    word, log_prob, next_state = np.vstack([nodes, *filter(None, states)]).T
    trie = Trie(
        word=np.array(word, np.int32),
        log_prob=np.array(log_prob, np.float32),
        next_state=np.array(next_state, np.int32),
        first_child=np.cumsum([1, len(vocabulary), *map(len, states)]).astype(np.int32),
        backoff=np.zeros(1 + len(states), np.float32),
        shorter=np.zeros(1 + len(states), np.int32),
    )
    return NgramModel(vocabulary, trie, (1, 1 + len(vocabulary)), path)


class _Determiniser:
    """The weighted subset construction on one lattice, in the tropical semiring."""

    def __init__(self, lattice: Lattice, places: Mapping[str, int], marks: tuple[str, str]) -> None:
        self.path = lattice.path
        self.end_word = places[marks[1]]
        self.end = lattice.end
        self.start = len(lattice.times)  # a node before the first, as that may hold a word
        self.words: list[list[_Arc]] = [[] for _ in range(self.start + 1)]
        self.nulls: list[list[tuple[float, int]]] = [[] for _ in range(self.start + 1)]
        columns = (column.tolist() for column in (lattice.source, lattice.target, lattice.word, lattice.language))
        opening = (self.start, lattice.start, lattice.first_word, 0.0)
        for source, target, word, score in [opening, *zip(*columns, strict=True)]:
            if word == NO_WORD or lattice.words[word] in marks:
                self.nulls[source].append((score, target))
            else:
                self.words[source].append((places[lattice.words[word]], score, target))

    def closure(self, subset: _Subset) -> dict[int, float]:
        """Return the epsilon closure of a subset: the nodes that null arcs reach, with their best scores."""
        scores = dict(subset)
        waiting = list(scores)
        while waiting:
            node = waiting.pop()
            for score, target in self.nulls[node]:
                if scores[node] + score > scores.get(target, -np.inf):
                    scores[target] = scores[node] + score
                    waiting.append(target)
        return scores

    def states(self) -> list[list[_Arc]]:
        """Return each state's arcs in the order of their words, from _START on."""
        subsets: list[_Subset] = [((self.start, 0.0),)]
        numbers = {subsets[0]: _START}
        states = []
        for subset in subsets:
            if len(subsets) > MAX_STATES:
                problem = f"its word strings need over {MAX_STATES} states; prune it with lattice-rescore -t"
                raise HkuError(problem, self.path)
            scores = self.closure(subset)
            reached: dict[int, dict[int, float]] = {}
            for node, residual in scores.items():
                for word, score, target in self.words[node]:
                    targets = reached.setdefault(word, {})
                    targets[target] = max(targets.get(target, -np.inf), residual + score)
            arcs = [(self.end_word, scores[self.end], EMPTY_HISTORY)] if self.end in scores else []
            for word, targets in reached.items():
                best = max(targets.values())
                following = tuple((node, round(score - best, _DECIMALS)) for node, score in sorted(targets.items()))
                if following not in numbers:
                    numbers[following] = _START + len(subsets)
                    subsets.append(following)
                arcs.append((word, best, numbers[following]))
            states.append(sorted(arcs))
        return states
