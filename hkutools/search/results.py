"""A hypothesis as plain values: words, and within them models and states, with their frames and scores."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.search.acoustics import Acoustics
from hkutools.search.graph.hypothesis import Hypothesis, Word, word_table
from hkutools.search.graph.recognition import Searched

Level = Literal["word", "model", "state"]


class StateSegment(NamedTuple):
    """A stay in one state, over the frames `start` to `end`, which is not included."""

    number: int  # as in the model's definition, so from 2
    start: int
    end: int
    score: float  # the log likelihood, with the arc out of the state


class ModelSegment(NamedTuple):
    """A pass through one model. A model that was skipped has no frames and no states."""

    name: str
    start: int
    end: int
    score: float  # the log likelihood
    states: tuple[StateSegment, ...] = ()


class WordSegment(NamedTuple):
    """A word of a path."""

    name: str
    output: str  # its output symbol, which may be ""
    start: int
    end: int
    score: float  # the log likelihood, with the grammar and pronunciation scores and the penalty
    models: tuple[ModelSegment, ...] = ()


class Path(NamedTuple):
    """One way through the network."""

    words: list[WordSegment]
    score: float


def paths(utterances: Iterable[Searched], level: Level) -> list[list[Path]]:
    """Each utterance's hypotheses, described down to `level`."""
    if level != "word":
        return [[_detailed_path(one, searched, level) for one in searched.hypotheses] for searched in utterances]
    lists = [searched.hypotheses for searched in utterances]
    described = _word_paths([one for hypotheses in lists for one in hypotheses])
    return [list(islice(described, len(hypotheses))) for hypotheses in lists]


def _word_paths(hypotheses: Sequence[Hypothesis]) -> Iterator[Path]:
    """The hypotheses share a lexicon."""
    if not hypotheses:
        return
    table = word_table(hypotheses)
    variants = hypotheses[0].lexicon.variants
    entries = [variants[index].pronunciation for index in table.variant.tolist()]
    names = [entry.word for entry in entries]
    outputs = [entry.output for entry in entries]
    words = map(WordSegment, names, outputs, table.start.tolist(), table.end.tolist(), table.score.tolist())
    counts = np.bincount(table.hypothesis, minlength=len(hypotheses))
    for hypothesis, count in zip(hypotheses, counts.tolist(), strict=True):
        yield Path(list(islice(words, count)), hypothesis.score)


def _detailed_path(hypothesis: Hypothesis, searched: Searched, level: Level) -> Path:
    words = []
    for word in hypothesis.words:
        models = model_segments(word)
        if level == "state":
            models = with_states(models, word, searched.decoder.acoustics, searched.frames)
        score = sum(word.acoustic) + word.language
        output = word.variant.pronunciation.output
        words.append(WordSegment(word.name, output, word.start, word.end, score, tuple(models)))
    return Path(words, hypothesis.score)


def model_segments(word: Word) -> list[ModelSegment]:
    """The word's models, without their states."""
    return list(map(ModelSegment, word.variant.names, [word.start, *word.ends], word.ends, word.acoustic))


def with_states(models: Sequence[ModelSegment], word: Word, acoustics: Acoustics, frames: Floats) -> list[ModelSegment]:
    """The word's models, each with its best sequence of states. `frames` is the whole utterance."""
    return [
        segment._replace(states=_state_segments(acoustics, model, frames, segment))
        for segment, model in zip(models, word.variant.models, strict=True)
    ]


def _state_segments(
    acoustics: Acoustics, model: int, frames: Floats, segment: ModelSegment
) -> tuple[StateSegment, ...]:
    from hkutools.search.trellis.forward_backward import forward_backward  # late, as only states need it

    length = segment.end - segment.start
    if not length:
        return ()
    own = frames[segment.start : segment.end]
    found = forward_backward(acoustics, own, np.array([0, length]), [np.array([model])], best_path=True)
    firsts = np.flatnonzero(np.diff(found.position, prepend=-1))
    bounds = (segment.start + np.append(firsts, length)).tolist()
    numbers = (found.position[firsts] + 1).tolist()
    scores = (-np.diff(found.remaining[firsts], append=0.0)).tolist()
    return tuple(map(StateSegment, numbers, bounds, bounds[1:], scores))
