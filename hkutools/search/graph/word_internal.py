"""Expands a word network into a search graph of word-internal models, which do not depend on neighbouring words."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.slf.networks import WordNetwork
from hkutools.runtime.compiled.jit import hot, kernel, signed
from hkutools.search.graph.lexicon import Lexicon

MAX_NODES = 5_000_000


class UnsortedGraph(NamedTuple):
    """A graph's nodes and arcs in any order. No arc enters `start` or leaves `end`, and both are null nodes."""

    model: Ints  # (nodes,) index in the HMM set, or -1
    variant: Ints  # (nodes,) a word-end node's pronunciation, as an index in the lexicon; otherwise -1
    source: Ints  # (arcs,)
    target: Ints  # (arcs,)
    language: Floats  # (arcs,) not scaled
    start: int
    end: int


class _Words(NamedTuple):
    """The network's nodes as runs of the lexicon's variants."""

    first: Ints  # (words,) the first variant
    stop: Ints  # (words,) the one after the last; a null node has none
    model_start: Ints  # (variants + 1,) offsets into `models`
    models: Ints


class _Links(NamedTuple):
    """The network's arcs, each (arcs,), and its ends."""

    source: Ints
    target: Ints
    language: Floats
    start: int
    end: int


def expand_words(network: WordNetwork, lexicon: Lexicon) -> UnsortedGraph:
    """Expand each word into its pronunciations in parallel, each as a chain of its models and a word-end node."""
    variants = [range(0) if word is None else lexicon.of_word[word] for word in network.words]
    first = np.array([each.start for each in variants], np.int64)
    stop = np.array([each.stop for each in variants], np.int64)
    words = _Words(first, stop, lexicon.model_start, lexicon.models)
    n_nodes, n_arcs = _sizes(words)
    if n_nodes > MAX_NODES:
        raise HkuError(f"the network expands to over {MAX_NODES:,} models and words; simplify it", network.path)
    source, target, language = network.arc_arrays()
    links = _Links(
        source=np.require(source, np.int32, ["C", "W"]),
        target=np.require(target, np.int32, ["C", "W"]),
        language=np.require(language, np.float64, ["C", "W"]),
        start=int(network.start),
        end=int(network.end),
    )
    return _expand(words, links, n_nodes, n_arcs + len(source))


@kernel
def _sizes(words: _Words) -> tuple[int, int]:
    """The number of nodes, and that of the arcs that are not the network's own."""
    n_nodes = n_arcs = 2  # the graph's start and end
    for w in range(len(words.first)):
        n_variants = words.stop[w] - words.first[w]
        n_models = words.model_start[words.stop[w]] - words.model_start[words.first[w]]
        n_nodes += n_models + n_variants + (n_variants != 1) + (n_variants > 1)
        n_arcs += n_models + 2 * n_variants * (n_variants > 1)
    return n_nodes, n_arcs


@hot
def _link(graph: UnsortedGraph, arc: int, source: int, target: int) -> int:
    """Set one arc's ends, and return the index of the next arc."""
    graph.source[arc], graph.target[arc] = source, target
    return arc + 1


@hot
def _add_word(graph: UnsortedGraph, words: _Words, w: int, node: int, arc: int) -> tuple[int, int]:
    """Lay word w out from this node and this arc on. It is entered at its first node and left at its last.

    Returns the next free node and arc.
    """
    first, stop = words.first[w], words.stop[w]
    if first == stop:
        return node + 1, arc
    forks = stop - first > 1
    fork = node
    join = fork + 1 + words.model_start[stop] - words.model_start[first] + stop - first
    node += forks
    for variant in range(first, stop):
        if forks:
            arc = _link(graph, arc, fork, node)
        for i in range(words.model_start[variant], words.model_start[variant + 1]):
            graph.model[node] = words.models[i]
            arc = _link(graph, arc, node, node + 1)
            node += 1
        graph.variant[node] = variant
        if forks:
            arc = _link(graph, arc, node, join)
        node += 1
    return node + forks, arc


@kernel
def _expand(words: _Words, links: _Links, n_nodes: int, n_arcs: int) -> UnsortedGraph:
    """The graph of (n_nodes,) nodes and (n_arcs,) arcs."""
    graph = UnsortedGraph(
        model=np.full(n_nodes, -1),
        variant=np.full(n_nodes, -1),
        source=np.empty(n_arcs, np.int64),
        target=np.empty(n_arcs, np.int64),
        language=np.zeros(n_arcs),
        start=signed(0),
        end=n_nodes - 1,
    )
    first_node = np.empty(len(words.first) + 1, np.int64)
    first_node[0], arc = 1, signed(0)
    for w in range(len(words.first)):
        first_node[w + 1], arc = _add_word(graph, words, w, first_node[w], arc)
    for i in range(len(links.source)):
        graph.language[arc] = links.language[i]
        arc = _link(graph, arc, first_node[links.source[i] + 1] - 1, first_node[links.target[i]])
    arc = _link(graph, arc, graph.start, first_node[links.start])
    _link(graph, arc, first_node[links.end + 1] - 1, graph.end)
    return graph
