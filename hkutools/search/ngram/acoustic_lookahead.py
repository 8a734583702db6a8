"""State log likelihoods for the n-gram search, with acoustic look-ahead over the next few frames.

A backward Viterbi pass over those frames, through a free loop of all the models, gives each tied state a look-ahead
score. Tokens are pruned on their own score plus that look-ahead, so one whose phone is about to stop fitting goes
early. The idea is that of Nolden, Schlüter and Ney (2011), but with the coming frames themselves. No path's score is
changed.

Frames are scored in blocks of LANES, the number that the scorer's SIMD instructions take at once. A ring buffer holds
the current block and the next, and the backward pass is run once for each block.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, frame_at, request_state, score_requested, set_frames, state_score
from hkutools.runtime.compiled.jit import hot, inline, signed, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.entry_states import EntryStates
from hkutools.search.ngram.models import HmmTables
from hkutools.search.ngram.workspace import NEG_INF, AcousticScores, float32

HORIZON = 8  # the fewest frames that are looked ahead; at most LANES
# The assumed LM cost of a phone, as a negative log probability. Without it, look-ahead paths would change model too
# freely. Values from 2 to 5 prune about equally well.
_PHONE_COST = 3.5
_FLOOR = -1e30  # the lowest scaled log likelihood, so that sums stay finite


class StateGraph(NamedTuple):
    """The free loop of models, collapsed onto tied states. Each transition has its best score in any model."""

    stay: Floats  # (states,) the log probability of each state's self-loop
    leave: Floats  # (states,) the log probability of leaving the model from each state
    entries: Ints  # the states in which a model can start
    source: Ints  # (transitions,) the state that each transition within a model leaves, self-loops apart
    target: Ints  # (transitions,) the state that it enters
    log_prob: Floats  # (transitions,)
    entry_cost: float  # the assumed LM cost of entering a model


def state_graph(models: HmmTables, n_states: int, lm_scale: float) -> StateGraph:
    """Collect the distinct transitions of all the models."""
    width = models.width
    states = models.states[:, :width].astype(np.int64)
    # The last column of `models.states` is the index of each model's transition matrix, whose row 0 is the entry.
    log_transitions = models.matrices[models.states[:, width]]
    stay = np.full(n_states, NEG_INF, np.float32)
    leave = np.full(n_states, NEG_INF, np.float32)
    np.maximum.at(stay, states, log_transitions[:, 1:, :width].diagonal(axis1=1, axis2=2))
    np.maximum.at(leave, states, log_transitions[:, 1:, width])
    model, i, j = np.nonzero((log_transitions[:, 1:, :width] > NEG_INF) & ~np.eye(width, dtype=bool))
    # Sort by target. Successive transitions then seldom update the same source, which would stall the CPU's pipeline.
    pairs, pair = np.unique(states[model, j] * n_states + states[model, i], return_inverse=True)
    log_prob = np.full(len(pairs), NEG_INF, np.float32)
    np.maximum.at(log_prob, pair, log_transitions[model, i + 1, j])
    target, source = np.divmod(pairs, n_states)
    entries = np.unique(states[log_transitions[:, 0, :width] > NEG_INF])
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

    Nearly all states are needed at some time in a block, so scoring on demand would save nothing.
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
            scores[unsigned(row + lane), state] = max(score, float32(_FLOOR))


@inline
def _backward_pass(graph: StateGraph, acoustic: AcousticScores, first: int, end: int) -> None:
    """Run the backward pass from frame `end` - 1 to `first`, which starts a block.

    It fills `acoustic.backward` and `acoustic.offsets`.
    """
    ahead = acoustic.pruning_scores  # scratch until the frame's scores are written
    backward = acoustic.backward
    size = backward.shape[1]
    # Only this block's look-ahead is kept, a row for each frame. Later frames all overwrite the spare row, LANES.
    row = min(end - 1 - first, LANES)
    for state in range(size):
        backward[row, state] = 0
    for time in range(end - 1, first - 1, -1):
        for state in range(size):
            ahead[state] = acoustic.scores[unsigned(time % (2 * LANES)), state] + backward[unsigned(row), state]
        offset = NEG_INF
        for state in graph.entries:
            offset = max(offset, ahead[state])
        offset -= float32(graph.entry_cost)
        acoustic.offsets[row] = offset
        if time == first:
            break
        row = min(time - 1 - first, LANES)
        lookahead = backward[row]
        for state in range(size):
            ahead[state] -= offset
            lookahead[state] = max(ahead[state] + graph.stay[state], graph.leave[state])
        for transition in range(len(graph.source)):
            source = graph.source[transition]
            lookahead[source] = max(lookahead[source], graph.log_prob[transition] + ahead[graph.target[transition]])


@hot
def score_frame(
    graph: StateGraph,
    emissions: Emissions,
    frames: Floats,
    time: int,
    scale: float,
    acoustic: AcousticScores,
) -> float:
    """Score every tied state on frame `time` of `frames` (frames, size). Frames must come in order.

    It sets `acoustic.state_scores` and `acoustic.pruning_scores`. Returns the offset that was subtracted
    from every score, which makes the look-ahead 0 for a token between two models.
    """
    lane = time % LANES
    if lane == 0:
        for first in range(time + LANES if time else 0, min(time + 2 * LANES, len(frames)), LANES):
            _score_block(emissions, frames, first, float32(scale), acoustic.scores)
        _backward_pass(graph, acoustic, time, min(time + LANES + HORIZON, len(frames)))
    offset = acoustic.offsets[lane]
    scores = acoustic.scores[time % (2 * LANES)]
    lookahead = acoustic.backward[lane]
    for state in range(len(scores)):
        acoustic.state_scores[state] = scores[state] - offset
        acoustic.pruning_scores[state] = scores[state] - offset + lookahead[state]
    return offset


@hot
def score_entry_sets(entry_states: EntryStates, acoustic: AcousticScores) -> None:
    """Give each entry set the best score of its states, in `acoustic.pruning_scores`.

    An entry set is the tied states that a token at a null node can enter next; see `EntryStates`.
    """
    pruning_scores = acoustic.pruning_scores
    for number in range(len(entry_states.first_member) - 1):
        best = NEG_INF
        for member in range(entry_states.first_member[number], entry_states.first_member[number + 1]):
            best = max(best, pruning_scores[entry_states.members[member]])
        # The sets' scores follow those of the tied states, and one slot that stands for any state.
        pruning_scores[len(acoustic.state_scores) + 1 + number] = best
