"""Viterbi search of a graph by token passing (Young, Russell and Thornton, 1989), with HVite's beams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.compiled.simd import (
    LANES,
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
from hkutools.model.scorer import Emissions, frame_at, quad_scores, request_live, score_requested, state_score
from hkutools.search.graph import Graph
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology


class Pruning(NamedTuple):
    beam: float
    word_beam: float
    most_models: int


class Records(NamedTuple):
    """Each time that a token left a node: after how many frames, its score, and its record before."""

    node: Ints
    time: Ints
    previous: Ints
    score: Floats


class Tokens(NamedTuple):
    """A token is a score and its last record. Each state holds one, and each node's way in and out."""

    score: Floats
    link: Ints
    entry: Floats
    entry_link: Ints
    exit: Floats
    exit_link: Ints
    peak: Floats  # (nodes,) the best of the node's states
    frame_best: Floats  # (frames,) the best of all states
    scored: Ints  # see `request_live`; it is cleared for each block
    jumped: Floats  # scratch
    jumped_link: Ints


@inner
def new_records(room: int) -> Records:
    return Records(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


@hot
def _start_block(
    topology: Topology, emissions: Emissions, graph: Graph, tokens: Tokens, block: int, floor: float
) -> None:
    """Score the states that hold a token in one go, which is quicker than as each is needed."""
    count, scored = signed(0), tokens.scored
    for i in range(len(scored)):
        scored[i] = 0
    for node in graph.emitting:
        if tokens.peak[node] > floor:
            first, at = topology.first[graph.model[node]], graph.token[node]
            n = topology.first[graph.model[node] + 1] - first
            count = request_live(emissions, count, topology.state, first, tokens.score, at, n, floor, scored, block)
    score_requested(emissions, count, block)


@inline
def _step_models(topology: Topology, emissions: Emissions, graph: Graph, tokens: Tokens, t: int, floor: float) -> float:
    """Let every live model emit frame t, and return the best score."""
    score, link, states = tokens.score, tokens.link, topology.state
    block, lane = t // LANES, t % LANES
    frame = frame_at(emissions, t)
    if lane == 0:
        _start_block(topology, emissions, graph, tokens, block, floor)
    best = LOG_ZERO
    for place in range(len(graph.emitting)):
        node = graph.emitting[place]
        entry = tokens.entry[node]
        if entry < LOG_TINY and tokens.peak[node] < LOG_TINY:
            continue
        model, at = unsigned(graph.model[node]), graph.token[node]
        first, jumps = topology.first[model], topology.jump_start[model]
        n_jumps = topology.jump_start[model + unsigned(1)] - jumps
        tokens.entry[node] = LOG_ZERO
        for a in range(n_jumps):
            i = topology.jump_from[unsigned(jumps + a)]
            tokens.jumped[a] = (entry if i < 0 else score[unsigned(at + i)]) + topology.jump_score[unsigned(jumps + a)]
            tokens.jumped_link[a] = tokens.entry_link[node] if i < 0 else link[unsigned(at + i)]
        onward, old_link = splat_quad(entry + topology.enter[model]), splat_quad(tokens.entry_link[node])
        n, missing = topology.first[model + unsigned(1)] - first, 0
        for j in range(0, n, QUAD):
            behind, behind_link = onward, old_link
            old, old_link = load_quad(score, at + j), load_quad(link, at + j)
            onward = add(old, load_quad(topology.advance, first + j))
            staying, arriving = add(old, load_quad(topology.stay, first + j)), shift_in(behind, onward)
            store(link, at + j, select(above(staying, arriving), old_link, shift_in(behind_link, old_link)))
            new = maximum(staying, arriving)
            store(score, at + j, new)
            missing |= bits(above(new, splat_quad(floor))) & ~tokens.scored[unsigned(at + j)]
        if missing:
            count = request_live(emissions, signed(0), states, first, score, at, n, floor, tokens.scored, block)
            score_requested(emissions, count, block)
        peaks = dead = splat_quad(LOG_ZERO)
        for j in range(0, n, QUAD):
            new, emitted = load_quad(score, at + j), quad_scores(emissions, frame, states, first + j)
            new = select(above(new, splat_quad(floor)), add(new, widen(emitted)), dead)
            store(score, at + j, new)
            peaks = maximum(new, peaks)
        peak = highest(peaks)
        for a in range(n_jumps):
            if tokens.jumped[a] > floor:
                j = topology.jump_to[unsigned(jumps + a)]
                jumped = tokens.jumped[a] + state_score(emissions, frame, states[unsigned(first + j)])
                if jumped > score[unsigned(at + j)]:
                    score[unsigned(at + j)], link[unsigned(at + j)] = jumped, tokens.jumped_link[a]
                    peak = max(peak, jumped)
        leaving, source = LOG_ZERO, unsigned(at)
        for a in range(topology.exit_start[model], topology.exit_start[model + unsigned(1)]):
            here = unsigned(at + topology.exit_from[unsigned(a)])
            through = score[here] + topology.exit_score[unsigned(a)]
            leaving, source = (through, here) if through > leaving else (leaving, source)
        tokens.exit[node], tokens.exit_link[node], tokens.peak[node] = leaving, link[source], peak
        best = peak if peak > best else best
    return best


@hot
def _keep_best_models(graph: Graph, tokens: Tokens, floor: float, best: float, most: int) -> None:
    """Drop all but about `most` models, finding the cut by bisection."""
    low, high = best, best
    for peak in tokens.peak:
        low = min(low, peak) if peak > floor else low
    for _ in range(30):
        middle, count = 0.5 * (low + high), 0
        for peak in tokens.peak:
            count += peak >= middle
        low, high = (middle, high) if count >= most else (low, middle)
    for node in range(len(graph.model)):
        if LOG_TINY < tokens.peak[node] < low:
            tokens.peak[node] = tokens.exit[node] = LOG_ZERO
            for j in range(graph.token[node], graph.token[node + 1]):
                tokens.score[j] = LOG_ZERO


@hot
def _word_floor(graph: Graph, tokens: Tokens, word_beam: float) -> float:
    best = LOG_ZERO
    for node in range(len(graph.model)):
        if graph.model[node] >= 0 and graph.variant[graph.arc_to[graph.arc_start[node]]] >= 0:
            best = max(best, tokens.exit[node])
    return best - word_beam


@inline
def _cross_nodes(
    topology: Topology,
    graph: Graph,
    tokens: Tokens,
    t: int,
    floor: float,
    word_floor: float,
    records: Records,
    used: int,
) -> int:
    """Pass tokens along the arcs between two frames, `t` frames in."""
    entry, entry_link = tokens.entry, tokens.entry_link
    for node in range(len(graph.model)):
        score, link = tokens.exit[node], tokens.exit_link[node]
        if entry[node] > LOG_TINY:
            model = graph.model[node]
            if model < 0:
                if graph.variant[node] < 0 or entry[node] >= word_floor:
                    score, link = entry[node] + graph.score[node], entry_link[node]
                entry[node] = LOG_ZERO
            elif entry[node] + topology.tee[model] > score:
                score, link = entry[node] + topology.tee[model], entry_link[node]
        tokens.exit[node] = LOG_ZERO
        if score > floor:
            at = unsigned(used)
            records.node[at], records.time[at], records.previous[at], records.score[at] = node, t, link, score
            for a in range(graph.arc_start[node], graph.arc_start[node + 1]):
                target, onward = graph.arc_to[unsigned(a)], score + graph.arc_score[unsigned(a)]
                # Arithmetic in place of a branch, which would often be mispredicted.
                wins = signed(onward > max(entry[target], floor))
                entry_link[target] += (used - entry_link[target]) * wins
                entry[target] = onward if wins else entry[target]
            used += 1
    return used


@hot
def _advance(
    topology: Topology, emissions: Emissions, graph: Graph, pruning: Pruning, tokens: Tokens,
    t: int, n_frames: int, floor: float, records: Records, used: int,
) -> tuple[int, float, int]:  # fmt: skip
    """Search on from boundary `t` until the frames end or the records might not fit."""
    while t <= n_frames and used + len(graph.model) <= len(records.node):
        word_floor = LOG_ZERO
        if t > 0:
            best = _step_models(topology, emissions, graph, tokens, t - 1, floor)
            tokens.frame_best[t - 1], floor = best, max(best - pruning.beam, LOG_TINY)
            if 0 < pruning.most_models < len(graph.model):
                _keep_best_models(graph, tokens, floor, best, pruning.most_models)
            if pruning.word_beam < np.inf:
                word_floor = _word_floor(graph, tokens, pruning.word_beam)
        used = _cross_nodes(topology, graph, tokens, t, floor, word_floor, records, used)
        t += 1
    return t, floor, used


@hot
def _mark(scores: Floats, links: Ints, place: Ints) -> None:
    for i in range(len(scores)):
        if scores[i] > LOG_TINY and links[i] >= 0:
            place[links[i]] = 1


@hot
def _renumber(scores: Floats, links: Ints, place: Ints) -> None:
    for i in range(len(scores)):
        if scores[i] > LOG_TINY and links[i] >= 0:
            links[i] = place[links[i]]


@hot
def _collect(tokens: Tokens, records: Records, used: int, place: Ints) -> int:
    """Keep only the records that a live token descends from. `place` comes in as zeros."""
    _mark(tokens.score, tokens.link, place)
    _mark(tokens.entry, tokens.entry_link, place)
    for r in range(used - 1, -1, -1):
        if place[r] and records.previous[r] >= 0:
            place[records.previous[r]] = 1
    kept = 0
    for r in range(used):
        if place[r]:
            place[r] = kept
            records.node[kept], records.time[kept], records.score[kept] = (
                records.node[r],
                records.time[r],
                records.score[r],
            )
            records.previous[kept] = place[records.previous[r]] if records.previous[r] >= 0 else -1
            kept += 1
    _renumber(tokens.score, tokens.link, place)
    _renumber(tokens.entry, tokens.entry_link, place)
    return kept


@inner
def viterbi(
    topology: Topology, emissions: Emissions, graph: Graph, pruning: Pruning, frame_best: Floats,
    keep_all: bool, partial: bool, records: Records,
) -> tuple[Records, int, int]:  # fmt: skip
    """Search one utterance. Returns the records, how many there are, and the best path's last or -1.

    With `partial`, the best unfinished path stands in when none reaches the end of the graph.
    `frame_best` has a place for each frame, and receives its best score.
    """
    n, n_states, jumps = len(graph.model), graph.token[-1], len(topology.jump_to)
    n_frames = len(frame_best)
    tokens = Tokens(
        np.full(n_states, LOG_ZERO), np.zeros(n_states, np.int64), np.full(n, LOG_ZERO), np.zeros(n, np.int64),
        np.full(n, LOG_ZERO), np.zeros(n, np.int64), np.full(n, LOG_ZERO), frame_best,
        np.empty(n_states, np.uint8), np.empty(jumps), np.empty(jumps, np.int64),
    )  # fmt: skip
    tokens.entry[0], tokens.entry_link[0] = 0.0, -1
    t, floor, used = signed(0), LOG_TINY, signed(0)
    while True:
        t, floor, used = _advance(topology, emissions, graph, pruning, tokens, t, n_frames, floor, records, used)
        if t > n_frames:
            break
        if not keep_all:
            used = _collect(tokens, records, used, np.zeros(used, np.int32))
        if 2 * (used + n) > len(records.node):
            old, records = records, new_records(2 * (used + n))
            for r in range(used):
                records.node[r], records.time[r] = old.node[r], old.time[r]
                records.previous[r], records.score[r] = old.previous[r], old.score[r]
    last = -1
    for r in range(max(0, used - n), used):
        if records.node[r] == graph.end and records.time[r] == n_frames:
            last = r
    if last < 0 and partial:
        best = LOG_TINY
        for j in range(n_states):
            if tokens.score[j] > best:
                best, last = tokens.score[j], tokens.link[j]
    return records, used, last
