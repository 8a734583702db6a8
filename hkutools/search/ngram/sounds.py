"""The frames' scores, and acoustic look-ahead: how well each tied state suits the sounds that come next.

A backward pass over a few frames finds the best future of each state if any model could follow any other. Tokens
are pruned on their score plus that future, so one whose phone is about to stop fitting goes early. The idea is that
of Nolden, Schlüter and Ney (2011), but from the coming frames themselves. No path's score is changed.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, frame_at, request_state, score_requested, set_frames, state_score
from hkutools.runtime.compiled.jit import hot, inline, signed, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.models import Models
from hkutools.search.ngram.onsets import Onsets
from hkutools.search.ngram.space import DEAD, Sounds, single

HORIZON = 8  # the fewest frames that are looked ahead; at most LANES
# A phone costs about this much in log probability. Without it, futures that hop from model to model look too good.
# Values from 2 to 5 prune about equally well.
_PHONE_COST = 3.5
_FLOOR = -1e30  # of a scaled score, so that sums stay finite


class StateGraph(NamedTuple):
    """Every step that some model allows from one tied state to another, with its best log probability."""

    stay: Floats  # (states,)
    leave: Floats  # (states,) the model
    entries: Ints  # the states in which a model can start
    source: Ints  # (steps,), as are the next two
    target: Ints
    log_prob: Floats
    entry_cost: float  # what the language model is taken to charge for each model


def state_graph(models: Models, n_states: int, lm_scale: float) -> StateGraph:
    """The steps of all the models, each once."""
    width = models.width
    states = models.states[:, :width].astype(np.int64)
    logs = models.matrices[models.states[:, width]]
    stay = np.full(n_states, DEAD, np.float32)
    leave = np.full(n_states, DEAD, np.float32)
    np.maximum.at(stay, states, logs[:, 1:, :width].diagonal(axis1=1, axis2=2))
    np.maximum.at(leave, states, logs[:, 1:, width])
    model, i, j = np.nonzero((logs[:, 1:, :width] > DEAD) & ~np.eye(width, dtype=bool))
    # In order of their targets, so that neighbouring steps seldom wait for one another's result.
    pairs, pair = np.unique(states[model, j] * n_states + states[model, i], return_inverse=True)
    log_prob = np.full(len(pairs), DEAD, np.float32)
    np.maximum.at(log_prob, pair, logs[model, i + 1, j])
    target, source = np.divmod(pairs, n_states)
    entries = np.unique(states[logs[:, 0, :width] > DEAD])
    return StateGraph(
        stay=stay,
        leave=leave,
        entries=entries.astype(np.uint32),
        source=source.astype(np.uint32),
        target=target.astype(np.uint32),
        log_prob=log_prob,
        entry_cost=_PHONE_COST * max(float(lm_scale), 0.0),
    )


@inline
def _score_block(emissions: Emissions, frames: Floats, first: int, scale: float, scores: Floats) -> None:
    """Score the LANES frames from `first` on, into their rows of `scores` (2 LANES, states).

    Nearly all states are wanted at some time in a block, so asking for just those would save nothing.
    """
    set_frames(emissions, frames[first : first + LANES])
    frame = frame_at(emissions, 0)
    count = signed(0)
    for state in range(scores.shape[1]):
        count = request_state(emissions, count, frame, state)
    score_requested(emissions, count, frame.block)
    row = first % (2 * LANES)
    for state in range(scores.shape[1]):
        for lane in range(LANES):
            score = scale * state_score(emissions, frame_at(emissions, lane), state)
            scores[unsigned(row + lane), state] = max(score, single(_FLOOR))


@inline
def _look_ahead(graph: StateGraph, sounds: Sounds, first: int, end: int) -> None:
    """Fill `sounds.futures` and `sounds.gains` from the frame `end` - 1 back to `first`, which starts a block."""
    ahead = sounds.hoped  # free until the frame's scores are written
    futures = sounds.futures
    size = futures.shape[1]
    row = min(end - 1 - first, LANES)  # the frames beyond the block share a row
    for state in range(size):
        futures[row, state] = 0
    for time in range(end - 1, first - 1, -1):
        for state in range(size):
            ahead[state] = sounds.scores[unsigned(time % (2 * LANES)), state] + futures[unsigned(row), state]
        gain = DEAD
        for state in graph.entries:
            gain = max(gain, ahead[state])
        gain -= single(graph.entry_cost)
        sounds.gains[row] = gain
        if time == first:
            break
        row = min(time - 1 - first, LANES)
        future = futures[row]
        for state in range(size):
            ahead[state] -= gain
            future[state] = max(ahead[state] + graph.stay[state], graph.leave[state])
        for step in range(len(graph.source)):
            source = graph.source[step]
            future[source] = max(future[source], graph.log_prob[step] + ahead[graph.target[step]])


@hot
def hear_frame(
    graph: StateGraph,
    emissions: Emissions,
    frames: Floats,
    time: int,
    scale: float,
    sounds: Sounds,
) -> float:
    """Set `sounds.emitted` and `sounds.hoped` for this frame of `frames` (frames, size). Frames must come in order.

    Returns what has been taken off every score, so that the future of a token between models is 0.
    """
    lane = time % LANES
    if lane == 0:
        for first in range(time + LANES if time else 0, min(time + 2 * LANES, len(frames)), LANES):
            _score_block(emissions, frames, first, single(scale), sounds.scores)
        _look_ahead(graph, sounds, time, min(time + LANES + HORIZON, len(frames)))
    gain = sounds.gains[lane]
    scores = sounds.scores[time % (2 * LANES)]
    future = sounds.futures[lane]
    for state in range(len(scores)):
        sounds.emitted[state] = scores[state] - gain
        sounds.hoped[state] = scores[state] - gain + future[state]
    return gain


@hot
def judge_onsets(onsets: Onsets, sounds: Sounds) -> None:
    """Give each set of states the best of its members' places in `sounds.hoped`."""
    hoped = sounds.hoped
    for number in range(len(onsets.first_member) - 1):
        best = DEAD
        for member in range(onsets.first_member[number], onsets.first_member[number + 1]):
            best = max(best, hoped[onsets.members[member]])
        hoped[len(sounds.emitted) + 1 + number] = best
