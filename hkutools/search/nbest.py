"""The exact N best word strings, by A* search backwards through Viterbi's records.

This is the tree-trellis search of Soong and Huang (1991). A tail is a sequence of nodes that
runs to the end of the graph, scored for every time at which it might start. Viterbi's score
for getting to that node and time completes it exactly, so whole paths come out best first.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.jit import hot, inner, signed
from hkutools.model.scorer import Emissions, first_row, score_block
from hkutools.model.simd import LANES
from hkutools.search.graph import Graph
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology
from hkutools.search.viterbi import Records, new_records

MOST_CELLS = 2**25  # tails times frames; beyond it the strings found so far are returned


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


@hot
def _through_model(
    topology: Topology, emissions: Emissions, model: int, leaving: Floats, entering: Floats, until: Ints,
    beta: Floats, exits: Ints, frame_best: Floats, floor: float,
) -> None:  # fmt: skip
    """From the scores on leaving a model at each time, those on entering it, and when each leaves."""
    first, n = topology.first[model], topology.first[model + 1] - topology.first[model]
    for j in range(n + 1):
        beta[0, j] = beta[1, j] = LOG_ZERO
    alive = False
    for t in range(len(leaving) - 1, -1, -1):
        best, when = leaving[t] + topology.tee[model], t
        if t < len(leaving) - 1 and (alive or leaving[t + 1] > LOG_TINY):
            now, later, block, alive = t % 2, 1 - t % 2, t // LANES, False
            base = first_row(emissions, block)
            for j in range(n):
                stay, advance = (
                    beta[later, j] + topology.stay[first + j],
                    beta[later, j + 1] + topology.advance[first + j],
                )
                beta[now, j], exits[now, j] = max(stay, advance), exits[later, j + (advance > stay)]
            for a in range(topology.exit_start[model], topology.exit_start[model + 1]):
                i, score = topology.exit_from[a], topology.exit_score[a] + leaving[t + 1]
                if score > beta[now, i]:
                    beta[now, i], exits[now, i] = score, t + 1
            for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
                i, j = topology.jump_from[a], topology.jump_to[a]
                if i >= 0 and topology.jump_score[a] + beta[later, j] > beta[now, i]:
                    beta[now, i], exits[now, i] = topology.jump_score[a] + beta[later, j], exits[later, j]
            for j in range(n):
                # No way of getting here beats the frame's best token, so this loses no path above the floor.
                if beta[now, j] + frame_best[t] < floor:
                    beta[now, j] = LOG_ZERO
                else:
                    state, alive = signed(topology.state[first + j]), True
                    if emissions.held[base + state] != block:
                        score_block(emissions, state, block)
                    beta[now, j] += emissions.scores[base + state, t % LANES]
            if not alive:
                for j in range(n):
                    beta[later, j] = LOG_ZERO
            if topology.enter[model] + beta[now, 0] > best:
                best, when = topology.enter[model] + beta[now, 0], exits[now, 0]
            for a in range(topology.jump_start[model], topology.jump_start[model + 1]):
                j = topology.jump_to[a]
                if topology.jump_from[a] < 0 and topology.jump_score[a] + beta[now, j] > best:
                    best, when = topology.jump_score[a] + beta[now, j], exits[now, j]
        entering[t], until[t] = max(best, LOG_ZERO), when


@inner
def _by_node(records: Records, used: int, n_nodes: int) -> tuple[Ints, Ints, Floats]:
    start = np.zeros(n_nodes + 2, np.int64)
    for r in range(used):
        start[records.node[r] + 2] += 1
    for node in range(n_nodes):
        start[node + 2] += start[node + 1]
    time, score = np.empty(used, np.int32), np.empty(used)
    for r in range(used):
        at = start[records.node[r] + 1]
        time[at], score[at] = records.time[r], records.score[r]
        start[records.node[r] + 1] += 1
    return start, time, score


@inner
def _doubled(rows: Floats) -> Floats:
    larger = np.empty((2 * len(rows), rows.shape[1]))
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            larger[i, j] = rows[i, j]
    return larger


@inner
def best_strings(
    topology: Topology, emissions: Emissions, graph: Graph, incoming: Incoming, word_of: Ints,
    records: Records, used: int, last: int, frame_best: Floats, count: int, margin: float, wanted: Ints, forced: bool,
) -> tuple[Records, list[int]]:  # fmt: skip
    """The `count` best paths with distinct strings, within `margin` of the best, as chains of records.

    `word_of` numbers each variant's word, with -1 for words that do not tell strings apart.
    If `forced`, the one string `wanted` is sought.
    """
    start, times, scores = _by_node(records, used, len(graph.model))
    width, floor = records.time[last] + 1, max(records.score[last] - margin, LOG_TINY)
    # A tail's row holds its score for each starting time, and then when it leaves its first node.
    rows = np.empty((64, 2 * width))
    until, leaving = np.empty(width, np.int64), np.empty(width)
    beta, exits = np.empty((2, len(topology.stay) + 1)), np.zeros((2, len(topology.stay) + 1), np.int64)
    for t in range(width):
        rows[0, t] = 0.0 if t == width - 1 else LOG_ZERO
        rows[0, width + t] = t
    # Each tail: its first node, the tail after that node, the arc between them, its string and that string's length.
    tails = [(graph.end, -1, -1, 0, 0)]
    strings, newest, rival = {signed(-1): signed(0)}, {signed(-1): signed(0)}, [signed(-1)]
    queue = [(0.0, signed(0), signed(0))]
    queue.pop()
    found = [signed(0)]
    found.pop()
    fresh = True
    while len(found) < count and len(tails) * width < MOST_CELLS:
        if fresh:
            tail = len(tails) - 1
            for a in range(incoming.start[tails[tail][0]], incoming.start[tails[tail][0] + 1]):
                best = LOG_ZERO
                for r in range(start[incoming.source[a]], start[incoming.source[a] + 1]):
                    best = max(best, scores[r] + rows[tail, np.uint32(times[r])])
                if best + incoming.score[a] >= floor:
                    # Among equals the newest goes first, which finishes one path before starting the next.
                    heapq.heappush(queue, (-(best + incoming.score[a]), -tail, a))
        if not queue:
            break
        _, parent, arc = heapq.heappop(queue)
        parent, node, fresh = -parent, incoming.source[arc], False
        string, length = tails[parent][3], tails[parent][4]
        word = word_of[graph.variant[node]] if graph.variant[node] >= 0 else -1
        if word >= 0:
            if forced and (length >= len(wanted) or wanted[len(wanted) - 1 - length] != word):
                continue
            key = string * len(word_of) + word
            if key not in strings:
                strings[key] = len(strings)
            string, length = strings[key], length + 1
        if node == 0 and forced and length != len(wanted):
            continue

        # A tail is of no use at times when an earlier one with the same node and string is as good.
        key = string * len(graph.model) + node
        for t in range(width):
            leaving[t] = LOG_ZERO
        for r in range(start[node], start[node + 1]):
            t = times[r]
            score = rows[parent, t] + incoming.score[arc]
            if scores[r] + score >= floor:
                other = newest[key] if key in newest else -1  # noqa: SIM401
                while other >= 0 and rows[other, t] < score + graph.score[node]:
                    other = rival[other]
                if other < 0:
                    leaving[t], fresh = score, True
        if not fresh or (node == 0 and key in newest):
            fresh = False
            continue

        tail = len(tails)
        tails.append((node, parent, arc, string, length))
        rival.append(newest[key] if key in newest else -1)  # noqa: SIM401
        if tail == len(rows):
            rows = _doubled(rows)
        if graph.model[node] >= 0:
            entering = rows[tail, :width]
            _through_model(
                topology, emissions, graph.model[node], leaving, entering, until, beta, exits, frame_best, floor
            )
            for t in range(width):
                rows[tail, width + t] = until[t]
        else:
            newest[key] = tail
            for t in range(width):
                rows[tail, t], rows[tail, width + t] = leaving[t] + graph.score[node], t
        if node == 0:
            found.append(tail)

    steps = 0
    for tail in found:
        while tail >= 0:
            steps, tail = steps + 1, tails[tail][1]
    paths, at = new_records(steps), 0
    for i in range(len(found)):
        tail, t, previous = found[i], 0, -1
        total = rows[tail, 0]
        while tail >= 0:
            node, parent, arc, _, _ = tails[tail]
            t = int(rows[tail, width + t])
            paths.node[at], paths.time[at], paths.previous[at] = node, t, previous
            paths.score[at] = total - (rows[parent, t] + incoming.score[arc] if parent >= 0 else 0.0)
            tail, previous, at = parent, at, at + 1
        found[i] = previous
    return paths, found
