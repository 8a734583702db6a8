"""The exact N best word strings, by A* search backwards through Viterbi's records.

This is the tree-trellis search of Soong and Huang (1991). A tail is a sequence of nodes that
runs to the end of the graph, scored for every time at which it might start. Viterbi's score
for getting to that node and time completes it exactly, so whole paths come out best first.
"""

from __future__ import annotations

import heapq
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import hot, inline, inner, signed, unsigned
from hkutools.model.scorer import Emissions, frame_at, state_score
from hkutools.search.graph import Graph
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology
from hkutools.search.viterbi import Records, new_records

MOST_CELLS = 2**25  # the tails' starting times, summed; beyond it the strings found so far are returned


class Incoming(NamedTuple):
    """A graph's arcs by their targets."""

    start: Ints
    source: Ints
    score: Floats


def incoming_arcs(graph: Graph) -> Incoming:
    order = np.argsort(graph.arc_to, kind="stable")
    sources = np.repeat(np.arange(len(graph.model)), np.diff(graph.arc_start))
    start = np.searchsorted(graph.arc_to[order], np.arange(len(graph.model) + 1))
    return Incoming(start.astype(np.int64), sources[order].astype(np.int64), graph.arc_score[order])


class Departures(NamedTuple):
    """Viterbi's records by node, each node's in order of time."""

    start: Ints
    time: Ints
    score: Floats


@inner
def departures(records: Records, used: int, n_nodes: int) -> Departures:
    start = np.zeros(n_nodes + 2, np.int64)
    for r in range(used):
        start[unsigned(records.node[r] + 2)] += 1
    for node in range(n_nodes):
        start[node + 2] += start[node + 1]
    time, score = np.empty(used, np.int32), np.empty(used)
    for r in range(used):
        following = unsigned(records.node[r] + 1)
        time[unsigned(start[following])], score[unsigned(start[following])] = records.time[r], records.score[r]
        start[following] += 1
    return Departures(start, time, score)


@inline
def _first_from(left: Departures, node: int, t: int) -> int:
    """The node's first departure at time t or later."""
    low, high = left.start[node], left.start[node + 1]
    if low < high:
        # There is at most one at each time, and usually one at every time, which leaves nothing to bisect.
        early, late = t - left.time[low], left.time[high - 1] + 1 - t
        low, high = min(max(low, high - late), high), max(min(high, low + early), low)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if left.time[middle] < t else (low, middle)
    return int(low)


class _Scratch(NamedTuple):
    """One node's scores to the end of the graph."""

    leaving: Floats  # (times,) on leaving it
    entering: Floats  # (times,) on entering it
    until: Ints  # (times,) when the path that enters leaves
    beta: Floats  # (states + 1,) from each state
    exits: Ints  # (states + 1,) when that path leaves
    jumped: Floats  # (jumps,) the same two for each jump
    jumped_exits: Ints


@inline
def _add_rare_arcs(topology: Topology, model: int, leaving: float, t: int, work: _Scratch) -> None:
    """Let the states at frame t take the jumps in `work.jumped`, and the exits."""
    for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
        i, score = topology.exit_from[a], topology.exit_score[a] + leaving
        if score > work.beta[i]:
            work.beta[i], work.exits[i] = score, t + 1
    for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
        i = topology.jump_from[a]
        if i >= 0 and work.jumped[a] > work.beta[i]:
            work.beta[i], work.exits[i] = work.jumped[a], work.jumped_exits[a]


@hot
def _through_model(
    topology: Topology, emissions: Emissions, model: int, low: int, high: int, work: _Scratch, frame_best: Floats,
    floor: float,
) -> tuple[int, int]:  # fmt: skip
    """From the scores on leaving a model at times `low` to `high`, those on entering it. Returns their span."""
    first, n = topology.first[model], topology.first[model + 1] - topology.first[model]
    jumps, jumps_end, beta, exits = topology.jump_start[model], topology.jump_start[model + 1], work.beta, work.exits
    for j in range(n + 1):
        beta[j] = LOG_ZERO
    earliest, latest, lowest, highest = high + 1, -1, n, -1  # the last two span the live states
    t, leaving = high, LOG_ZERO
    while t >= 0 and (t >= low - 1 or highest >= 0):
        if highest >= 0 or leaving > LOG_TINY:
            begin, end = max(lowest - 1, 0), n if leaving > LOG_TINY else highest + 1
            if not topology.plain[model]:
                begin, end = 0, n
            for a in range(jumps, jumps_end):
                j = topology.jump_to[a]
                work.jumped[a], work.jumped_exits[a] = topology.jump_score[a] + beta[j], exits[j]
            for j in range(begin, end):
                here, arc = unsigned(j), unsigned(first + j)
                stay, advance = beta[here] + topology.stay[arc], beta[unsigned(j + 1)] + topology.advance[arc]
                beta[here], exits[here] = stay if stay > advance else advance, exits[unsigned(j + (advance > stay))]
            if leaving > LOG_TINY or jumps < jumps_end:
                _add_rare_arcs(topology, model, leaving, t, work)
            # No way of getting here beats the frame's best token, so this loses no path above the floor.
            frame, least = frame_at(emissions, t), floor - frame_best[t]
            lowest, highest = n, -1
            for j in range(begin, end):
                if beta[unsigned(j)] < least:
                    beta[unsigned(j)] = LOG_ZERO
                else:
                    state, lowest, highest = topology.state[unsigned(first + j)], min(lowest, j), j
                    beta[unsigned(j)] += state_score(emissions, frame, state)
        leaving = work.leaving[t] if t >= low else LOG_ZERO
        best, when = leaving + topology.tee[model], t
        if topology.enter[model] + beta[0] > best:
            best, when = topology.enter[model] + beta[0], exits[0]
        for a in range(jumps, jumps_end):
            j = topology.jump_to[a]
            if topology.jump_from[a] < 0 and topology.jump_score[a] + beta[j] > best:
                best, when = topology.jump_score[a] + beta[j], exits[j]
        work.entering[t], work.until[t] = max(best, LOG_ZERO), when
        if best > LOG_TINY:
            earliest, latest = t, max(latest, t)
        t -= 1
    return earliest, latest


# A tail's first node, the tail after that node and the arc between them; its string and that string's length; the
# last tail with the same node and string; and its span of starting times, of which t has the cell offset + t.
_TAIL = np.dtype(
    [(name, np.int64) for name in ["node", "parent", "arc", "string", "length", "rival", "low", "high", "offset"]]
)
# The score from one starting time to the end, and when that path leaves the first node.
_CELL = np.dtype([("score", np.float64), ("until", np.int64)])


@inner
def _with_room(items: Any, used: int, more: int) -> Any:
    larger = np.empty(2 * (used + more), items.dtype)
    for i in range(used):
        larger[i] = items[i]
    return larger


@inline
def _beaten(tails: Any, cells: Any, other: int, t: int, score: float) -> bool:
    """Whether the tail `other`, or one of its rivals, is as good at time t."""
    while other >= 0:
        tail = tails[other]
        if tail["low"] <= t <= tail["high"] and cells[tail["offset"] + t]["score"] >= score:
            return True
        other = tail["rival"]
    return False


@inner
def _as_records(incoming: Incoming, tails: Any, cells: Any, found: list[int]) -> Records:
    """Follow the whole paths `found` from time 0, and replace each by its last record."""
    steps = 0
    for index in found:
        while index >= 0:
            steps, index = steps + 1, tails[index]["parent"]
    paths, at = new_records(steps), 0
    for i in range(len(found)):
        index, t, previous = found[i], 0, -1
        total = cells[tails[index]["offset"]]["score"]
        while index >= 0:
            tail = tails[index]
            t, index = cells[tail["offset"] + t]["until"], tail["parent"]
            rest = cells[tails[index]["offset"] + t]["score"] + incoming.score[tail["arc"]] if index >= 0 else 0.0
            paths.node[at], paths.time[at], paths.previous[at] = tail["node"], t, previous
            paths.score[at], previous, at = total - rest, at, at + 1
        found[i] = previous
    return paths


@inner
def best_strings(
    topology: Topology, emissions: Emissions, graph: Graph, incoming: Incoming, word_of: Ints, left: Departures,
    frame_best: Floats, count: int, floor: float, wanted: Ints, forced: bool,
) -> tuple[Records, list[int]]:  # fmt: skip
    """The `count` best paths with distinct strings that score `floor` or more, as chains of records.

    `word_of` numbers each variant's word, with -1 for words that do not tell strings apart.
    If `forced`, the one string `wanted` is sought.
    """
    final, states, jumps = len(frame_best), len(topology.stay), len(topology.jump_to)
    work = _Scratch(
        np.empty(final + 1), np.empty(final + 1), np.empty(final + 1, np.int64), np.empty(states),
        np.empty(states, np.int64), np.empty(jumps), np.empty(jumps, np.int64),
    )  # fmt: skip
    tails, cells, n_tails, n_cells = np.empty(512, _TAIL), np.empty(4096, _CELL), signed(0), signed(0)
    strings, newest = {signed(-1): signed(0)}, {signed(-1): signed(0)}
    queue = [(0.0, signed(0), signed(0))]
    queue.pop()
    found = [signed(0)]
    found.pop()
    node, parent, arc, string, length, rival, low, high = graph.end, -1, -1, 0, 0, -1, final, final
    work.entering[final], work.until[final] = 0.0, final
    while True:
        if low <= high:
            if n_tails == len(tails):
                tails = _with_room(tails, n_tails, signed(1))
            if n_cells + high - low >= len(cells):
                cells = _with_room(cells, n_cells, high - low + 1)
            tail = tails[n_tails]
            tail["node"], tail["parent"], tail["arc"], tail["string"] = node, parent, arc, string
            tail["length"], tail["rival"], tail["low"], tail["high"] = length, rival, low, high
            tail["offset"] = n_cells - low
            for t in range(low, high + 1):
                cells[n_cells]["score"], cells[n_cells]["until"] = work.entering[t], work.until[t]
                n_cells += 1
            if node == 0:
                found.append(n_tails)
            for a in range(incoming.start[node], incoming.start[node + 1]):
                best, source = LOG_ZERO, incoming.source[a]
                for r in range(_first_from(left, source, low), _first_from(left, source, high + 1)):
                    whole = left.score[unsigned(r)] + work.entering[unsigned(left.time[unsigned(r)])]
                    best = whole if whole > best else best
                if best + incoming.score[a] >= floor:
                    # Among equals the newest goes first, which finishes one path before starting the next.
                    heapq.heappush(queue, (-(best + incoming.score[a]), -n_tails, a))
            n_tails += 1
        if not queue or len(found) == count or n_cells + 4 * n_tails >= MOST_CELLS:
            return _as_records(incoming, tails, cells, found), found

        _, parent, arc = heapq.heappop(queue)
        parent, node, low, high = -parent, incoming.source[arc], final + 1, -1
        after = tails[parent]
        string, length = after["string"], after["length"]
        word = word_of[graph.variant[node]] if graph.variant[node] >= 0 else -1
        if word >= 0:
            if forced and (length >= len(wanted) or wanted[len(wanted) - 1 - length] != word):
                continue
            key = string * len(word_of) + word
            if key not in strings:
                strings[key] = len(strings)
            string, length = strings[key], length + 1
        key, model = string * len(graph.model) + node, graph.model[node]
        rival = newest[key] if model < 0 and key in newest else -1
        if node == 0 and (rival >= 0 or (forced and length != len(wanted))):
            continue

        # A tail is of no use at times when an earlier one with the same node and string is as good.
        for t in range(after["low"], after["high"] + 1):
            work.leaving[unsigned(t)] = LOG_ZERO
        for r in range(_first_from(left, node, after["low"]), _first_from(left, node, after["high"] + 1)):
            t = signed(left.time[r])
            score = cells[after["offset"] + t]["score"] + incoming.score[arc]
            if left.score[r] + score >= floor and not _beaten(tails, cells, rival, t, score + graph.score[node]):
                work.leaving[t], low, high = score, min(low, t), t
        if low <= high and model >= 0:
            low, high = _through_model(topology, emissions, model, low, high, work, frame_best, floor)
        elif low <= high:
            newest[key] = n_tails
            for t in range(low, high + 1):
                work.entering[t], work.until[t] = work.leaving[t] + graph.score[node], t
