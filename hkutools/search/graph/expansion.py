"""The static search graph: a word network expanded into HMMs, as arrays for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.slf.networks import WordNetwork
from hkutools.runtime.compiled.jit import inner, kernel
from hkutools.runtime.compiled.simd import QUAD
from hkutools.search.graph import cross_word
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.word_internal import UnsortedGraph, expand_words
from hkutools.search.grouping import grouped
from hkutools.search.options import SearchOptions
from hkutools.search.topology import LOG_TINY, Topology


class Graph(NamedTuple):
    """A static search graph, whose nodes are HMM instances, word ends and null nodes. Paths run from 0 to `end`.

    An arc into a node that can be left without taking a frame always leads to a higher number.
    """

    end: int
    model: Ints  # (nodes,) index in the HMM set, or -1
    variant: Ints  # (nodes,) a word-end node's pronunciation, as an index in the lexicon; otherwise -1
    score: Floats  # (nodes,) a word-end node's insertion penalty plus pronunciation score
    token: Ints  # (nodes + 1,) offsets of each node's states, which are padded to whole quads
    arc_start: Ints  # (nodes + 1,) offsets into the next three
    arc_to: Ints
    arc_score: Floats
    arc_language: Floats  # the score before scaling


def transcript_network(words: Sequence[str]) -> WordNetwork:
    """The linear word network that accepts just this word string."""
    return WordNetwork([None, *words], [(i, i + 1, 0.0) for i in range(len(words))], 0, len(words), "", [])


def build_graph(network: WordNetwork, lexicon: Lexicon, topology: Topology, options: SearchOptions) -> Graph:
    """Expand each of the network's words into the models of its pronunciations."""
    expand = cross_word.expand if lexicon.cross_word else expand_words
    return assemble(expand(network, lexicon), lexicon, topology, options, network.path)


def assemble(unsorted: UnsortedGraph, lexicon: Lexicon, topology: Topology, options: SearchOptions, path: str) -> Graph:
    """Sort the nodes as the search needs them, and apply the weights. `path` names the network in messages."""
    word_scores = _word_scores(lexicon, options)
    graph, placed = _sorted(unsorted, topology.first, topology.tee, word_scores, float(options.grammar_scale))
    if len(graph.model) < len(placed):
        stuck = unsorted.variant[~placed & (unsorted.variant >= 0)].tolist()
        words = list(dict.fromkeys(lexicon.variants[index].pronunciation.word for index in stuck)) or ["!NULL"]
        raise HkuError(
            f"a loop can be gone round without taking a frame, near {', '.join(words[:5])};"
            " every loop needs a word with a model that cannot be skipped",
            path,
        )
    return graph


def reweighted(graph: Graph, lexicon: Lexicon, options: SearchOptions) -> Graph:
    """The graph with the weights of `options` in place of those that it was built with."""
    score = np.append(_word_scores(lexicon, options), 0.0)[graph.variant]
    return graph._replace(score=score, arc_score=float(options.grammar_scale) * graph.arc_language)


def _word_scores(lexicon: Lexicon, options: SearchOptions) -> Floats:
    return options.penalty + options.pronunciation_scale * lexicon.log_probability


@inner
def _epsilon_order(unsorted: UnsortedGraph, tee: Floats, start: Ints, arcs: Ints) -> Ints:
    """Sort the nodes topologically (Kahn, 1962) by the arcs into non-emitting nodes and tee models.

    `tee` is (models,), and `start` and `arcs` group the arcs by source. Nodes on or behind a loop are left out.
    """
    model = unsorted.model
    waiting = np.zeros(len(model), np.int64)
    for node in unsorted.target:
        waiting[node] += model[node] < 0 or tee[model[node]] > LOG_TINY
    order = np.empty(len(model), np.int64)
    order[0], count = unsorted.start, 1
    for node in range(len(model)):
        if waiting[node] == 0 and node != unsorted.start:
            order[count] = node
            count += 1
    done = 0
    while done < count:
        for a in range(start[order[done]], start[order[done] + 1]):
            target = unsorted.target[arcs[a]]
            waiting[target] -= 1
            if waiting[target] == 0:
                order[count] = target
                count += 1
        done += 1
    return order[:count]


@kernel
def _sorted(
    unsorted: UnsortedGraph, first_state: Ints, tee: Floats, word_scores: Floats, grammar_scale: float
) -> tuple[Graph, Bools]:
    """The sorted graph, and a mask (nodes,) of the given nodes that it has. Only an epsilon cycle leaves any out.

    `first_state` and `tee` are those of the Topology, and `word_scores` is (variants,).
    """
    start, arcs = grouped(unsorted.source, len(unsorted.model))
    order = _epsilon_order(unsorted, tee, start, arcs)
    place, placed = np.zeros(len(unsorted.model), np.int64), np.zeros(len(unsorted.model), np.bool_)
    for rank in range(len(order)):
        place[order[rank]], placed[order[rank]] = rank, True
    graph = Graph(
        end=place[unsorted.end],
        model=np.empty(len(order), np.int64),
        variant=np.empty(len(order), np.int64),
        score=np.empty(len(order)),
        token=np.zeros(len(order) + 1, np.int64),
        arc_start=np.zeros(len(order) + 1, np.int64),
        arc_to=np.empty(len(arcs), np.uint32),
        arc_score=np.empty(len(arcs)),
        arc_language=np.empty(len(arcs)),
    )
    used = 0
    for rank in range(len(order)):
        node = order[rank]
        model, variant = unsorted.model[node], unsorted.variant[node]
        graph.model[rank], graph.variant[rank] = model, variant
        graph.score[rank] = word_scores[variant] if variant >= 0 else 0.0
        n_states = first_state[model + 1] - first_state[model] if model >= 0 else 0
        graph.token[rank + 1] = graph.token[rank] + (n_states + QUAD - 1) // QUAD * QUAD
        for a in range(start[node], start[node + 1]):
            graph.arc_to[used] = place[unsorted.target[arcs[a]]]
            graph.arc_language[used] = unsorted.language[arcs[a]]
            graph.arc_score[used] = grammar_scale * unsorted.language[arcs[a]]
            used += 1
        graph.arc_start[rank + 1] = used
    return graph, placed
