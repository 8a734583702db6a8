"""Word lattices from the Viterbi search.

A lattice node is the end of a word at a time. Its arcs come from the few best words that can go before
it, each with its best boundary: the word-pair lattice of Ortmanns, Ney and Aubert (1997). HVite gets
close to it by passing several tokens. Here each node is searched backwards exactly (see tails.py).
"""

import heapq
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.slf.lattice import NO_VARIANT, NO_WORD, Lattice, LatticeHeader, alignment_text
from hkutools.model.scorer import new_emissions, set_frames
from hkutools.runtime.compiled.jit import hot, inner, kernel, signed
from hkutools.search.graph.decoder import Decoder, Task
from hkutools.search.graph.hypothesis import Hypothesis, trace
from hkutools.search.graph.records import new_records
from hkutools.search.graph.tails import (
    Departures,
    Incoming,
    Tails,
    TreeTrellis,
    add_tail,
    cell_at,
    departures_between,
    enlarged,
    extend,
    has_room,
    incoming_arcs,
    most_promising,
    n_tails,
    new_tails,
    new_tree_trellis,
    planted,
)
from hkutools.search.graph.tokens import Space
from hkutools.search.graph.viterbi import viterbi
from hkutools.search.topology import LOG_ZERO

WIDEST = 1000.0  # however wide the beam, no arc is kept whose best path is this far below the best of all
_ROUNDING = 1e-6  # forward and backward sums differ by less than this

_ARC = np.dtype(
    [
        ("source", np.int64),  # lattice nodes
        ("target", np.int64),
        ("start", np.int64),  # their times, in frames
        ("end", np.int64),
        ("variant", np.int64),  # in the lexicon, or -1
        ("acoustic", np.float64),
        ("language", np.float64),  # not scaled
    ]
)

_Segments = list[tuple[int, int, int, float]]  # each pass through a model: its arc, the model, its frames and score


class _Found(NamedTuple):
    """The best path, as a Hypothesis takes it, and the lattice."""

    steps: Floats
    complete: bool
    active: float
    arcs: list[tuple[int, int, int, int, int, float, float]]  # rows of _ARC
    segments: _Segments


class _Predecessor(NamedTuple):
    """The best way from the end of one word, or from the graph's start, to a lattice node."""

    arc: int  # the incoming arc by which it leaves that graph node
    tail: int  # what follows
    t: int  # when


@hot
def _best_time(left: Departures, source: int, tails: Tails, tail: int) -> int:
    """When it is best to leave the graph node `source` for a tail."""
    best, when = LOG_ZERO, -1
    first, end = departures_between(left, source, tails.items[tail]["low"], tails.items[tail]["high"])
    for r in range(first, end):
        whole = left.score[r] + cell_at(tails, tail, left.time[r])[0]
        if whole > best:
            best, when = whole, left.time[r]
    return when


@inner
def _predecessors(
    trellis: TreeTrellis, tails: Tails, node: int, t: int, most: int, floor: float
) -> tuple[Tails, list[_Predecessor]]:
    """The `most` best different words before the graph node `node` at time t, by which it is reached with `floor`.

    The storage of `tails` is used again.
    """
    incoming, left = trellis.incoming, trellis.left
    model, variant = trellis.space.graph.model, trellis.space.graph.variant
    tails = planted(trellis, tails, node, t, floor)
    newest = {signed(-1): signed(-1)}  # the last tail that starts with each node
    found = [_Predecessor(node, node, node) for _ in range(0)]
    while len(found) < most:
        parent, arc = most_promising(tails)
        if parent < 0:
            break
        source = incoming.source[arc]
        rival = newest[source] if model[source] < 0 and source in newest else -1
        if source == 0 or variant[source] >= 0:
            if rival < 0:
                newest[source] = parent
                found.append(_Predecessor(arc, parent, _best_time(left, source, tails, parent)))
            continue
        head = extend(trellis, tails, parent, arc, rival, floor)
        if head.low <= head.high:
            newest[source] = n_tails(tails)
            if not has_room(incoming, tails, head):
                tails = enlarged(incoming, tails, head)
            add_tail(trellis, tails, head, floor)
    return tails, found


@inner
def _follow(
    model: Ints, incoming: Incoming, tails: Tails, way: _Predecessor, arc: int, segments: _Segments
) -> tuple[float, float]:
    """The acoustic and LM scores of a way. Unless `arc` is -1, its models join `segments`; `model` is (nodes,)."""
    index, t = way.tail, way.t
    acoustic, language = 0.0, incoming.language[way.arc]
    while tails.items[index]["parent"] >= 0:
        tail = tails.items[index]
        whole, until = cell_at(tails, index, t)
        own = whole - cell_at(tails, tail["parent"], until)[0] - incoming.score[tail["arc"]]
        if model[tail["node"]] >= 0:
            acoustic += own
            if arc >= 0:
                segments.append((arc, model[tail["node"]], until - t, own))
        language += incoming.language[tail["arc"]]
        index, t = tail["parent"], until
    return acoustic, language


@kernel
def _search(task: Task, incoming: Incoming, most: int, widest: float, partial: bool, models: bool) -> _Found:
    """Search the task's one utterance, and grow its lattice backwards from the end of the best path."""
    graph, n_frames = task.graph, len(task.frames)
    space = Space(graph, task.topology, new_emissions(task.mixtures, n_frames, n_frames))
    set_frames(space.emissions, task.frames)
    forward = viterbi(space, task.settings, task.beams, n_frames, new_records(signed(2**14)))
    records, complete = forward.records, forward.last >= 0
    last = forward.unfinished if partial and not complete else forward.last
    found = _Found(
        steps=trace(graph, records, last),
        complete=complete,
        active=forward.active,
        arcs=[(last, last, last, last, last, 0.0, 0.0) for _ in range(0)],
        segments=[(last, last, last, 0.0) for _ in range(0)],
    )
    while not complete and last >= 0 and graph.variant[records.node[last]] < 0:
        last = signed(records.previous[last])
    if last >= 0:
        trellis = new_tree_trellis(space, incoming, forward)
        floor = records.score[last] - min(forward.beam, widest)
        _grow(trellis, signed(records.node[last]), signed(records.time[last]), most, floor, models, found)
    return found


@inner
def _grow(trellis: TreeTrellis, node: int, t: int, most: int, floor: float, models: bool, found: _Found) -> None:
    """Fill in the arcs on paths that score `floor` and end in the graph node `node` at time t, lattice node 0.

    With `models`, the segments are filled in too.
    """
    graph, incoming = trellis.space.graph, trellis.incoming
    n_nodes, tails = len(graph.model), new_tails()
    # Keys rise along every arc, so with the highest taken first a node's best way on is known when it is reached.
    agenda, number = [-(t * n_nodes + node)], {t * n_nodes + node: signed(0)}
    onward = [0.0]  # for each lattice node, the best score from there to the end
    while agenda:
        key = -heapq.heappop(agenda)
        t, node = divmod(key, n_nodes)
        target = number[key]
        rest = onward[target] + graph.score[node]
        tails, ways = _predecessors(trellis, tails, node, t, most, floor - rest - _ROUNDING)
        for way in ways:
            key = way.t * n_nodes + incoming.source[way.arc]
            if key not in number:
                number[key] = len(onward)
                onward.append(LOG_ZERO)
                heapq.heappush(agenda, -key)
            source = number[key]
            through = incoming.score[way.arc] + cell_at(tails, way.tail, way.t)[0]
            onward[source] = max(onward[source], through + rest)
            arc = len(found.arcs) if models else -1
            acoustic, language = _follow(graph.model, incoming, tails, way, arc, found.segments)
            found.arcs.append((source, target, way.t, t, graph.variant[node], acoustic, language))


class LatticeMaker:
    """Makes lattices in which a word has at most `tokens` predecessors (HVite's -n).

    With `models`, each arc lists its models. The decoder's beam also bounds the lattice: every arc lies on
    a path that is within it of the best.
    """

    def __init__(self, decoder: Decoder, tokens: int, models: bool = False) -> None:
        self.decoder = decoder
        self.tokens = tokens
        self.models = models
        self.incoming = incoming_arcs(decoder.graph)
        lexicon = decoder.lexicon
        self.words = list(lexicon.of_word)
        counts = [len(variants) for variants in lexicon.of_word.values()]
        # Each table ends with the entry for an arc with no word, whose variant is -1.
        self.word_of = np.append(np.repeat(np.arange(len(counts)), counts), NO_WORD)
        self.number_of = np.array([*(variant.number for variant in lexicon.variants), NO_VARIANT])
        self.log_probability = np.append(lexicon.log_probability, 0.0)

    def search(self, frames: Floats, period: int) -> tuple[Hypothesis, Lattice] | None:
        """The best path and the lattice, or None if there is no path. `period` is that of the frames, in 100 ns.

        If the path is partial, the lattice ends with its last whole word.
        """
        decoder = self.decoder
        task = decoder.task(frames, np.array([0, len(frames)]), keep_all=True)
        with task.shown():
            found = _search(
                task, self.incoming, self.tokens, WIDEST, partial=decoder.limits.partial, models=self.models
            )
        if not len(found.steps):
            return None
        best = Hypothesis(found.steps, decoder.lexicon, found.complete, found.active)
        return best, self._lattice(found, period * 1e-7)

    def _lattice(self, found: _Found, frame_seconds: float) -> Lattice:
        arcs = np.array(found.arcs, _ARC)
        times = np.zeros(arcs["source"].max(initial=0) + 1)
        times[arcs["source"]] = arcs["start"] * frame_seconds
        times[arcs["target"]] = arcs["end"] * frame_seconds
        weights = self.decoder.weights
        return Lattice(
            words=self.words,
            times=times,
            source=arcs["source"].astype(np.int32),
            target=arcs["target"].astype(np.int32),
            word=self.word_of[arcs["variant"]].astype(np.int32),
            variant=self.number_of[arcs["variant"]].astype(np.int32),
            acoustic=arcs["acoustic"].copy(),
            language=arcs["language"].copy(),
            pronunciation=self.log_probability[arcs["variant"]],
            alignment=self._alignments(found, frame_seconds) if self.models else None,
            header=LatticeHeader(
                lm_scale=weights.grammar_scale,
                penalty=weights.penalty,
                pronunciation_scale=weights.pronunciation_scale,
            ),
        )

    def _alignments(self, found: _Found, frame_seconds: float) -> list[str]:
        names = self.decoder.lexicon.model_names
        of_arc: list[list[tuple[str, float, float]]] = [[] for _ in found.arcs]
        for arc, model, n_frames, score in found.segments:
            of_arc[arc].append((names[model], n_frames * frame_seconds, score))
        return [alignment_text(segments) for segments in of_arc]
