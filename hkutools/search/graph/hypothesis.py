"""A path that the search found: as the kernels hand it over, and as words."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, inner
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.lexicon import Lexicon, Variant
from hkutools.search.graph.records import Records
from hkutools.search.topology import LOG_ZERO

# The columns of a path's steps: the node's model and variant, or -1; the frames before it was left;
# the score gained since the step before; and the graph's share of that.
MODEL, VARIANT, TIME, SCORE, LANGUAGE = range(5)
_COLUMNS = 5


@inline
def _is_step(graph: Graph, node: int) -> bool:
    """Whether a node is a model or a word's end."""
    return bool(graph.model[node] >= 0 or graph.variant[node] >= 0)


@inline
def _arc_score(graph: Graph, source: int, target: int) -> float:
    """The score of the best arc between two nodes."""
    best = LOG_ZERO
    for a in range(graph.arc_start[source], graph.arc_start[source + 1]):
        if graph.arc_to[a] == target:
            best = max(best, graph.arc_score[a])
    return best


@inner
def trace(graph: Graph, records: Records, last: int) -> Floats:
    """The steps (steps, 5) of the path that ends with the record `last`, in order; none if that is -1.

    A node that is neither a model nor a word's end is counted into the next, unless it is the last.
    """
    count, r = 0, last
    while r >= 0:
        count += r == last or _is_step(graph, records.node[r])
        r = records.previous[r]
    steps, r = np.zeros((count, _COLUMNS)), last
    while r >= 0:
        node, previous = records.node[r], records.previous[r]
        if r == last or _is_step(graph, node):
            count -= 1
            steps[count, MODEL] = graph.model[node]
            steps[count, VARIANT] = graph.variant[node]
            steps[count, TIME] = records.time[r]
        before = records.score[previous] if previous >= 0 else 0.0
        arc = _arc_score(graph, records.node[previous], node) if previous >= 0 else 0.0
        steps[count, SCORE] += records.score[r] - before
        steps[count, LANGUAGE] += arc + graph.score[node]
        r = previous
    return steps


class Word(NamedTuple):
    """A word of a hypothesis. Its models take the frames from `start` up to each of `ends`."""

    variant: Variant
    start: int
    ends: list[int]
    acoustic: list[float]  # each model's log likelihood
    language: float  # the scaled grammar and pronunciation scores and the penalty

    @property
    def name(self) -> str:
        """The word as the dictionary spells it."""
        return self.variant.pronunciation.word

    @property
    def end(self) -> int:
        """The frame after its last."""
        return self.ends[-1] if self.ends else self.start


class Hypothesis:
    """The rows of `trace`, which are made into words only when asked.

    A path that stops short of the network's end is not `complete`. `active` is the mean number of live nodes a frame.
    """

    def __init__(self, steps: Floats, lexicon: Lexicon, complete: bool = True, active: float = 0.0) -> None:
        self.steps = steps
        self.lexicon = lexicon
        self.complete = complete
        self.active = active

    @cached_property
    def words(self) -> list[Word]:
        """Every whole word of the path, even one that takes no frame."""
        words: list[Word] = []
        start, language = 0, 0.0
        models: list[int] = []
        ends: list[int] = []
        acoustic: list[float] = []
        for model, variant, time, score, graph_score in self.steps.tolist():
            language += graph_score
            if model >= 0:
                models.append(int(model))
                ends.append(int(time))
                acoustic.append(score - graph_score)
            elif variant >= 0:
                words.append(Word(self.lexicon.spoken(int(variant), models), start, ends, acoustic, language))
                start, language = int(time), 0.0
                models, ends, acoustic = [], [], []
        return words

    @property
    def score(self) -> float:
        """The log likelihood, with the grammar and pronunciation scores and the penalties."""
        return float(self.steps[:, SCORE].sum())

    @property
    def chain(self) -> Ints:
        """The models, in the form that forward-backward takes."""
        return np.array([model for word in self.words for model in word.variant.models], np.int64)

    @property
    def language(self) -> float:
        """The part of the score that does not depend on the models."""
        return self.score - sum(sum(word.acoustic) for word in self.words)


class WordTable(NamedTuple):
    """The words of many hypotheses in turn."""

    hypothesis: Ints
    variant: Ints
    start: Ints
    end: Ints
    score: Floats


def word_table(hypotheses: Sequence[Hypothesis]) -> WordTable:
    """What `Hypothesis.words` would tell of whole words, with no Python work for each."""
    steps = np.concatenate([np.empty((0, _COLUMNS)), *(one.steps for one in hypotheses)])
    firsts = np.cumsum([0, *(len(one.steps) for one in hypotheses)])
    last = np.flatnonzero(steps[:, VARIANT] >= 0)
    owner = np.searchsorted(firsts, last, "right") - 1
    follows = np.diff(owner, prepend=-1) == 0
    first = np.where(follows, np.roll(last, 1) + 1, firsts[owner])
    end = steps[last, TIME].astype(np.int64)
    start = np.where(follows, np.roll(end, 1), 0)
    # Every other sum is of the steps between two words.
    bounds = np.column_stack([first, last + 1]).ravel()
    score = np.add.reduceat(np.append(steps[:, SCORE], 0.0), bounds)[::2]
    return WordTable(owner, steps[last, VARIANT].astype(np.int64), start, end, score)
