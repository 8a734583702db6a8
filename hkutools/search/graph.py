"""A word network expanded into models, as the arrays that Viterbi and N-best read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.simd import QUAD
from hkutools.errors import HkuError
from hkutools.formats.slf import WordNetwork
from hkutools.search.lexicon import Lexicon
from hkutools.search.topology import LOG_TINY, Topology

MOST_NODES = 5_000_000


@dataclass(frozen=True)
class Weights:
    """HVite's -s, -p and -r."""

    grammar_scale: float = 1.0
    penalty: float = 0.0
    pronunciation_scale: float = 1.0


class Graph(NamedTuple):
    """Each node is a model, the end of a word, or neither. Paths run from node 0 to `end`.

    An arc into a node that can be left without taking a frame always leads to a higher number.
    """

    end: int
    model: Ints  # (nodes,) index in the HMM set, or -1
    emitting: Ints  # the nodes that are models
    variant: Ints  # (nodes,) at the end of a word its index in the lexicon, else -1
    score: Floats  # (nodes,) at the end of a word its penalty and pronunciation score
    token: Ints  # (nodes + 1,) offsets of each node's states, which are padded to whole quads
    arc_start: Ints  # (nodes + 1,) offsets into the next two
    arc_to: Ints
    arc_score: Floats


def transcript_network(words: Sequence[str]) -> WordNetwork:
    """The network that accepts just this string."""
    return WordNetwork([None, *words], [(i, i + 1, 0.0) for i in range(len(words))], 0, len(words), "", [])


def build_graph(network: WordNetwork, lexicon: Lexicon, topology: Topology, weights: Weights) -> Graph:
    nodes: list[tuple[int, int, float]] = []
    arcs: list[list[tuple[int, float]]] = []

    def add(model: int = -1, variant: int = -1, score: float = 0.0, after: int | None = None) -> int:
        if after is not None:
            arcs[after].append((len(nodes), 0.0))
        nodes.append((model, variant, score))
        arcs.append([])
        return len(nodes) - 1

    start = add()
    spans = []
    for word in network.words:
        variants = lexicon.of_word[word] if word is not None else range(0)
        first = len(nodes)
        fork = add() if len(variants) != 1 else None
        ends = []
        for index in variants:
            variant, last = lexicon.variants[index], fork
            for model in variant.models:
                last = add(model, after=last)
            likelihood = math.log(max(variant.pronunciation.probability, 1e-300))
            ends.append(add(-1, index, weights.penalty + weights.pronunciation_scale * likelihood, last))
        if len(ends) > 1:
            join = add()
            for node in ends:
                arcs[node].append((join, 0.0))
        spans.append((first, len(nodes) - 1))
        if len(nodes) > MOST_NODES:
            raise HkuError(f"the network expands to over {MOST_NODES:,} models and words; simplify it", network.path)
    for source, target, score in network.arcs:
        arcs[spans[source][1]].append((spans[target][0], weights.grammar_scale * score))
    arcs[start].append((spans[network.start][0], 0.0))
    end = add(after=spans[network.end][1])

    models = np.array([model for model, _, _ in nodes], np.int64)
    instant = ((models < 0) | (topology.tee[models] > LOG_TINY)).tolist()
    order = _instant_order(arcs, instant)
    if len(order) < len(nodes):
        stuck = set(range(len(nodes))).difference(order)
        words = (network.words[n] or "!NULL" for n, (_, last) in enumerate(spans) if last in stuck)
        raise HkuError(
            f"a loop can be gone round without taking a frame, near {', '.join(list(dict.fromkeys(words))[:5])};"
            " every loop needs a word with a model that cannot be skipped",
            network.path,
        )
    place = {node: rank for rank, node in enumerate(order)}
    models = models[order]
    states = np.where(models < 0, 0, topology.first[models + 1] - topology.first[models])
    return Graph(
        place[end],
        models,
        np.flatnonzero(models >= 0).astype(np.uint32),
        np.array([nodes[node][1] for node in order], np.int64),
        np.array([nodes[node][2] for node in order], np.float64),
        np.concatenate([[0], np.cumsum(-(-states // QUAD) * QUAD)]),
        np.cumsum([0] + [len(arcs[node]) for node in order], dtype=np.int64),
        np.array([place[target] for node in order for target, _ in arcs[node]], np.uint32),
        np.array([score for node in order for _, score in arcs[node]], np.float64),
    )


def _instant_order(arcs: list[list[tuple[int, float]]], instant: list[bool]) -> list[int]:
    """Sort the nodes by the arcs into `instant` ones. Those on or behind a loop are left out."""
    waiting = [0] * len(arcs)
    for leaving in arcs:
        for target, _ in leaving:
            waiting[target] += instant[target]
    order = [node for node, count in enumerate(waiting) if count == 0]
    for node in order:
        for target, _ in arcs[node]:
            if instant[target]:
                waiting[target] -= 1
                if waiting[target] == 0:
                    order.append(target)
    return order
