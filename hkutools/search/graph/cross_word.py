"""Expands a word network into a search graph of cross-word context-dependent models.

Where two words meet, a path has a pair of contexts: the last phone before the boundary and the first after it.
A pronunciation gets an entry for each left context that can reach it, and an exit for each right context that can
follow. Contexts that lead to the same physical models share their nodes. A null node, or a word with only
context-free phones, must hand both contexts on, and so it has a copy for each pair.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.lexicon.dictionary import Pronunciation
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.triphones import triphone_name
from hkutools.runtime.compiled.jit import inner, kernel, signed
from hkutools.search.contexts import FREE, NO_CONTEXT
from hkutools.search.graph.cross_word_models import (
    GraphBuilder,
    PhoneStrings,
    add_arc,
    add_copy,
    add_node,
    add_word,
    new_builder,
)
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.word_internal import MAX_NODES, UnsortedGraph

MAX_ARCS = 30_000_000
_NONE = -1  # marks a unit that gives its neighbours no context of its own


class _Network(NamedTuple):
    """A word network as arrays. A unit is one pronunciation at one node of the network, or a null node."""

    unit_start: Ints  # (nodes + 1,) offsets into `variant`
    variant: Ints  # (units,) index in the lexicon, or -1 for a null node
    source: Ints  # (arcs,)
    target: Ints  # (arcs,)
    score: Floats  # (arcs,)
    start: int
    end: int


class _ContextSets(NamedTuple):
    """The left or the right phone contexts: the one that each unit gives its neighbour, and those at each node."""

    own: Ints  # (units,) the context that each unit gives its neighbour, or _NONE
    rank: Ints  # (nodes, contexts) a context's place among those that reach the node, or -1
    start: Ints  # (nodes + 1,) offsets into `reaching`
    reaching: Ints


def expand(network: WordNetwork, lexicon: Lexicon) -> UnsortedGraph:
    """The graph of a network, for a lexicon that is `cross_word`. All missing models are reported at once."""
    expanded, missing = _try_expand(network, lexicon)
    if missing:
        raise lexicon.missing_error(missing)
    if len(expanded.model) > MAX_NODES or len(expanded.source) > MAX_ARCS:
        raise HkuError(
            f"across words, the network expands to over {MAX_NODES:,} models and words or {MAX_ARCS:,} arcs;"
            " simplify it, or use lm-decode",
            network.path,
        )
    return expanded


def check_models(networks: Iterable[WordNetwork], lexicon: Lexicon) -> None:
    """Report together every model that any of the networks needs and the model list lacks."""
    missing: dict[str, Pronunciation] = {}
    for network in networks:
        missing |= _try_expand(network, lexicon)[1]
    if missing:
        raise lexicon.missing_error(missing)


def _try_expand(network: WordNetwork, lexicon: Lexicon) -> tuple[UnsortedGraph, dict[str, Pronunciation]]:
    """The graph, and the models that it lacks, each with a pronunciation that needs it."""
    table = lexicon.contexts.table
    assert table is not None
    units = [(-1,) if word is None else lexicon.of_word[word] for word in network.words]
    unit_start = np.cumsum([0, *map(len, units)], dtype=np.int64)
    variant = np.array([index for indices in units for index in indices], np.int64)
    source, target, score = network.arc_arrays()
    arrays = _Network(
        unit_start=unit_start,
        variant=variant,
        source=source.astype(np.int64),
        target=target.astype(np.int64),
        score=score.astype(np.float64),
        start=int(network.start),
        end=int(network.end),
    )
    expanded, missing = _expand(arrays, PhoneStrings(*lexicon.phone_strings, table), MAX_NODES, MAX_ARCS)
    contexts, phones = lexicon.contexts.names, lexicon.contexts.phones
    return expanded, {
        triphone_name(contexts[left], phones[phone], contexts[right]): lexicon.variants[index].pronunciation
        for index, left, phone, right in missing.reshape(-1, 4).tolist()
    }


@kernel
def _expand(network: _Network, strings: PhoneStrings, max_nodes: int, max_arcs: int) -> tuple[UnsortedGraph, Ints]:
    """The graph, which is unfinished if it passes either limit, and `GraphBuilder.missing` (missing models * 4,)."""
    last, first = _edge_contexts(network.variant, strings)
    size = strings.table.n_contexts
    left = _propagate_contexts(network.unit_start, last, network.source, network.target, network.start, size)
    right = _propagate_contexts(network.unit_start, first, network.target, network.source, network.end, size)
    builder = new_builder()
    start = add_node(builder, signed(-1), signed(-1), signed(-1))
    end = add_node(builder, signed(-1), signed(-1), signed(-1))
    entry_start = np.zeros(len(network.variant) + 1, np.int64)
    exit_start = np.zeros(len(network.variant) + 1, np.int64)
    for node in range(len(network.unit_start) - 1):
        lefts = left.reaching[left.start[node] : left.start[node + 1]]
        rights = right.reaching[right.start[node] : right.start[node + 1]]
        for unit in range(network.unit_start[node], network.unit_start[node + 1]):
            if len(builder.model) > max_nodes:
                break
            if left.own[unit] == _NONE:
                for _ in range(len(lefts) * len(rights)):
                    add_copy(builder, strings, network.variant[unit])
            else:
                add_word(builder, strings, network.variant[unit], lefts, rights)
            entry_start[unit + 1] = len(builder.entries)
            exit_start[unit + 1] = len(builder.exits)
            if node == network.start:
                for port in range(entry_start[unit], entry_start[unit + 1]):
                    add_arc(builder, start, builder.entries[port], 0.0)
            if node == network.end:
                for port in range(exit_start[unit], exit_start[unit + 1]):
                    add_arc(builder, builder.exits[port], end, 0.0)
    for arc in range(len(network.source)):
        if len(builder.model) <= max_nodes and len(builder.source) <= max_arcs:
            _join(builder, network, arc, (left, right), (entry_start, exit_start))
    expanded = UnsortedGraph(
        np.array(builder.model),
        np.array(builder.variant),
        np.array(builder.source),
        np.array(builder.target),
        np.array(builder.arc_score),
        start,
        end,
    )
    return expanded, np.array(builder.missing)


@inner
def _edge_contexts(variants: Ints, strings: PhoneStrings) -> tuple[Ints, Ints]:
    """The context (units,) that each unit gives the word after it, and the one that it gives the word before it."""
    last = np.full(len(variants), _NONE)
    first = np.full(len(variants), _NONE)
    for unit in range(len(variants)):
        if variants[unit] < 0:
            continue
        for phone in strings.phones[strings.start[variants[unit]] : strings.start[variants[unit] + 1]]:
            if strings.table.as_left[phone] != FREE:
                last[unit] = strings.table.as_left[phone]
                if first[unit] == _NONE:
                    first[unit] = strings.table.as_right[phone]
    return last, first


@inner
def _propagate_contexts(
    unit_start: Ints, own: Ints, source: Ints, target: Ints, origin: int, size: int
) -> _ContextSets:
    """Carry the units' `own` contexts (units,) along the arcs (arcs,), and on through units that have none."""
    nodes = len(unit_start) - 1
    # The arcs that leave each node, as linked lists.
    first_arc = np.full(nodes, -1)
    next_arc = np.empty(len(source), np.int64)
    for arc in range(len(source)):
        next_arc[arc] = first_arc[source[arc]]
        first_arc[source[arc]] = arc
    passes = np.zeros(nodes, np.bool_)
    leaving = [(origin, signed(NO_CONTEXT)) for _ in range(0)]
    for node in range(nodes):
        for unit in range(unit_start[node], unit_start[node + 1]):
            if own[unit] == _NONE:
                passes[node] = True
            else:
                leaving.append((node, own[unit]))
    reached = np.zeros((nodes, size), np.bool_)
    reached[origin, NO_CONTEXT] = True
    if passes[origin]:
        leaving.append((origin, signed(NO_CONTEXT)))
    while leaving:
        node, context = leaving.pop()
        arc = first_arc[node]
        while arc >= 0:
            if passes[target[arc]] and not reached[target[arc], context]:
                leaving.append((target[arc], context))
            reached[target[arc], context] = True
            arc = next_arc[arc]
    return _ranked(own, reached)


@inner
def _ranked(own: Ints, reached: Bools) -> _ContextSets:
    """List the contexts that `reached` (nodes, contexts) marks."""
    nodes, size = reached.shape
    rank = np.full((nodes, size), -1, np.int32)
    start = np.zeros(nodes + 1, np.int64)
    reaching = [signed(0) for _ in range(0)]
    for node in range(nodes):
        for context in range(size):
            if reached[node, context]:
                rank[node, context] = len(reaching) - start[node]
                reaching.append(context)
        start[node + 1] = len(reaching)
    return _ContextSets(own, rank, start, np.array(reaching))


@inner
def _join(
    builder: GraphBuilder,
    network: _Network,
    arc: int,
    sides: tuple[_ContextSets, _ContextSets],
    ports: tuple[Ints, Ints],
) -> None:
    """Join the exits at one end of a network's arc to the entries at the other, for every pair of contexts.

    `ports` holds each unit's offsets (units + 1,) into the builder's entries and into its exits.
    """
    left, right = sides
    entry_start, exit_start = ports
    source, target = network.source[arc], network.target[arc]
    for before in range(network.unit_start[source], network.unit_start[source + 1]):
        lefts = _contexts_shown(left, source, before)
        for after in range(network.unit_start[target], network.unit_start[target + 1]):
            for on_left in lefts:
                for on_right in _contexts_shown(right, target, after):
                    way_out = right.rank[source, on_right]
                    if left.own[before] == _NONE:
                        way_out += left.rank[source, on_left] * (right.start[source + 1] - right.start[source])
                    way_in = left.rank[target, on_left]
                    if left.own[after] == _NONE:
                        way_in = way_in * (right.start[target + 1] - right.start[target]) + right.rank[target, on_right]
                    exit_node = builder.exits[exit_start[before] + way_out]
                    add_arc(builder, exit_node, builder.entries[entry_start[after] + way_in], network.score[arc])


@inner
def _contexts_shown(side: _ContextSets, node: int, unit: int) -> Ints:
    """The contexts that a unit shows to its neighbour: its own, or else all that reach its node."""
    if side.own[unit] == _NONE:
        return side.reaching[side.start[node] : side.start[node + 1]]
    return side.own[unit : unit + 1]
