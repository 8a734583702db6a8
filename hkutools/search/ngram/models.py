"""The HMMs as the n-gram search reads them, and one frame of the Viterbi recursion within a model."""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.compiled.jit import inline, unsigned
from hkutools.search.ngram.space import DEAD

_CHAIN = np.eye(4, dtype=bool) | np.eye(4, k=-1, dtype=bool)


class Models(NamedTuple):
    """Every model has room for `width` emitting states, which is at least three."""

    states: Ints  # (models, width + 1) the tied states, then the number of the matrix
    first_state: Ints  # (models,) the only tied state that a token can enter, or the number of tied states
    matrices: Floats  # (matrices, width + 1, width + 1) logs, from the entry and the states to the states and the exit
    sizes: Ints  # (matrices,) the number of emitting states; 0 for the usual three in a row, which have a short cut

    @property
    def width(self) -> int:
        """The most emitting states that a model may have."""
        return int(self.states.shape[1]) - 1


def make_models(hmms: HmmSet) -> Models:
    """Lay the set out. Arcs from an entry straight to the exit are the network's concern."""
    width = max(3, *(len(matrix) - 2 for matrix in hmms.transitions))
    matrices = np.zeros((len(hmms.transitions), width + 1, width + 1))
    sizes = np.zeros(len(matrices), np.int32)
    for number, matrix in enumerate(hmms.transitions):
        size = len(matrix) - 2
        matrices[number, : size + 1, :size] = matrix[:-1, 1:-1]
        matrices[number, 1 : size + 1, width] = matrix[1:-1, -1]
        sizes[number] = 0 if size == 3 and not matrix[:-1, 1:][~_CHAIN].any() else size
    rows = [(*hmm.states, *[0] * (width - len(hmm.states)), hmm.transitions) for hmm in hmms.hmms]
    states = np.array(rows, np.uint32)
    one_way_in = matrices[:, 0, 1:].sum(axis=1) == 0
    first_state = np.where(one_way_in[states[:, width]], states[:, 0], hmms.n_states).astype(np.int32)
    logs = np.log(matrices, out=np.full(matrices.shape, -np.inf), where=matrices > 0)
    return Models(states, first_state, logs.astype(np.float32), sizes)


@inline
def _better(score: float, record: int, other_score: float, other_record: int) -> tuple[float, int]:
    """The higher of two tokens."""
    other_wins = other_score > score
    return max(score, other_score), other_record if other_wins else record


@inline
def advance(models: Models, emitted: Floats, hoped: Floats, shift: float, cell: Any, before: Any, result: Any) -> None:
    """Take a cell's tokens through one frame, whose scores are `emitted` (tied states,). `before` is a spare cell.

    `shift` is first taken off the scores in its states. `result`, a QUEUED, gets the token that leaves, and
    the best score by `hoped`, which has the acoustic look-ahead too.
    """
    width = len(cell.score)
    model = unsigned(cell.model)
    states = models.states
    matrix = states[model, width]
    logs = models.matrices
    size = models.sizes[matrix]
    if size == 0:
        one, two, three = cell.score[0] - shift, cell.score[1] - shift, cell.score[2] - shift
        three, third = _better(three + logs[matrix, 3, 2], cell.record[2], two + logs[matrix, 2, 2], cell.record[1])
        two, second = _better(two + logs[matrix, 2, 1], cell.record[1], one + logs[matrix, 1, 1], cell.record[0])
        entering = cell.entry + logs[matrix, 0, 0]
        one, first = _better(one + logs[matrix, 1, 0], cell.record[0], entering, cell.entry_record)
        result.best = max(one + hoped[states[model, 0]], two + hoped[states[model, 1]], three + hoped[states[model, 2]])
        one += emitted[states[model, 0]]
        two += emitted[states[model, 1]]
        three += emitted[states[model, 2]]
        cell.score[0], cell.score[1], cell.score[2] = one, two, three
        cell.record[0], cell.record[1], cell.record[2] = first, second, third
        result.exit = three + logs[matrix, 3, width]
        result.exit_record = third
    else:
        for i in range(size):
            before.score[i] = cell.score[i] - shift
            before.record[i] = cell.record[i]
        result.best = DEAD
        result.exit = DEAD
        for j in range(size):
            score, record = cell.entry + logs[matrix, 0, j], cell.entry_record
            for i in range(size):
                score, record = _better(score, record, before.score[i] + logs[matrix, i + 1, j], before.record[i])
            result.best = max(result.best, score + hoped[states[model, j]])
            score += emitted[states[model, j]]
            cell.score[j] = score
            cell.record[j] = record
            leaving = score + logs[matrix, j + 1, width]
            result.exit, result.exit_record = _better(result.exit, result.exit_record, leaving, record)
    cell.entry = DEAD
