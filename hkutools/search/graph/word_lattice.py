"""Word lattices from the Viterbi search.

A lattice node is the end of a word at a time. Its arcs come from the few best words that can go before
it, each with its best boundary: the word-pair lattice of Ortmanns, Ney and Aubert (1997). HVite gets
close to it by passing several tokens. Here each node is searched backwards exactly (see tree_trellis.py).
"""

import heapq
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.slf.lattice import NO_VARIANT, NO_WORD, Lattice, LatticeHeader, alignment_text
from hkutools.model.scorer import new_emissions, set_frames
from hkutools.runtime.compiled.jit import hot, inner, kernel, signed
from hkutools.search.graph.batch import SearchBatch
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.hypothesis import Hypothesis, trace_back
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.tokens import SearchSpace
from hkutools.search.graph.traceback import new_traceback
from hkutools.search.graph.tree_trellis import (
    ExitsByNode,
    IncomingArcs,
    Suffixes,
    TreeTrellis,
    add_suffix,
    cell_at,
    enlarged,
    exits_between,
    extend,
    has_room,
    incoming_arcs,
    n_suffixes,
    new_suffixes,
    new_tree_trellis,
    pop_best,
    start_from,
)
from hkutools.search.graph.viterbi import viterbi
from hkutools.search.options import SearchOptions
from hkutools.search.topology import LOG_ZERO

WIDEST_BEAM = 1000.0  # however wide the beam, no arc is kept whose best path is this far below the best of all
_ROUNDING = 1e-6  # forward and backward sums differ by less than this

_ARC = np.dtype(
    [
        ("source", np.int64),  # the lattice node that the arc leaves
        ("target", np.int64),
        ("start", np.int64),  # the time of the source node, in frames
        ("end", np.int64),
        ("variant", np.int64),  # the pronunciation's index in the lexicon, or -1
        ("acoustic", np.float64),
        ("language", np.float64),  # not scaled
    ]
)

_Segments = list[tuple[int, int, int, float]]  # each pass through a model: its arc, the model, its frames and score


class _KernelOutput(NamedTuple):
    """The lattice kernel's output: the best path, in the form that `Hypothesis` takes, and the lattice's arcs."""

    steps: Floats
    complete: bool
    active: float
    arcs: list[tuple[int, int, int, int, int, float, float]]  # rows of _ARC
    segments: _Segments


class _Predecessor(NamedTuple):
    """The best path from the end of one word, or from the graph's start, to a lattice node."""

    arc: int  # the incoming arc by which it leaves that graph node
    suffix: int  # the path from there on
    t: int  # the time at which it leaves


@hot
def _best_time(exits: ExitsByNode, source: int, suffixes: Suffixes, suffix: int) -> int:
    """The best time at which to leave the graph node `source` and enter a suffix."""
    best, when = LOG_ZERO, -1
    first, end = exits_between(exits, source, suffixes.items[suffix]["low"], suffixes.items[suffix]["high"])
    for r in range(first, end):
        whole = exits.score[r] + cell_at(suffixes, suffix, exits.time[r])[0]
        if whole > best:
            best, when = whole, exits.time[r]
    return when


@inner
def _predecessors(
    trellis: TreeTrellis, suffixes: Suffixes, node: int, t: int, count: int, floor: float
) -> tuple[Suffixes, list[_Predecessor]]:
    """The `count` best distinct words before graph node `node` at time t, of those that reach it scoring `floor`.

    The storage of `suffixes` is used again.
    """
    incoming, exits = trellis.incoming, trellis.exits
    model, variant = trellis.space.graph.model, trellis.space.graph.variant
    suffixes = start_from(trellis, suffixes, node, t, floor)
    newest = {signed(-1): signed(-1)}  # the last suffix that starts with each node
    found = [_Predecessor(node, node, node) for _ in range(0)]
    while len(found) < count:
        parent, arc = pop_best(suffixes)
        if parent < 0:
            break
        source = incoming.source[arc]
        equivalent = newest[source] if model[source] < 0 and source in newest else -1
        if source == 0 or variant[source] >= 0:
            if equivalent < 0:
                newest[source] = parent
                found.append(_Predecessor(arc, parent, _best_time(exits, source, suffixes, parent)))
            continue
        extension = extend(trellis, suffixes, parent, arc, equivalent, floor)
        if extension.low <= extension.high:
            newest[source] = n_suffixes(suffixes)
            if not has_room(incoming, suffixes, extension):
                suffixes = enlarged(incoming, suffixes, extension)
            add_suffix(trellis, suffixes, extension, floor)
    return suffixes, found


@inner
def _follow(
    model: Ints, incoming: IncomingArcs, suffixes: Suffixes, predecessor: _Predecessor, arc: int, segments: _Segments
) -> tuple[float, float]:
    """The acoustic and LM scores of a predecessor's path. Unless `arc` is -1, its models are added to `segments`."""
    index, t = predecessor.suffix, predecessor.t
    acoustic, language = 0.0, incoming.language[predecessor.arc]
    while suffixes.items[index]["parent"] >= 0:
        suffix = suffixes.items[index]
        whole, until = cell_at(suffixes, index, t)
        own = whole - cell_at(suffixes, suffix["parent"], until)[0] - incoming.score[suffix["arc"]]
        if model[suffix["node"]] >= 0:
            acoustic += own
            if arc >= 0:
                segments.append((arc, model[suffix["node"]], until - t, own))
        language += incoming.language[suffix["arc"]]
        index, t = suffix["parent"], until
    return acoustic, language


@kernel
def _search(
    batch: SearchBatch, incoming: IncomingArcs, count: int, widest: float, partial: bool, models: bool
) -> _KernelOutput:
    """Search the batch's one utterance, and grow its lattice backwards from the end of the best path."""
    graph, n_frames = batch.graph, len(batch.frames)
    space = SearchSpace(graph, batch.topology, new_emissions(batch.mixtures, n_frames, n_frames))
    set_frames(space.emissions, batch.frames)
    forward = viterbi(space, batch.settings, batch.beams, n_frames, new_traceback(signed(2**14)))
    records, complete = forward.records, forward.last >= 0
    last = forward.unfinished if partial and not complete else forward.last
    found = _KernelOutput(
        steps=trace_back(graph, records, last),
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
        _grow(trellis, signed(records.node[last]), signed(records.time[last]), count, floor, models, found)
    return found


@inner
def _grow(
    trellis: TreeTrellis, node: int, t: int, count: int, floor: float, models: bool, found: _KernelOutput
) -> None:
    """Fill in the arcs on paths that score `floor` and end in the graph node `node` at time t, lattice node 0.

    With `models`, the segments are filled in too.
    """
    graph, incoming = trellis.space.graph, trellis.incoming
    n_nodes, suffixes = len(graph.model), new_suffixes()
    # Keys rise along every arc, so with the highest taken first a node's backward score is known when it is reached.
    agenda, number = [-(t * n_nodes + node)], {t * n_nodes + node: signed(0)}
    onward = [0.0]  # for each lattice node, the best score from there to the end
    while agenda:
        key = -heapq.heappop(agenda)
        t, node = divmod(key, n_nodes)
        target = number[key]
        rest = onward[target] + graph.score[node]
        suffixes, predecessors = _predecessors(trellis, suffixes, node, t, count, floor - rest - _ROUNDING)
        for predecessor in predecessors:
            key = predecessor.t * n_nodes + incoming.source[predecessor.arc]
            if key not in number:
                number[key] = len(onward)
                onward.append(LOG_ZERO)
                heapq.heappush(agenda, -key)
            source = number[key]
            through = incoming.score[predecessor.arc] + cell_at(suffixes, predecessor.suffix, predecessor.t)[0]
            onward[source] = max(onward[source], through + rest)
            arc = len(found.arcs) if models else -1
            acoustic, language = _follow(graph.model, incoming, suffixes, predecessor, arc, found.segments)
            found.arcs.append((source, target, predecessor.t, t, graph.variant[node], acoustic, language))


class LatticeMaker:
    """Makes lattices in which a word has at most `predecessors` different words before it.

    With `models`, each arc lists its models. The search's beam also bounds the lattice: every arc lies on
    a path that is within it of the best.
    """

    def __init__(
        self,
        graph: Graph,
        lexicon: Lexicon,
        options: SearchOptions,
        predecessors: int,
        models: bool,
        lm_name: str | None,
    ) -> None:
        self.lexicon = lexicon
        self.partial = bool(options.partial)
        self.header = LatticeHeader(
            lm_name=lm_name,
            lm_scale=options.grammar_scale,
            penalty=options.penalty,
            pronunciation_scale=options.pronunciation_scale,
            dictionary=lexicon.path,
        )
        self.predecessors = predecessors
        self.models = models
        self.incoming = incoming_arcs(graph)
        self.words = list(lexicon.of_word)
        counts = [len(variants) for variants in lexicon.of_word.values()]
        # Each table ends with the entry for an arc with no word, whose variant is -1.
        self.word_of = np.append(np.repeat(np.arange(len(counts)), counts), NO_WORD)
        self.number_of = np.array([*(variant.number for variant in lexicon.variants), NO_VARIANT])
        self.log_probability = np.append(lexicon.log_probability, 0.0)

    def search(self, batch: SearchBatch, period: int) -> tuple[Hypothesis, Lattice] | None:
        """The best path and the lattice of the batch's one utterance, or None if there is no path.

        `period` is the frame shift in 100 ns. If the path is partial, the lattice ends with its last whole word.
        """
        with batch.progress_bar():
            found = _search(
                batch, self.incoming, self.predecessors, WIDEST_BEAM, partial=self.partial, models=self.models
            )
        if not len(found.steps):
            return None
        best = Hypothesis(found.steps, self.lexicon, found.complete, found.active)
        return best, self._lattice(found, period * 1e-7)

    def _lattice(self, found: _KernelOutput, frame_seconds: float) -> Lattice:
        arcs = np.array(found.arcs, _ARC)
        times = np.zeros(arcs["source"].max(initial=0) + 1)
        times[arcs["source"]] = arcs["start"] * frame_seconds
        times[arcs["target"]] = arcs["end"] * frame_seconds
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
            header=self.header,
        )

    def _alignments(self, found: _KernelOutput, frame_seconds: float) -> list[str]:
        names = self.lexicon.model_names
        of_arc: list[list[tuple[str, float, float]]] = [[] for _ in found.arcs]
        for arc, model, n_frames, score in found.segments:
            of_arc[arc].append((names[model], n_frames * frame_seconds, score))
        return [alignment_text(segments) for segments in of_arc]
