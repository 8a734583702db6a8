"""Viterbi beam search of a graph by token passing (Young, Russell and Thornton, 1989).

A frame visits only the nodes that hold a token. It takes them in the graph's order, which settles ties.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.node_set import first_member, insert, next_member
from hkutools.search.graph.tokens import ABSENT, SearchSpace, Tokens, clear_model, deactivate, new_tokens, step_models
from hkutools.search.graph.traceback import Traceback, compact, enlarged, mark, renumber, set_record
from hkutools.search.topology import LOG_TINY, LOG_ZERO


class ViterbiSettings(NamedTuple):
    """The pruning and bookkeeping of a Viterbi search. The main beam widths are passed separately."""

    word_beam: float
    max_models: int  # 0 is no limit
    keep_all: bool  # whether to keep the records of pruned paths, which N-best lists and lattices need
    progress: Ints  # (1,) counts the frames searched, for another thread to show


class ForwardPass(NamedTuple):
    """The result of the Viterbi pass over one utterance."""

    records: Traceback
    used: int  # the number of records in use
    last: int  # the last record of the best path through the graph, or -1
    unfinished: int  # if no path is complete, an extra record for the best token still in a model; or -1
    beam: float  # the last width that was tried
    frame_best: Floats  # (frames,) the best score of any state
    active: float  # the mean number of active nodes in a frame


class _SearchState(NamedTuple):
    """The state of the search between two frames."""

    t: int  # the number of frames that have been emitted
    floor: float  # the pruning threshold of the last frame
    used: int  # the number of records in use
    visits: int  # the active nodes, summed over the frames


@hot
def _keep_best_models(graph: Graph, tokens: Tokens, floor: float, best: float, limit: int) -> None:
    """Histogram pruning: keep only about the best `limit` models. The threshold is found by bisection."""
    peaks, n_peaks = tokens.live_peaks, 0
    low, high = best, best
    node = first_member(tokens.active_nodes)
    while node >= 0:
        if tokens.peak[node] > floor:
            peaks[n_peaks] = tokens.peak[node]
            n_peaks += 1
            low = min(low, tokens.peak[node])
        node = next_member(tokens.active_nodes, node)
    for _ in range(30):
        middle, count = 0.5 * (low + high), 0
        for i in range(n_peaks):
            count += peaks[i] >= middle
        low, high = (middle, high) if count >= limit else (low, middle)
    node = first_member(tokens.active_nodes)
    while node >= 0:
        if LOG_TINY < tokens.peak[node] < low:
            clear_model(graph, tokens, node)
        node = next_member(tokens.active_nodes, node)


@hot
def _best_word_end(graph: Graph, tokens: Tokens) -> float:
    """The best score of a token that leaves the last model of a word."""
    best, node = LOG_ZERO, first_member(tokens.active_nodes)
    while node >= 0:
        arc = graph.arc_start[node]
        if tokens.exit[node] > best and arc < graph.arc_start[node + 1] and graph.variant[graph.arc_to[arc]] >= 0:
            best = tokens.exit[node]
        node = next_member(tokens.active_nodes, node)
    return best


@inline
def _take_token(space: SearchSpace, tokens: Tokens, node: int, word_floor: float) -> tuple[float, int]:
    """The score and back-pointer of the token that leaves a node now. A non-emitting node with none is deactivated."""
    graph, at = space.graph, unsigned(node)
    model, entry = graph.model[at], tokens.entry[at]
    if model >= 0:
        score, skipping = tokens.exit[at], entry + space.topology.tee[unsigned(model)]
        tokens.exit[at] = LOG_ZERO
        return (skipping, tokens.entry_link[at]) if skipping > score else (score, tokens.exit_link[at])
    tokens.entry[at] = LOG_ZERO
    if entry < LOG_TINY:
        deactivate(tokens, node)
    if entry < word_floor and graph.variant[at] >= 0:
        entry = LOG_ZERO
    return entry + graph.score[at], tokens.entry_link[at]


@inline
def _send_token(graph: Graph, tokens: Tokens, node: int, score: float, link: int, floor: float) -> None:
    """Offer a token to the entry of each node that follows `node`."""
    for a in range(graph.arc_start[unsigned(node)], graph.arc_start[unsigned(node + 1)]):
        target, onward = graph.arc_to[unsigned(a)], score + graph.arc_score[unsigned(a)]
        held = tokens.entry[target]
        # Arithmetic in place of a branch, which would often be mispredicted.
        wins = signed(onward > max(held, floor))
        tokens.entry_link[target] += (link - tokens.entry_link[target]) * wins
        tokens.entry[target] = onward if wins else held
        if held == ABSENT and wins:
            insert(tokens.active_nodes, signed(target))


@inline
def _cross_nodes(space: SearchSpace, tokens: Tokens, records: Traceback, now: _SearchState, word_floor: float) -> int:
    """Pass tokens along the arcs between two frames. Returns the new number of records."""
    used, node = now.used, first_member(tokens.active_nodes)
    while node >= 0:
        score, link = _take_token(space, tokens, node, word_floor)
        if score > now.floor:
            set_record(records, used, node, now.t, link, score)
            _send_token(space.graph, tokens, node, score, used, now.floor)
            used += 1
        node = next_member(tokens.active_nodes, node)
    return used


@hot
def _advance(
    space: SearchSpace,
    settings: ViterbiSettings,
    beam: float,
    tokens: Tokens,
    records: Traceback,
    frame_best: Floats,
    now: _SearchState,
) -> _SearchState:
    """Search on, filling `frame_best` (frames,), until the frames end or the records might not fit."""
    t, floor, used, visits = now
    while t <= len(frame_best) and used + len(space.graph.model) <= len(records.node):
        word_floor = LOG_ZERO
        if t > 0:
            best = frame_best[t - 1] = step_models(space, tokens, t - 1, floor)
            floor = max(best - beam, LOG_TINY)
            if 0 < settings.max_models <= tokens.active_nodes.size[0]:
                _keep_best_models(space.graph, tokens, floor, best, settings.max_models)
            if settings.word_beam < np.inf:
                word_floor = _best_word_end(space.graph, tokens) - settings.word_beam
            settings.progress[0] += 1
        used = _cross_nodes(space, tokens, records, _SearchState(t, floor, used, visits), word_floor)
        visits += tokens.active_nodes.size[0] if t > 0 else 0
        t += 1
    return _SearchState(t, floor, used, visits)


@inner
def _collect_garbage(tokens: Tokens, records: Traceback, used: int) -> int:
    """Keep only the records that an active token descends from, and return their number."""
    place = np.zeros(used, np.int32)
    mark(tokens.score, tokens.link, place)
    mark(tokens.entry, tokens.entry_link, place)
    kept = compact(records, place)
    renumber(tokens.score, tokens.link, place)
    renumber(tokens.entry, tokens.entry_link, place)
    return kept


@hot
def _final_record(records: Traceback, used: int, end: int, n_frames: int) -> int:
    """The record of leaving the node `end` after the last frame, or -1."""
    for r in range(used - 1, -1, -1):
        if records.time[r] < n_frames:
            break
        if records.node[r] == end:
            return r
    return -1


@hot
def _record_best_token(graph: Graph, tokens: Tokens, records: Traceback, used: int, n_frames: int) -> int:
    """Write record `used` as if the best token left its model now, and return that index, or -1 if there is none."""
    best, node = LOG_TINY, first_member(tokens.active_nodes)
    while node >= 0:
        for j in range(graph.token[node], graph.token[node + 1]):
            if tokens.score[j] > best:
                best = tokens.score[j]
                set_record(records, used, node, n_frames, tokens.link[j], best)
        node = next_member(tokens.active_nodes, node)
    return used if best > LOG_TINY else -1


@inner
def viterbi(
    space: SearchSpace, settings: ViterbiSettings, beams: Floats, n_frames: int, records: Traceback
) -> ForwardPass:
    """Search the `n_frames` that `space.emissions` holds with each of `beams` (tries,), until a path survives.

    `records` is storage, which is replaced if it is too small.
    """
    graph, frame_best, frames_before = space.graph, np.empty(n_frames), settings.progress[0]
    for beam in beams:
        settings.progress[0] = frames_before
        tokens = new_tokens(graph, space.topology)
        tokens.entry[0], tokens.entry_link[0] = 0.0, -1
        insert(tokens.active_nodes, signed(0))
        now = _SearchState(t=signed(0), floor=LOG_TINY, used=signed(0), visits=signed(0))
        while True:
            now = _advance(space, settings, beam, tokens, records, frame_best, now)
            if now.t > n_frames:
                break
            if not settings.keep_all:
                now = _SearchState(now.t, now.floor, _collect_garbage(tokens, records, now.used), now.visits)
            # With this much room to spare, collecting costs a fixed share of the search.
            room = 2 * (now.used + len(graph.model))
            if room > len(records.node):
                records = enlarged(records, now.used, room)
        last = _final_record(records, now.used, graph.end, n_frames)
        # The end node's record is missing, so there is room for this one.
        unfinished = _record_best_token(graph, tokens, records, now.used, n_frames) if last < 0 else -1
        if last >= 0:
            break
    return ForwardPass(records, now.used, last, unfinished, beam, frame_best, now.visits / max(n_frames, 1))
