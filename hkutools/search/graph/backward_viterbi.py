"""The backward Viterbi recursion through one HMM, for a whole span of times at once."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, frame_at, state_score
from hkutools.runtime.compiled.jit import hot, inline, inner, unsigned
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology


class BackwardScratch(NamedTuple):
    """The backward scores from one node to the end of its suffix. A time is a number of frames."""

    leaving: Floats  # (times,) on leaving the node
    entering: Floats  # (times,) on entering it
    until: Ints  # (times,) when the path that enters leaves
    beta: Floats  # (states + 1,) from each state
    exits: Ints  # (states + 1,) when that path leaves
    jumped: Floats  # (jumps,) the same two for each jump
    jumped_exits: Ints
    frame_best: Floats  # (frames,) the best score with which Viterbi reached any state


@inner
def new_scratch(topology: Topology, frame_best: Floats) -> BackwardScratch:
    """Room for the set's largest model, on the utterance whose best forward scores are `frame_best` (frames,)."""
    times = len(frame_best) + 1
    return BackwardScratch(
        leaving=np.empty(times),
        entering=np.empty(times),
        until=np.empty(times, np.int64),
        beta=np.empty(topology.most_states + 1),
        exits=np.empty(topology.most_states + 1, np.int64),
        jumped=np.empty(topology.most_jumps),
        jumped_exits=np.empty(topology.most_jumps, np.int64),
        frame_best=frame_best,
    )


@inline
def _step_back(topology: Topology, model: int, work: BackwardScratch, begin: int, end: int) -> None:
    """Move `work.beta` of the states `begin` to `end` a frame back along the common arcs, and start the jumps."""
    beta, exits = work.beta, work.exits
    first, first_jump = topology.first[model], topology.jump_start[model]
    for a in range(first_jump, topology.jump_start[model + 1]):
        j = topology.jump_to[a]
        work.jumped[a - first_jump] = topology.jump_score[a] + beta[j]
        work.jumped_exits[a - first_jump] = exits[j]
    for j in range(begin, end):
        staying = beta[unsigned(j)] + topology.stay[unsigned(first + j)]
        advancing = beta[unsigned(j + 1)] + topology.advance[unsigned(first + j)]
        beta[unsigned(j)] = staying if staying > advancing else advancing
        exits[unsigned(j)] = exits[unsigned(j + (advancing > staying))]


@inline
def _add_rare_arcs(topology: Topology, model: int, work: BackwardScratch, leaving: float, t: int) -> None:
    """Let the states at frame t take the exits, after which `leaving` is still to come, and the jumps."""
    for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
        i, score = topology.exit_from[a], topology.exit_score[a] + leaving
        if score > work.beta[i]:
            work.beta[i], work.exits[i] = score, t + 1
    first_jump = topology.jump_start[model]
    for a in range(topology.jump_start[model + 1] - first_jump):
        i = topology.jump_from[first_jump + a]
        if i >= 0 and work.jumped[a] > work.beta[i]:
            work.beta[i], work.exits[i] = work.jumped[a], work.jumped_exits[a]


@inline
def _enter(topology: Topology, model: int, work: BackwardScratch, leaving: float, t: int) -> bool:
    """Set `work.entering` and `work.until` for time t, given the score on `leaving` then. False if there is no path."""
    best, until = leaving + topology.tee[model], t
    if topology.enter[model] + work.beta[0] > best:
        best, until = topology.enter[model] + work.beta[0], work.exits[0]
    for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
        j = topology.jump_to[a]
        if topology.jump_from[a] < 0 and topology.jump_score[a] + work.beta[j] > best:
            best, until = topology.jump_score[a] + work.beta[j], work.exits[j]
    work.entering[t], work.until[t] = max(best, LOG_ZERO), until
    return bool(best > LOG_TINY)


@hot
def backward_viterbi(
    topology: Topology, emissions: Emissions, model: int, work: BackwardScratch, low: int, high: int, floor: float
) -> tuple[int, int]:
    """From `work.leaving` at the times `low` to `high`, set `work.entering` and `work.until`. Returns their span.

    States through which no whole path can score `floor` are dropped.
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
            if topology.plain[model]:
                begin = max(first_live - 1, 0)
                end = n_states if leaving > LOG_TINY else last_live + 1
            _step_back(topology, model, work, begin, end)
            if leaving > LOG_TINY or has_jumps:
                _add_rare_arcs(topology, model, work, leaving, t)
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
