"""Viterbi search of a graph by token passing (Young, Russell and Thornton, 1989), with HVite's beams.

A frame visits only the nodes that hold a token. It takes them in the graph's order, which settles ties.
"""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.node_set import first_member, following, insert
from hkutools.search.graph.records import Records, compact, enlarged, mark, renumber, set_record
from hkutools.search.graph.tokens import ABSENT, Space, Tokens, clear_model, forget, new_tokens, step_models
from hkutools.search.topology import LOG_TINY, LOG_ZERO


class Settings(NamedTuple):
    """How a batch is searched. The general beams are given apart."""

    word_beam: float
    most_models: int  # 0 is no limit
    keep_all: bool  # whether to keep the records of paths that died, as N-best and lattices need
    progress: Ints  # (1,) counts the frames searched, for another thread to show


class Forward(NamedTuple):
    """What Viterbi found in one utterance."""

    records: Records
    used: int  # how many of them there are
    last: int  # the last record of the best path through the graph, or -1
    unfinished: int  # if there is none, an extra record for the best token that is still in a model, or -1
    beam: float  # the last that was tried
    frame_best: Floats  # (frames,) the best score of any state
    active: float  # the mean number of live nodes


class _Position(NamedTuple):
    """How far the search has come."""

    t: int  # the frames emitted before the next crossing
    floor: float  # the least score that survived the last frame
    used: int  # records
    visits: int  # the live nodes, summed over the frames


@hot
def _keep_best_models(graph: Graph, tokens: Tokens, floor: float, best: float, most: int) -> None:
    """Drop all but about `most` models, finding the cut by bisection."""
    peaks, n_peaks = tokens.live_peaks, 0
    low, high = best, best
    node = first_member(tokens.alive)
    while node >= 0:
        if tokens.peak[node] > floor:
            peaks[n_peaks] = tokens.peak[node]
            n_peaks += 1
            low = min(low, tokens.peak[node])
        node = following(tokens.alive, node)
    for _ in range(30):
        middle, count = 0.5 * (low + high), 0
        for i in range(n_peaks):
            count += peaks[i] >= middle
        low, high = (middle, high) if count >= most else (low, middle)
    node = first_member(tokens.alive)
    while node >= 0:
        if LOG_TINY < tokens.peak[node] < low:
            clear_model(graph, tokens, node)
        node = following(tokens.alive, node)


@hot
def _best_word_end(graph: Graph, tokens: Tokens) -> float:
    """The best score on the way out of a word's last model."""
    best, node = LOG_ZERO, first_member(tokens.alive)
    while node >= 0:
        arc = graph.arc_start[node]
        if tokens.exit[node] > best and arc < graph.arc_start[node + 1] and graph.variant[graph.arc_to[arc]] >= 0:
            best = tokens.exit[node]
        node = following(tokens.alive, node)
    return best


@inline
def _take_token(space: Space, tokens: Tokens, node: int, word_floor: float) -> tuple[float, int]:
    """The score and the link of the token that leaves a node now. An empty node that got none is forgotten."""
    graph, at = space.graph, unsigned(node)
    model, entry = graph.model[at], tokens.entry[at]
    if model >= 0:
        score, skipping = tokens.exit[at], entry + space.topology.tee[unsigned(model)]
        tokens.exit[at] = LOG_ZERO
        return (skipping, tokens.entry_link[at]) if skipping > score else (score, tokens.exit_link[at])
    tokens.entry[at] = LOG_ZERO
    if entry < LOG_TINY:
        forget(tokens, node)
    if entry < word_floor and graph.variant[at] >= 0:
        entry = LOG_ZERO
    return entry + graph.score[at], tokens.entry_link[at]


@inline
def _send_token(graph: Graph, tokens: Tokens, node: int, score: float, link: int, floor: float) -> None:
    """Offer a token to the way in of each node that follows `node`."""
    for a in range(graph.arc_start[unsigned(node)], graph.arc_start[unsigned(node + 1)]):
        target, onward = graph.arc_to[unsigned(a)], score + graph.arc_score[unsigned(a)]
        held = tokens.entry[target]
        # Arithmetic in place of a branch, which would often be mispredicted.
        wins = signed(onward > max(held, floor))
        tokens.entry_link[target] += (link - tokens.entry_link[target]) * wins
        tokens.entry[target] = onward if wins else held
        if held == ABSENT and wins:
            insert(tokens.alive, signed(target))


@inline
def _cross_nodes(space: Space, tokens: Tokens, records: Records, now: _Position, word_floor: float) -> int:
    """Pass tokens along the arcs between two frames. Returns the new number of records."""
    used, node = now.used, first_member(tokens.alive)
    while node >= 0:
        score, link = _take_token(space, tokens, node, word_floor)
        if score > now.floor:
            set_record(records, used, node, now.t, link, score)
            _send_token(space.graph, tokens, node, score, used, now.floor)
            used += 1
        node = following(tokens.alive, node)
    return used


@hot
def _advance(
    space: Space, settings: Settings, beam: float, tokens: Tokens, records: Records, frame_best: Floats, now: _Position
) -> _Position:
    """Search on, filling `frame_best` (frames,), until the frames end or the records might not fit."""
    t, floor, used, visits = now
    while t <= len(frame_best) and used + len(space.graph.model) <= len(records.node):
        word_floor = LOG_ZERO
        if t > 0:
            best = frame_best[t - 1] = step_models(space, tokens, t - 1, floor)
            floor = max(best - beam, LOG_TINY)
            if 0 < settings.most_models <= tokens.alive.size[0]:
                _keep_best_models(space.graph, tokens, floor, best, settings.most_models)
            if settings.word_beam < np.inf:
                word_floor = _best_word_end(space.graph, tokens) - settings.word_beam
            settings.progress[0] += 1
        used = _cross_nodes(space, tokens, records, _Position(t, floor, used, visits), word_floor)
        visits += tokens.alive.size[0] if t > 0 else 0
        t += 1
    return _Position(t, floor, used, visits)


@inner
def _collect(tokens: Tokens, records: Records, used: int) -> int:
    """Keep only the records that a live token descends from, and return their number."""
    place = np.zeros(used, np.int32)
    mark(tokens.score, tokens.link, place)
    mark(tokens.entry, tokens.entry_link, place)
    kept = compact(records, place)
    renumber(tokens.score, tokens.link, place)
    renumber(tokens.entry, tokens.entry_link, place)
    return kept


@hot
def _final_record(records: Records, used: int, end: int, n_frames: int) -> int:
    """The record of leaving the node `end` after the last frame, or -1."""
    for r in range(used - 1, -1, -1):
        if records.time[r] < n_frames:
            break
        if records.node[r] == end:
            return r
    return -1


@hot
def _record_best_token(graph: Graph, tokens: Tokens, records: Records, used: int, n_frames: int) -> int:
    """Write record `used` as if the best token left its model now, and return that index, or -1 if none is alive."""
    best, node = LOG_TINY, first_member(tokens.alive)
    while node >= 0:
        for j in range(graph.token[node], graph.token[node + 1]):
            if tokens.score[j] > best:
                best = tokens.score[j]
                set_record(records, used, node, n_frames, tokens.link[j], best)
        node = following(tokens.alive, node)
    return used if best > LOG_TINY else -1


@inner
def viterbi(space: Space, settings: Settings, beams: Floats, n_frames: int, records: Records) -> Forward:
    """Search the `n_frames` that `space.emissions` holds with each of `beams` (tries,), until a path gets through.

    `records` is storage, which is replaced if it is too small.
    """
    graph, frame_best, frames_before = space.graph, np.empty(n_frames), settings.progress[0]
    for beam in beams:
        settings.progress[0] = frames_before
        tokens = new_tokens(graph, space.topology)
        tokens.entry[0], tokens.entry_link[0] = 0.0, -1
        insert(tokens.alive, signed(0))
        now = _Position(t=signed(0), floor=LOG_TINY, used=signed(0), visits=signed(0))
        while True:
            now = _advance(space, settings, beam, tokens, records, frame_best, now)
            if now.t > n_frames:
                break
            if not settings.keep_all:
                now = _Position(now.t, now.floor, _collect(tokens, records, now.used), now.visits)
            # With this much room to spare, collecting costs a fixed share of the search.
            room = 2 * (now.used + len(graph.model))
            if room > len(records.node):
                records = enlarged(records, now.used, room)
        last = _final_record(records, now.used, graph.end, n_frames)
        # The end node's record is missing, so there is room for this one.
        unfinished = _record_best_token(graph, tokens, records, now.used, n_frames) if last < 0 else -1
        if last >= 0:
            break
    return Forward(records, now.used, last, unfinished, beam, frame_best, now.visits / max(n_frames, 1))
