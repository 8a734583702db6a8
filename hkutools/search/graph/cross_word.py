"""A word network expanded into models whose contexts reach across the ends of words.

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
from hkutools.search.graph.cross_word_models import Draft, Spelt, add_arc, add_copy, add_node, add_word, new_draft
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.word_internal import MOST_NODES, Unsorted

MOST_ARCS = 30_000_000
_NONE = -1  # in place of a context, for a unit that has none of its own


class _Network(NamedTuple):
    """A unit is one pronunciation at one node of the network, or a null node."""

    unit_start: Ints  # (nodes + 1,) offsets into `variant`
    variant: Ints  # (units,) index in the lexicon, or -1 for a null node
    source: Ints  # (arcs,)
    target: Ints  # (arcs,)
    score: Floats  # (arcs,)
    start: int
    end: int


class _Sides(NamedTuple):
    """One direction's contexts: what each unit is to its neighbour, and which ones reach each node."""

    own: Ints  # (units,) or _NONE
    rank: Ints  # (nodes, contexts) a context's place among those that reach the node, or -1
    start: Ints  # (nodes + 1,) offsets into `reaching`
    reaching: Ints


def expand(network: WordNetwork, lexicon: Lexicon) -> Unsorted:
    """The graph of a network, for a lexicon that is `cross_word`. All missing models are reported at once."""
    expanded, missing = _attempt(network, lexicon)
    if missing:
        raise lexicon.missing_error(missing)
    if len(expanded.model) > MOST_NODES or len(expanded.source) > MOST_ARCS:
        raise HkuError(
            f"across words, the network expands to over {MOST_NODES:,} models and words or {MOST_ARCS:,} arcs;"
            " simplify it, or use lm-decode",
            network.path,
        )
    return expanded


def check_models(networks: Iterable[WordNetwork], lexicon: Lexicon) -> None:
    """Report together every model that any of the networks needs and the model list lacks."""
    missing: dict[str, Pronunciation] = {}
    for network in networks:
        missing |= _attempt(network, lexicon)[1]
    if missing:
        raise lexicon.missing_error(missing)


def _attempt(network: WordNetwork, lexicon: Lexicon) -> tuple[Unsorted, dict[str, Pronunciation]]:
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
    expanded, missing = _expand(arrays, Spelt(*lexicon.spellings, table), MOST_NODES, MOST_ARCS)
    contexts, phones = lexicon.contexts.names, lexicon.contexts.phones
    return expanded, {
        triphone_name(contexts[left], phones[phone], contexts[right]): lexicon.variants[index].pronunciation
        for index, left, phone, right in missing.reshape(-1, 4).tolist()
    }


@kernel
def _expand(network: _Network, spelt: Spelt, most_nodes: int, most_arcs: int) -> tuple[Unsorted, Ints]:
    """The graph, which is unfinished if it passes either limit, and `Draft.missing` (missing models * 4,)."""
    last, first = _edge_contexts(network.variant, spelt)
    size = spelt.table.n_contexts
    left = _spread(network.unit_start, last, network.source, network.target, network.start, size)
    right = _spread(network.unit_start, first, network.target, network.source, network.end, size)
    draft = new_draft()
    start = add_node(draft, signed(-1), signed(-1), signed(-1))
    end = add_node(draft, signed(-1), signed(-1), signed(-1))
    entry_start = np.zeros(len(network.variant) + 1, np.int64)
    exit_start = np.zeros(len(network.variant) + 1, np.int64)
    for node in range(len(network.unit_start) - 1):
        lefts = left.reaching[left.start[node] : left.start[node + 1]]
        rights = right.reaching[right.start[node] : right.start[node + 1]]
        for unit in range(network.unit_start[node], network.unit_start[node + 1]):
            if len(draft.model) > most_nodes:
                break
            if left.own[unit] == _NONE:
                for _ in range(len(lefts) * len(rights)):
                    add_copy(draft, spelt, network.variant[unit])
            else:
                add_word(draft, spelt, network.variant[unit], lefts, rights)
            entry_start[unit + 1] = len(draft.entries)
            exit_start[unit + 1] = len(draft.exits)
            if node == network.start:
                for port in range(entry_start[unit], entry_start[unit + 1]):
                    add_arc(draft, start, draft.entries[port], 0.0)
            if node == network.end:
                for port in range(exit_start[unit], exit_start[unit + 1]):
                    add_arc(draft, draft.exits[port], end, 0.0)
    for arc in range(len(network.source)):
        if len(draft.model) <= most_nodes and len(draft.source) <= most_arcs:
            _join(draft, network, arc, (left, right), (entry_start, exit_start))
    expanded = Unsorted(
        np.array(draft.model),
        np.array(draft.variant),
        np.array(draft.source),
        np.array(draft.target),
        np.array(draft.arc_score),
        start,
        end,
    )
    return expanded, np.array(draft.missing)


@inner
def _edge_contexts(variants: Ints, spelt: Spelt) -> tuple[Ints, Ints]:
    """(units,) each: the context that a unit is for the word after it, and for the word before it."""
    last = np.full(len(variants), _NONE)
    first = np.full(len(variants), _NONE)
    for unit in range(len(variants)):
        if variants[unit] < 0:
            continue
        for phone in spelt.phones[spelt.start[variants[unit]] : spelt.start[variants[unit] + 1]]:
            if spelt.table.as_left[phone] != FREE:
                last[unit] = spelt.table.as_left[phone]
                if first[unit] == _NONE:
                    first[unit] = spelt.table.as_right[phone]
    return last, first


@inner
def _spread(unit_start: Ints, own: Ints, source: Ints, target: Ints, origin: int, size: int) -> _Sides:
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
def _ranked(own: Ints, reached: Bools) -> _Sides:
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
    return _Sides(own, rank, start, np.array(reaching))


@inner
def _join(draft: Draft, network: _Network, arc: int, sides: tuple[_Sides, _Sides], ports: tuple[Ints, Ints]) -> None:
    """Join the exits at one end of a network's arc to the entries at the other, for every pair of contexts.

    `ports` holds each unit's offsets (units + 1,) into the draft's entries and into its exits.
    """
    left, right = sides
    entry_start, exit_start = ports
    source, target = network.source[arc], network.target[arc]
    for before in range(network.unit_start[source], network.unit_start[source + 1]):
        lefts = _offered(left, source, before)
        for after in range(network.unit_start[target], network.unit_start[target + 1]):
            for on_left in lefts:
                for on_right in _offered(right, target, after):
                    way_out = right.rank[source, on_right]
                    if left.own[before] == _NONE:
                        way_out += left.rank[source, on_left] * (right.start[source + 1] - right.start[source])
                    way_in = left.rank[target, on_left]
                    if left.own[after] == _NONE:
                        way_in = way_in * (right.start[target + 1] - right.start[target]) + right.rank[target, on_right]
                    exit_node = draft.exits[exit_start[before] + way_out]
                    add_arc(draft, exit_node, draft.entries[entry_start[after] + way_in], network.score[arc])


@inner
def _offered(side: _Sides, node: int, unit: int) -> Ints:
    """The contexts that a unit shows to its neighbour: its own, or else all that reach its node."""
    if side.own[unit] == _NONE:
        return side.reaching[side.start[node] : side.start[node + 1]]
    return side.own[unit : unit + 1]
