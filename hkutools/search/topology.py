"""The HMMs' transition probabilities, as flat arrays of logs for the Viterbi and forward-backward kernels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.compiled.simd import QUAD

LOG_ZERO = -1e30  # finite, so that sums and differences never give NaN
LOG_TINY = -1e29  # anything below this is a log zero with something added
NEVER = 2**30  # the shortest duration of a model that has no way through


class Topology(NamedTuple):
    """The log transition probabilities of every physical model of an HMM set.

    Self-loops and steps to the next state are held for each state. Exits and all other transitions, which are called
    jumps, are held in lists. A model's emitting states are numbered from 0; -1 is its entry.
    """

    first: Ints  # (models + 1,) offsets into the next three, which end with QUAD spare places
    state: Ints  # the state's index in the HMM set
    stay: Floats
    advance: Floats
    enter: Floats  # (models,) the transition from the entry to state 0
    tee: Floats  # (models,) the tee transition, from the entry straight to the exit
    shortest: Ints  # (models,) the fewest frames that a path through the model takes
    plain: Bools  # (models,) whether it has no jumps, and no exit but from its last state
    jump_start: Ints  # (models + 1,) offsets into the next three: all other arcs into a state
    jump_from: Ints
    jump_to: Ints
    jump_score: Floats
    exit_start: Ints  # (models + 1,) offsets into the next two
    exit_from: Ints
    exit_score: Floats
    cell: Ints  # (models,) where the model's matrix starts in `matrices`
    matrices: Floats  # every matrix of the set, row by row
    reach: Ints  # (rows, 2) the range of columns with arcs, for each model's entry and states in turn
    most_states: int  # the largest number of emitting states in one model
    most_jumps: int


def matrix_offsets(hmms: HmmSet) -> Ints:
    """The offset (matrices + 1,) of each transition matrix when all are concatenated."""
    return np.cumsum([0] + [matrix.size for matrix in hmms.transitions])


def _logs(matrix: Floats) -> Floats:
    return np.log(matrix, out=np.full(matrix.shape, LOG_ZERO), where=matrix > 0)


def _shortest(matrix: Floats) -> int:
    reached = matrix[0] > 0
    for frames in range(len(matrix)):
        if reached[-1]:
            return frames
        reached = reached | (matrix[reached] > 0).any(axis=0)
    return NEVER


class _MatrixParts(NamedTuple):
    """One transition matrix's part of each of Topology's arrays."""

    stay: list[float]
    advance: list[float]
    enter: list[float]
    tee: list[float]
    shortest: list[int]
    plain: list[bool]
    reach: list[int]
    jump_from: list[int]
    jump_to: list[int]
    jump_score: list[float]
    exit_from: list[int]
    exit_score: list[float]


def _describe(matrix: Floats) -> _MatrixParts:
    logs, n = _logs(matrix), len(matrix) - 2
    arcs = [(i - 1, j - 1) for i, j in np.argwhere(matrix[:-1] > 0).tolist() if j > 0]
    jumps = [(i, j) for i, j in arcs if j < n and j - i not in (0, 1)]
    exits = [i for i, j in arcs if j == n and i >= 0]
    return _MatrixParts(
        stay=logs.diagonal()[1:-1].tolist(),
        advance=[*logs.diagonal(1)[1:-1].tolist(), LOG_ZERO],
        enter=[logs[0, 1]],
        tee=[logs[0, -1]],
        shortest=[_shortest(matrix)],
        plain=[not jumps and all(i == n - 1 for i in exits)],
        reach=[j for row in matrix[:-1, 1:] > 0 for j in (1 + row.argmax(), n + 2 - row[::-1].argmax())],
        jump_from=[i for i, _ in jumps],
        jump_to=[j for _, j in jumps],
        jump_score=[logs[i + 1, j + 1] for i, j in jumps],
        exit_from=exits,
        exit_score=[logs[i + 1, -1] for i in exits],
    )


def _for_models(parts: Sequence[list[Any]], matrix_of: Ints, dtype: type) -> tuple[Ints, Any]:
    """Concatenate each model's copy of its matrix's part. Returns the offsets (models + 1,) and the values."""
    lengths = np.array([len(part) for part in parts], np.int64)
    values: Any = np.array([value for part in parts for value in part], dtype)
    start = np.append(0, np.cumsum(lengths[matrix_of]))
    shift = (np.cumsum(lengths) - lengths)[matrix_of] - start[:-1]
    return start, values[np.arange(start[-1]) + np.repeat(shift, lengths[matrix_of])]


def topology(hmms: HmmSet) -> Topology:
    """Lay out the transitions of every physical model. The work in Python is for each matrix, which many may share."""
    described = [_describe(matrix) for matrix in hmms.transitions]
    matrix_of = np.array([hmm.transitions for hmm in hmms.hmms], np.int64)

    def joined(field: str, dtype: type) -> tuple[Ints, Any]:
        return _for_models([getattr(one, field) for one in described], matrix_of, dtype)

    first, stay = joined("stay", np.float64)
    jump_start, jump_to = joined("jump_to", np.int64)
    exit_start, exit_from = joined("exit_from", np.int64)
    spare = [LOG_ZERO] * QUAD
    return Topology(
        first=first,
        state=np.array([state for hmm in hmms.hmms for state in hmm.states] + [0] * QUAD, np.uint32),
        stay=np.append(stay, spare),
        advance=np.append(joined("advance", np.float64)[1], spare),
        **{field: joined(field, np.float64)[1] for field in ("enter", "tee", "jump_score", "exit_score")},
        **{field: joined(field, np.int64)[1] for field in ("shortest", "jump_from")},
        plain=joined("plain", np.bool_)[1],
        jump_start=jump_start,
        jump_to=jump_to,
        exit_start=exit_start,
        exit_from=exit_from,
        cell=matrix_offsets(hmms)[matrix_of].astype(np.int64),
        matrices=np.concatenate([_logs(matrix).ravel() for matrix in hmms.transitions]),
        reach=joined("reach", np.int64)[1].reshape(-1, 2),
        most_states=int(np.diff(first).max(initial=0)),
        most_jumps=int(np.diff(jump_start).max(initial=0)),
    )
