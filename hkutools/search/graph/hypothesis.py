"""Traces a path back through the Viterbi records, and turns it into words and models."""

from functools import cached_property

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, inner
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.traceback import Traceback
from hkutools.search.results import ModelSegment, Path, WordSegment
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
def trace_back(graph: Graph, records: Traceback, last: int) -> Floats:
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


class Hypothesis:
    """A path through the graph, held as the rows of `trace_back` and turned into words on demand.

    A path that stops short of the network's end is not `complete`. `active` is the mean number of active nodes in
    a frame.
    """

    def __init__(self, steps: Floats, lexicon: Lexicon, complete: bool = True, active: float = 0.0) -> None:
        self.steps = steps
        self.lexicon = lexicon
        self.complete = complete
        self.active = active

    @cached_property
    def words(self) -> list[WordSegment]:
        """Every whole word of the path with its models, even a word that takes no frame."""
        variants, names = self.lexicon.variants, self.lexicon.model_names
        words: list[WordSegment] = []
        models: list[ModelSegment] = []
        word_start, model_start, total = 0, 0, 0.0
        for model, variant, time, score, graph_score in self.steps.tolist():
            total += score
            if model >= 0:
                models.append(ModelSegment(names[int(model)], int(model), model_start, int(time), score - graph_score))
                model_start = int(time)
            elif variant >= 0:
                entry = variants[int(variant)].pronunciation
                words.append(WordSegment(entry, word_start, model_start, total, tuple(models)))
                models, word_start, total = [], model_start, 0.0
        return words

    @property
    def score(self) -> float:
        """The log likelihood, with the scaled LM and pronunciation scores and the penalties."""
        return float(self.steps[:, SCORE].sum())

    @property
    def chain(self) -> Ints:
        """The indices of the path's models in order, as forward-backward takes them."""
        return np.array([model.number for word in self.words for model in word.models], np.int64)

    @property
    def language(self) -> float:
        """The part of the score that is not the log likelihood of its words' models."""
        return self.score - sum(word.acoustic for word in self.words)

    def path(self, models: bool) -> Path:
        """The hypothesis as a `Path`. Unless `models` is set, its words do not list theirs, which is quicker."""
        variants = self.lexicon.variants
        words = []
        start, word_score, total, language = 0, 0.0, 0.0, 0.0
        for _, variant, time, score, graph_score in self.steps.tolist():
            word_score += score
            language += graph_score
            if variant >= 0:
                words.append(WordSegment(variants[int(variant)].pronunciation, start, int(time), word_score))
                start, total, word_score = int(time), total + word_score, 0.0
        return Path(self.words if models else words, total + word_score, language)
