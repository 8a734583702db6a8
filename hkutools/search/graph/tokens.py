"""Token passing within HMMs: the tokens of a Viterbi search, and their update for one frame."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, Frame, frame_at, quad_scores, request_live, score_requested, state_score
from hkutools.runtime.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.runtime.compiled.simd import (
    QUAD,
    above,
    add,
    bits,
    highest,
    load_quad,
    maximum,
    select,
    shift_in,
    splat_quad,
    store,
    widen,
)
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.node_set import NodeSet, first_member, new_node_set, next_member, remove
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology

ABSENT = 2 * LOG_ZERO  # the entry score of a node that is not in `Tokens.active_nodes`, which saves a lookup


class SearchSpace(NamedTuple):
    """The search space of one utterance: a graph, its models' transitions, and their state scores."""

    graph: Graph
    topology: Topology
    emissions: Emissions


class Tokens(NamedTuple):
    """The tokens of all states and of each node's entry and exit. A token is a score and a link to a record."""

    score: Floats  # (states,) laid out by `Graph.token`
    link: Ints  # (states,)
    entry: Floats  # (nodes,)
    entry_link: Ints  # (nodes,)
    exit: Floats  # (nodes,)
    exit_link: Ints  # (nodes,)
    peak: Floats  # (nodes,) the best of the node's states
    active_nodes: NodeSet  # every node that holds a token, and those that have only just lost theirs
    scored: Ints  # (states,) see `request_live`; it is cleared for each block
    jumped: Floats  # (jumps,) the token on each jump of the current model
    jumped_link: Ints  # (jumps,)
    live_peaks: Floats  # (nodes,) scratch


class _Instance(NamedTuple):
    """A model instance: a graph node that is an HMM, with its offsets into the arrays."""

    node: int
    model: int
    n_states: int
    first_state: int  # the index of its first state in the arrays of `Topology`
    first_token: int  # the index of its first token in the arrays of `Tokens`
    first_jump: int
    n_jumps: int


@inner
def new_tokens(graph: Graph, topology: Topology) -> Tokens:
    """Room for the graph's tokens, with no node active."""
    n_nodes, n_states = len(graph.model), graph.token[-1]
    return Tokens(
        score=np.full(n_states, LOG_ZERO),
        link=np.zeros(n_states, np.int64),
        entry=np.full(n_nodes, ABSENT),
        entry_link=np.zeros(n_nodes, np.int64),
        exit=np.full(n_nodes, LOG_ZERO),
        exit_link=np.zeros(n_nodes, np.int64),
        peak=np.full(n_nodes, LOG_ZERO),
        active_nodes=new_node_set(n_nodes),
        scored=np.zeros(n_states, np.uint8),
        jumped=np.empty(topology.most_jumps),
        jumped_link=np.empty(topology.most_jumps, np.int64),
        live_peaks=np.empty(n_nodes),
    )


@inline
def _instance(space: SearchSpace, node: int) -> _Instance:
    """Look up the offsets of a node that is a model."""
    topology, model = space.topology, unsigned(space.graph.model[unsigned(node)])
    first_state, first_jump = topology.first[model], topology.jump_start[model]
    return _Instance(
        node=unsigned(node),
        model=model,
        n_states=topology.first[model + unsigned(1)] - first_state,
        first_state=first_state,
        first_token=space.graph.token[unsigned(node)],
        first_jump=first_jump,
        n_jumps=topology.jump_start[model + unsigned(1)] - first_jump,
    )


@inline
def deactivate(tokens: Tokens, node: int) -> None:
    """Remove a node that has no tokens from the active set."""
    tokens.entry[unsigned(node)] = ABSENT
    remove(tokens.active_nodes, node)


@inline
def clear_model(graph: Graph, tokens: Tokens, node: int) -> None:
    """Remove the tokens in a node's states and at its exit."""
    tokens.peak[unsigned(node)] = tokens.exit[unsigned(node)] = LOG_ZERO
    for j in range(graph.token[unsigned(node)], graph.token[unsigned(node + 1)], QUAD):
        store(tokens.score, j, splat_quad(LOG_ZERO))
        tokens.scored[unsigned(j)] = 0


@inline
def _request(space: SearchSpace, tokens: Tokens, instance: _Instance, frame: Frame, floor: float, count: int) -> int:
    """Add the model's states that are above `floor` to the `count` requested of the scorer. Returns the new count."""
    states = space.topology.state[instance.first_state : instance.first_state + instance.n_states]
    return request_live(space.emissions, count, frame, states, tokens.score, tokens.scored, instance.first_token, floor)


@hot
def _start_block(space: SearchSpace, tokens: Tokens, frame: Frame, floor: float) -> None:
    """Score the states that hold a token in one go, which is quicker than as each is needed."""
    count, node = signed(0), first_member(tokens.active_nodes)
    while node >= 0:
        if space.graph.model[node] >= 0:
            instance = _instance(space, node)
            for j in range(0, instance.n_states, QUAD):
                tokens.scored[instance.first_token + j] = 0
            if tokens.peak[node] > floor:
                count = _request(space, tokens, instance, frame, floor, count)
        node = next_member(tokens.active_nodes, node)
    score_requested(space.emissions, count, frame.block)


@inline
def _start_jumps(topology: Topology, tokens: Tokens, instance: _Instance) -> None:
    """Copy to `tokens.jumped` (jumps,) the tokens that take the model's jump transitions, before the others move."""
    for a in range(instance.n_jumps):
        jump = unsigned(instance.first_jump + a)
        state = topology.jump_from[jump]
        if state < 0:
            score, link = tokens.entry[instance.node], tokens.entry_link[instance.node]
        else:
            at = unsigned(instance.first_token + state)
            score, link = tokens.score[at], tokens.link[at]
        tokens.jumped[a] = score + topology.jump_score[jump]
        tokens.jumped_link[a] = link


@inline
def _stay_or_advance(topology: Topology, tokens: Tokens, instance: _Instance, floor: float) -> bool:
    """Give each state the better of its own token and the one behind it. Returns whether one needs scoring."""
    onward = splat_quad(tokens.entry[instance.node] + topology.enter[instance.model])
    link = splat_quad(tokens.entry_link[instance.node])
    unscored = 0
    for j in range(0, instance.n_states, QUAD):
        at, state = instance.first_token + j, instance.first_state + j
        behind, behind_link = onward, link
        score, link = load_quad(tokens.score, at), load_quad(tokens.link, at)
        onward = add(score, load_quad(topology.advance, state))
        staying = add(score, load_quad(topology.stay, state))
        arriving = shift_in(behind, onward)
        store(tokens.link, at, select(above(staying, arriving), link, shift_in(behind_link, link)))
        score = maximum(staying, arriving)
        store(tokens.score, at, score)
        unscored |= bits(above(score, splat_quad(floor))) & ~tokens.scored[unsigned(at)]
    return unscored != 0


@inline
def _emit(space: SearchSpace, tokens: Tokens, instance: _Instance, frame: Frame, floor: float) -> float:
    """Add the frame's scores to the model's tokens above `floor`, prune the rest, and return the best."""
    peaks = dead = splat_quad(LOG_ZERO)
    for j in range(0, instance.n_states, QUAD):
        score = load_quad(tokens.score, instance.first_token + j)
        emitted = quad_scores(space.emissions, frame, space.topology.state, instance.first_state + j)
        score = select(above(score, splat_quad(floor)), add(score, widen(emitted)), dead)
        store(tokens.score, instance.first_token + j, score)
        peaks = maximum(score, peaks)
    return float(highest(peaks))


@inline
def _land_jumps(space: SearchSpace, tokens: Tokens, instance: _Instance, frame: Frame, floor: float) -> float:
    """Let `tokens.jumped` (jumps,) emit the frame and take the states where they win. Returns the best that won."""
    topology, peak = space.topology, LOG_ZERO
    for a in range(instance.n_jumps):
        if tokens.jumped[a] > floor:
            j = topology.jump_to[unsigned(instance.first_jump + a)]
            state, at = topology.state[unsigned(instance.first_state + j)], unsigned(instance.first_token + j)
            score = tokens.jumped[a] + state_score(space.emissions, frame, state)
            if score > tokens.score[at]:
                tokens.score[at], tokens.link[at] = score, tokens.jumped_link[a]
                peak = max(peak, score)
    return peak


@inline
def _leave(topology: Topology, tokens: Tokens, instance: _Instance) -> None:
    """Put the best token that can leave the model at its exit."""
    best, source = LOG_ZERO, unsigned(instance.first_token)
    for a in range(topology.exit_start[instance.model], topology.exit_start[instance.model + unsigned(1)]):
        at = unsigned(instance.first_token + topology.exit_from[unsigned(a)])
        score = tokens.score[at] + topology.exit_score[unsigned(a)]
        best, source = (score, at) if score > best else (best, source)
    tokens.exit[instance.node] = best
    tokens.exit_link[instance.node] = tokens.link[source]


@inline
def _step_model(space: SearchSpace, tokens: Tokens, node: int, frame: Frame, floor: float) -> float:
    """Let one model emit the frame, and return its best score. One with no token above `floor` is deactivated."""
    if tokens.peak[unsigned(node)] <= floor and tokens.entry[unsigned(node)] < LOG_TINY:
        clear_model(space.graph, tokens, node)
        deactivate(tokens, node)
        return LOG_ZERO
    instance = _instance(space, node)
    _start_jumps(space.topology, tokens, instance)
    if _stay_or_advance(space.topology, tokens, instance, floor):
        count = _request(space, tokens, instance, frame, floor, signed(0))
        score_requested(space.emissions, count, frame.block)
    tokens.entry[instance.node] = LOG_ZERO
    peak = _emit(space, tokens, instance, frame, floor)
    if instance.n_jumps:
        peak = max(peak, _land_jumps(space, tokens, instance, frame, floor))
    _leave(space.topology, tokens, instance)
    tokens.peak[instance.node] = peak
    return peak


@inline
def step_models(space: SearchSpace, tokens: Tokens, t: int, floor: float) -> float:
    """Let every active model emit frame t, and return the best score."""
    frame = frame_at(space.emissions, t)
    if frame.lane == 0:
        _start_block(space, tokens, frame, floor)
    best, node = LOG_ZERO, first_member(tokens.active_nodes)
    while node >= 0:
        if space.graph.model[unsigned(node)] >= 0:
            peak = _step_model(space, tokens, node, frame, floor)
            best = peak if peak > best else best
        node = next_member(tokens.active_nodes, node)
    return best
