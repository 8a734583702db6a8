"""Viterbi alignment within words. The search keeps only word boundaries, so models and states are recovered here."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, Frame, Mixtures, frame_at, new_emissions, set_frames, state_score
from hkutools.runtime.compiled.jit import inline, kernel, signed, unsigned
from hkutools.search.ngram.models import HmmTables

_CACHED_BLOCKS = 64  # how many blocks of state scores are kept, as a lattice's words revisit the same frames
_ENTRY = -1  # stands for a model's entry, where an emitting state's number is expected


class WordSpan(NamedTuple):
    """A word's models, and the frames from `start` up to `end` that they must fill."""

    models: tuple[int, ...]
    start: int
    end: int
    first_skippable: int = 0  # the models from this index on may be skipped, if they have a tee transition


class WordAlignments(NamedTuple):
    """Each word's best path, both by models and by runs of frames in one state. A word that cannot fit has neither."""

    first_model: Ints  # (words + 1,) offsets into the next two
    model_end: Ints  # (models,) the frame after its last
    model_score: Floats  # (models,) its scaled log likelihood, with its transitions
    first_run: Ints  # (words + 1,) offsets into the next two
    state: Ints  # (runs,) the tied state
    length: Ints  # (runs,) each run's length in frames
    transitions: Floats  # (words,) the log probability of the transitions taken; -inf if the word cannot fit

    def by_model(self) -> Iterator[tuple[list[int], list[float]]]:
        """Yield the end frames and the scores of each word's models."""
        ends, scores = self.model_end.tolist(), self.model_score.tolist()
        fits = np.isfinite(self.transitions).tolist()
        for (first, end), fit in zip(pairwise(self.first_model.tolist()), fits, strict=True):
            yield (ends[first:end], scores[first:end]) if fit else ([], [])


class _Trellis(NamedTuple):
    """One word's Viterbi scores after each number of frames. There are no back-pointers: the traceback recomputes."""

    models: Ints  # (models,)
    first_skippable: int
    start: int  # the word's first frame
    entering: Floats  # (frames + 1, models + 1) the score at each model's entry, and at the word's exit
    inside: Floats  # (frames + 1, models, width) the score in each emitting state


def align_words(
    hmms: HmmTables, mixtures: Mixtures, frames: Floats, words: Sequence[WordSpan], acoustic_scale: float = 1.0
) -> WordAlignments:
    """Align each word with its part of `frames` (frames, size)."""
    models = np.fromiter(chain.from_iterable(word.models for word in words), np.int64)
    spans = np.fromiter(chain.from_iterable(word[1:] for word in words), np.int64).reshape(-1, 3)
    most_runs = int((spans[:, 1] - spans[:, 0]).sum())
    result = WordAlignments(
        first_model=np.cumsum([0, *(len(word.models) for word in words)]),
        model_end=np.zeros(len(models), np.int64),
        model_score=np.zeros(len(models)),
        first_run=np.zeros(len(words) + 1, np.int32),
        state=np.empty(most_runs, np.int32),
        length=np.empty(most_runs, np.int32),
        transitions=np.full(len(words), -np.inf),
    )
    frames = np.require(frames, np.float32, ["C", "W"])
    _align_all(hmms, mixtures, float(acoustic_scale), frames, models, spans, result)
    runs = result.first_run[-1]
    return result._replace(state=result.state[:runs], length=result.length[:runs])


@inline
def _tee(hmms: HmmTables, trellis: _Trellis, k: int) -> float:
    """Return the log probability of skipping the word's model k."""
    width = trellis.inside.shape[2]
    return hmms.matrices[hmms.states[trellis.models[k], width], 0, width] if k >= trellis.first_skippable else -np.inf


@inline
def _best_into(hmms: HmmTables, trellis: _Trellis, t: int, k: int, column: int, entry: float) -> tuple[float, int]:
    """Return the best score into a column of model k's matrix after t frames, and the state that it comes from.

    `entry` is the log probability of coming from the model's entry.
    """
    matrix = hmms.states[trellis.models[k], trellis.inside.shape[2]]
    best, source = trellis.entering[t, k] + entry, signed(_ENTRY)
    for i in range(hmms.sizes[matrix] or 3):
        score = trellis.inside[t, k, i] + hmms.matrices[matrix, i + 1, column]
        if score >= best:
            best, source = score, i
    return best, source


@inline
def _emitted(emissions: Emissions, frame: Frame, state: int, scale: float, score: float) -> float:
    """Add a state's scaled log likelihood to `score`. A state that no path reaches is not scored."""
    return score + scale * state_score(emissions, frame, signed(state)) if score > -np.inf else score


@inline
def _forward(hmms: HmmTables, emissions: Emissions, scale: float, trellis: _Trellis) -> None:
    """Fill the trellis by the Viterbi recursion."""
    entering, inside, logs = trellis.entering, trellis.inside, hmms.matrices
    width = inside.shape[2]
    entering[0, 0] = 0.0
    for k in range(len(trellis.models)):
        entering[0, k + 1] = entering[0, k] + _tee(hmms, trellis, k)
        for j in range(width):
            inside[0, k, j] = -np.inf
    for t in range(len(entering) - 1):
        frame = frame_at(emissions, trellis.start + t)
        leaving = entering[t + 1, 0] = -np.inf
        for k in range(len(trellis.models)):
            model = unsigned(trellis.models[k])
            matrix = hmms.states[model, width]
            leaving += _tee(hmms, trellis, k)
            if hmms.sizes[matrix] == 0:  # three states, left to right
                before = entering[t, k]
                for j in range(3):
                    here = inside[t, k, j]
                    score = max(before + logs[matrix, j, j], here + logs[matrix, j + 1, j])
                    score = inside[t + 1, k, j] = _emitted(emissions, frame, hmms.states[model, j], scale, score)
                    before = here
                leaving = max(leaving, score + logs[matrix, 3, width])
            else:
                for j in range(hmms.sizes[matrix]):
                    score, _ = _best_into(hmms, trellis, t, k, j, logs[matrix, 0, j])
                    score = inside[t + 1, k, j] = _emitted(emissions, frame, hmms.states[model, j], scale, score)
                    leaving = max(leaving, score + logs[matrix, j + 1, width])
            entering[t + 1, k + 1] = leaving


@inline
def _trace_back(hmms: HmmTables, trellis: _Trellis, word: int, result: WordAlignments) -> int:
    """Write the best path of a word that fits into `result`. Returns the number of runs that it then holds."""
    width = trellis.inside.shape[2]
    t = len(trellis.entering) - 1
    first = runs = signed(result.first_run[word])
    transitions = 0.0
    for k in range(len(trellis.models) - 1, -1, -1):
        model = trellis.models[k]
        matrix = hmms.states[model, width]
        end, column, entry = t, width, _tee(hmms, trellis, k)
        while True:
            _, source = _best_into(hmms, trellis, t, k, column, entry)
            transitions += hmms.matrices[matrix, source + 1, column]
            if source == _ENTRY:
                break
            if source != column:
                result.state[runs], result.length[runs] = hmms.states[model, source], 0
                runs += 1
            result.length[runs - 1] += 1
            t, column, entry = t - 1, source, hmms.matrices[matrix, 0, source]
        result.model_end[result.first_model[word] + k] = trellis.start + end
        result.model_score[result.first_model[word] + k] = trellis.entering[end, k + 1] - trellis.entering[t, k]
    result.transitions[word] = transitions
    for i in range((runs - first) // 2):  # the runs were found from last to first
        left, right = first + i, runs - 1 - i
        result.state[left], result.state[right] = result.state[right], result.state[left]
        result.length[left], result.length[right] = result.length[right], result.length[left]
    return runs


@kernel
def _align_all(
    hmms: HmmTables, mixtures: Mixtures, scale: float, frames: Floats, models: Ints, spans: Ints, result: WordAlignments
) -> None:
    """Fill in `result`. `spans` (words, 3) holds the last three fields of each WordSpan."""
    emissions = new_emissions(mixtures, len(frames), signed(_CACHED_BLOCKS))
    set_frames(emissions, frames)
    for word in range(len(spans)):
        own = models[result.first_model[word] : result.first_model[word + 1]]
        rows = spans[word, 1] - spans[word, 0] + 1
        entering, inside = np.empty((rows, len(own) + 1)), np.empty((rows, len(own), hmms.states.shape[1] - 1))
        trellis = _Trellis(own, spans[word, 2], spans[word, 0], entering, inside)
        _forward(hmms, emissions, scale, trellis)
        fits = entering[-1, -1] > -np.inf
        result.first_run[word + 1] = _trace_back(hmms, trellis, word, result) if fits else result.first_run[word]
