"""The HMMs as flat tables for the n-gram search, and one frame of the Viterbi recursion within a model."""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.compiled.jit import inline, unsigned
from hkutools.search.ngram.workspace import NEG_INF

_LEFT_TO_RIGHT = np.eye(4, dtype=bool) | np.eye(4, k=-1, dtype=bool)


class HmmTables(NamedTuple):
    """The tied states and log transition matrices of the physical models, padded to `width` emitting states."""

    states: Ints  # (models, width + 1) the tied states, then the index of the transition matrix
    first_state: Ints  # (models,) the tied state that a token enters, or the number of tied states if it has a choice
    matrices: Floats  # (matrices, width + 1, width + 1) logs, from the entry and the states to the states and the exit
    sizes: Ints  # (matrices,) the number of emitting states; 0 marks the usual 3-state left-to-right topology

    @property
    def width(self) -> int:
        """The number of emitting states that each model has room for, which is at least three."""
        return int(self.states.shape[1]) - 1


def make_hmm_tables(hmms: HmmSet) -> HmmTables:
    """Build the tables. `viterbi_step` ignores tee transitions, from entry to exit: the network has arcs for those."""
    width = max(3, *(len(matrix) - 2 for matrix in hmms.transitions))
    matrices = np.zeros((len(hmms.transitions), width + 1, width + 1))
    sizes = np.zeros(len(matrices), np.int32)
    for number, matrix in enumerate(hmms.transitions):
        size = len(matrix) - 2
        matrices[number, : size + 1, :size] = matrix[:-1, 1:-1]
        matrices[number, 1 : size + 1, width] = matrix[1:-1, -1]
        sizes[number] = 0 if size == 3 and not matrix[:-1, 1:][~_LEFT_TO_RIGHT].any() else size
    rows = [(*hmm.states, *[0] * (width - len(hmm.states)), hmm.transitions) for hmm in hmms.hmms]
    states = np.array(rows, np.uint32)
    one_way_in = matrices[:, 0, 1:].sum(axis=1) == 0
    first_state = np.where(one_way_in[states[:, width]], states[:, 0], hmms.n_states).astype(np.int32)
    matrices[:, 0, width] = [matrix[0, -1] for matrix in hmms.transitions]
    logs = np.log(matrices, out=np.full(matrices.shape, -np.inf), where=matrices > 0)
    return HmmTables(states, first_state, logs.astype(np.float32), sizes)


@inline
def _better(score: float, record: int, other_score: float, other_record: int) -> tuple[float, int]:
    """Return the score and traceback record of the better of two tokens."""
    other_wins = other_score > score
    return max(score, other_score), other_record if other_wins else record


@inline
def viterbi_step(
    models: HmmTables,
    state_scores: Floats,
    pruning_scores: Floats,
    shift: float,
    instance: Any,
    before: Any,
    result: Any,
) -> None:
    """Advance the tokens within one model instance by a frame.

    state_scores    (tied states,) the frame's state log likelihoods
    pruning_scores  (tied states,) those plus the acoustic look-ahead, for pruning only
    shift           subtracted from the tokens' scores first, to keep them near 0
    before          a spare instance, used as scratch
    result          a QUEUE_ITEM that receives the exit token, and the best score with look-ahead
    """
    width = len(instance.score)
    model = unsigned(instance.model)
    states = models.states
    matrix = states[model, width]
    logs = models.matrices
    size = models.sizes[matrix]
    if size == 0:
        one, two, three = instance.score[0] - shift, instance.score[1] - shift, instance.score[2] - shift
        three, third = _better(
            three + logs[matrix, 3, 2], instance.record[2], two + logs[matrix, 2, 2], instance.record[1]
        )
        two, second = _better(
            two + logs[matrix, 2, 1], instance.record[1], one + logs[matrix, 1, 1], instance.record[0]
        )
        entering = instance.entry_score + logs[matrix, 0, 0]
        one, first = _better(one + logs[matrix, 1, 0], instance.record[0], entering, instance.entry_record)
        result.best = max(
            one + pruning_scores[states[model, 0]],
            two + pruning_scores[states[model, 1]],
            three + pruning_scores[states[model, 2]],
        )
        one += state_scores[states[model, 0]]
        two += state_scores[states[model, 1]]
        three += state_scores[states[model, 2]]
        instance.score[0], instance.score[1], instance.score[2] = one, two, three
        instance.record[0], instance.record[1], instance.record[2] = first, second, third
        result.exit = three + logs[matrix, 3, width]
        result.exit_record = third
    else:
        for i in range(size):
            before.score[i] = instance.score[i] - shift
            before.record[i] = instance.record[i]
        result.best = NEG_INF
        result.exit = NEG_INF
        for j in range(size):
            score, record = instance.entry_score + logs[matrix, 0, j], instance.entry_record
            for i in range(size):
                score, record = _better(score, record, before.score[i] + logs[matrix, i + 1, j], before.record[i])
            result.best = max(result.best, score + pruning_scores[states[model, j]])
            score += state_scores[states[model, j]]
            instance.score[j] = score
            instance.record[j] = record
            leaving = score + logs[matrix, j + 1, width]
            result.exit, result.exit_record = _better(result.exit, result.exit_record, leaving, record)
    instance.entry_score = NEG_INF
