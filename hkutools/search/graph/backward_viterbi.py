"""The backward Viterbi recursion through one HMM, with which the tree-trellis search (tree_trellis.py) extends a path.

That search grows suffixes: partial paths from some node to the end of the utterance. Given a suffix's score for each
time at which it might start, this module gives the scores of the suffix with one more HMM in front.

Times lie between frames: time t is just before frame t. As in `Topology`, a jump is any transition into an emitting
state other than a self-loop, a step to the next state, or the step from the entry to the first state.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, frame_at, state_score
from hkutools.runtime.compiled.jit import hot, inline, inner, unsigned
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology


class BackwardScratch(NamedTuple):
    """The backward scores from one HMM to the end of the utterance, and when their paths leave the HMM."""

    leaving: Floats  # (times,) the input: the backward score at the model's exit
    entering: Floats  # (times,) the output: the backward score at the model's entry
    exit_time: Ints  # (times,) when the best path that enters at each time leaves the model
    beta: Floats  # (states + 1,) the backward score of each emitting state, at the current frame
    state_exit_time: Ints  # (states + 1,) when the best path from each state leaves the model
    jump_beta: Floats  # (jumps,) the backward score of taking each jump
    jump_exit_time: Ints  # (jumps,) when the best path through each jump leaves the model
    frame_best: Floats  # (frames,) the best score with which the forward pass reached any state


@inner
def new_scratch(topology: Topology, frame_best: Floats) -> BackwardScratch:
    """Allocate room for the largest HMM, on an utterance whose best forward scores are `frame_best` (frames,)."""
    times = len(frame_best) + 1
    return BackwardScratch(
        leaving=np.empty(times),
        entering=np.empty(times),
        exit_time=np.empty(times, np.int64),
        beta=np.empty(topology.most_states + 1),
        state_exit_time=np.empty(topology.most_states + 1, np.int64),
        jump_beta=np.empty(topology.most_jumps),
        jump_exit_time=np.empty(topology.most_jumps, np.int64),
        frame_best=frame_best,
    )


@inline
def _step_back(topology: Topology, model: int, work: BackwardScratch, begin: int, end: int) -> None:
    """Take `work.beta` of the states `begin` to `end` one frame back, along self-loops and steps to the next state.

    The jumps are scored first, before the betas that they need are overwritten. `_add_exits_and_jumps` applies them.
    """
    beta, state_exit_time = work.beta, work.state_exit_time
    first, first_jump = topology.first[model], topology.jump_start[model]
    for a in range(first_jump, topology.jump_start[model + 1]):
        j = topology.jump_to[a]
        work.jump_beta[a - first_jump] = topology.jump_score[a] + beta[j]
        work.jump_exit_time[a - first_jump] = state_exit_time[j]
    for j in range(begin, end):
        staying = beta[unsigned(j)] + topology.stay[unsigned(first + j)]
        advancing = beta[unsigned(j + 1)] + topology.advance[unsigned(first + j)]
        beta[unsigned(j)] = staying if staying > advancing else advancing
        state_exit_time[unsigned(j)] = state_exit_time[unsigned(j + (advancing > staying))]


@inline
def _add_exits_and_jumps(topology: Topology, model: int, work: BackwardScratch, leaving: float, t: int) -> None:
    """Improve `work.beta` at frame t by the exit transitions and the jumps. `leaving` is the exit's score at t + 1."""
    for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
        i, score = topology.exit_from[a], topology.exit_score[a] + leaving
        if score > work.beta[i]:
            work.beta[i], work.state_exit_time[i] = score, t + 1
    first_jump = topology.jump_start[model]
    for a in range(topology.jump_start[model + 1] - first_jump):
        i = topology.jump_from[first_jump + a]
        if i >= 0 and work.jump_beta[a] > work.beta[i]:  # a jump from -1, the entry, is left to `_enter`
            work.beta[i], work.state_exit_time[i] = work.jump_beta[a], work.jump_exit_time[a]


@inline
def _enter(topology: Topology, model: int, work: BackwardScratch, leaving: float, t: int) -> bool:
    """Set `work.entering` and `work.exit_time` for time t, and return whether any path enters the model then.

    `leaving` is the backward score at the model's exit at time t, which a tee transition reaches at once.
    """
    best, exit_time = leaving + topology.tee[model], t
    if topology.enter[model] + work.beta[0] > best:
        best, exit_time = topology.enter[model] + work.beta[0], work.state_exit_time[0]
    for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
        j = topology.jump_to[a]
        if topology.jump_from[a] < 0 and topology.jump_score[a] + work.beta[j] > best:
            best, exit_time = topology.jump_score[a] + work.beta[j], work.state_exit_time[j]
    work.entering[t], work.exit_time[t] = max(best, LOG_ZERO), exit_time
    return bool(best > LOG_TINY)


@hot
def backward_viterbi(
    topology: Topology, emissions: Emissions, model: int, work: BackwardScratch, low: int, high: int, floor: float
) -> tuple[int, int]:
    """Compute `work.entering` and `work.exit_time` from `work.leaving`, which is given for the times `low` to `high`.

    Returns the earliest and the latest time at which a path enters the model. States through which no whole path can
    score `floor` are pruned.
    """
    first, n_states = topology.first[model], topology.first[model + 1] - topology.first[model]
    has_jumps, beta = topology.jump_start[model] < topology.jump_start[model + 1], work.beta
    for j in range(n_states + 1):
        beta[j] = LOG_ZERO
    earliest, latest = high + 1, -1
    first_live, last_live = n_states, -1
    t, leaving = high, LOG_ZERO
    while t >= 0 and (t >= low - 1 or last_live >= 0):
        if last_live >= 0 or leaving > LOG_TINY:
            begin, end = 0, n_states
            # In a strictly left-to-right model, only the live states and the one before them can be reached.
            if topology.plain[model]:
                begin = max(first_live - 1, 0)
                end = n_states if leaving > LOG_TINY else last_live + 1
            _step_back(topology, model, work, begin, end)
            if leaving > LOG_TINY or has_jumps:
                _add_exits_and_jumps(topology, model, work, leaving, t)
            # No path to this state beats the frame's best token, so this loses no path above the floor.
            frame, beta_floor = frame_at(emissions, t), floor - work.frame_best[t]
            first_live, last_live = n_states, -1
            for j in range(begin, end):
                if beta[unsigned(j)] < beta_floor:
                    beta[unsigned(j)] = LOG_ZERO
                else:
                    beta[unsigned(j)] += state_score(emissions, frame, topology.state[unsigned(first + j)])
                    first_live, last_live = min(first_live, j), j
        leaving = work.leaving[t] if t >= low else LOG_ZERO
        if _enter(topology, model, work, leaving, t):
            earliest, latest = t, max(latest, t)
        t -= 1
    return earliest, latest
