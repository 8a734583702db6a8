"""A path that the search found: as the kernels hand it over, and as words."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import inner
from hkutools.search.graph import Graph
from hkutools.search.lexicon import Lexicon, Variant
from hkutools.search.topology import LOG_ZERO
from hkutools.search.viterbi import Records


@inner
def trace(graph: Graph, records: Records, last: int) -> Floats:
    """A path's steps in order, as rows of: model, variant, time, score, and the graph's share of it.

    A node that is neither a model nor a word's end is counted into the next, unless it is the last.
    """
    count, r = 0, last
    while r >= 0:
        count += r == last or max(graph.model[records.node[r]], graph.variant[records.node[r]]) >= 0
        r = records.previous[r]
    steps, r = np.zeros((count, 5)), last
    while r >= 0:
        node, previous = records.node[r], records.previous[r]
        if r == last or max(graph.model[node], graph.variant[node]) >= 0:
            count -= 1
            steps[count, 0], steps[count, 1], steps[count, 2] = graph.model[node], graph.variant[node], records.time[r]
        arc, before = 0.0, 0.0
        if previous >= 0:
            arc, before, source = LOG_ZERO, records.score[previous], records.node[previous]
            for a in range(graph.arc_start[source], graph.arc_start[source + 1]):
                if graph.arc_to[a] == node:
                    arc = max(arc, graph.arc_score[a])
        steps[count, 3] += records.score[r] - before
        steps[count, 4] += arc + graph.score[node]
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
        return self.variant.pronunciation.word

    @property
    def end(self) -> int:
        return self.ends[-1] if self.ends else self.start


class Hypothesis:
    """The rows of `trace`, which are made into words only when asked."""

    def __init__(self, steps: Floats, lexicon: Lexicon) -> None:
        self.steps = steps
        self.lexicon = lexicon

    @cached_property
    def words(self) -> list[Word]:
        words: list[Word] = []
        start, language = 0, 0.0
        ends: list[int] = []
        acoustic: list[float] = []
        for model, variant, time, score, graph_score in self.steps.tolist():
            language += graph_score
            if model >= 0:
                ends.append(int(time))
                acoustic.append(score - graph_score)
            elif variant >= 0:
                words.append(Word(self.lexicon.variants[int(variant)], start, ends, acoustic, language))
                start, language, ends, acoustic = int(time), 0.0, [], []
        return words

    @property
    def score(self) -> float:
        return float(self.steps[:, 3].sum())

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
    steps = np.concatenate([np.empty((0, 5)), *(one.steps for one in hypotheses)])
    firsts = np.cumsum([0, *(len(one.steps) for one in hypotheses)])
    last = np.flatnonzero(steps[:, 1] >= 0)
    owner = np.searchsorted(firsts, last, "right") - 1
    follows = np.diff(owner, prepend=-1) == 0
    first = np.where(follows, np.roll(last, 1) + 1, firsts[owner])
    end = steps[last, 2].astype(np.int64)
    score = np.add.reduceat(np.append(steps[:, 3], 0.0), np.column_stack([first, last + 1]).ravel())[::2]
    return WordTable(owner, steps[last, 1].astype(np.int64), np.where(follows, np.roll(end, 1), 0), end, score)
