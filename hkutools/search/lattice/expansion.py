"""Lattice expansion, for rescoring with a new n-gram: each node is split into one for each LM state that reaches it."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import HkuError
from hkutools.formats.grammar.network import LOG_ZERO, MAX_ARCS
from hkutools.formats.slf.lattice import Lattice
from hkutools.language.lookup import ngram_step
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel, Trie
from hkutools.runtime.compiled.jit import inline, kernel, signed
from hkutools.search.lattice.paths import SortedArcs, sort_arcs

# In place of a word's number in the model: a null or filler word, and an OOV word.
_SKIPPED, _OOV = -1, -2
_NEW_ARC = np.dtype([("old", "i4"), ("source", "i4"), ("target", "i4"), ("log_prob", "f4")])


class SentenceMarks(NamedTuple):
    """The words that start and end a sentence in lattices, and their names in the model."""

    start: str = "<s>"
    end: str = "</s>"
    lm_start: str = "<s>"
    lm_end: str = "</s>"


def expand(
    lattice: Lattice, model: NgramModel, marks: SentenceMarks, fillers: Container[str] = ()
) -> tuple[Lattice, list[str]]:
    """Give the lattice's paths the model's LM scores. Also returns the OOV words, which get a probability of 0.

    OOV words that are `fillers` cost nothing instead, and leave the history as it is.
    """
    in_model = {marks.start: marks.lm_start, marks.end: marks.lm_end}
    used, which = np.unique(lattice.word, return_inverse=True)
    names = [lattice.words[word] if word >= 0 else None for word in used.tolist()]
    word_ids = [
        _SKIPPED
        if name is None
        else model.word_ids.get(in_model.get(name, name), _SKIPPED if name in fillers else _OOV)
        for name in names
    ]
    is_start = np.array([name == marks.start for name in names], bool)

    arcs = sort_arcs(lattice)
    which = which[arcs.number]
    new_arcs, old_nodes = _split(arcs, np.array(word_ids, np.int32)[which], is_start[which], model.trie)
    if not len(old_nodes):
        message = f"with this model the lattice grows to over {MAX_ARCS:,} arcs; prune it first with -t"
        raise HkuError(message, lattice.path or None)
    expanded = replace(
        lattice.with_arcs(new_arcs["old"]),
        times=lattice.times[old_nodes],
        source=new_arcs["source"].copy(),
        target=new_arcs["target"].copy(),
        language=new_arcs["log_prob"].copy(),
        header=replace(lattice.header, lm_name=model.path),
    )
    return expanded, [name for name, index in zip(names, word_ids, strict=True) if name and index == _OOV]


@inline
def _step(trie: Trie, state: int, word: int, is_start: bool) -> tuple[float, int]:
    """Return a word's log probability and the next LM state. The sentence-start word has probability 1."""
    if word == _SKIPPED:
        return 0.0, state
    if word == _OOV:
        return LOG_ZERO, EMPTY_HISTORY
    log_prob, after = ngram_step(trie, state, word)
    return 0.0 if is_start and state == EMPTY_HISTORY else log_prob, after


@kernel
def _with_room(array: np.ndarray, size: int) -> np.ndarray:
    """Return `array` (n,), or a longer copy if it has fewer than `size` items."""
    if size <= len(array):
        return array
    longer = np.empty(2 * size, array.dtype)
    for index in range(len(array)):
        longer[index] = array[index]
    return longer


@kernel
def _split(arcs: SortedArcs, words: Ints, is_start: np.ndarray, trie: Trie) -> tuple[np.ndarray, Ints]:
    """Return the new arcs (of _NEW_ARC) and each new node's old one, or nothing if there are too many arcs.

    `words` and `is_start` (arcs,) describe the sorted arcs. An old node's new ones have consecutive numbers.
    """
    first_copy = np.zeros(arcs.nodes, np.int32)
    copies = np.zeros(arcs.nodes, np.int32)
    latest_with_state = np.zeros(len(trie.backoff), np.int32)
    states = np.full(1, EMPTY_HISTORY, np.int32)
    old_nodes = np.full(1, arcs.start, np.int32)
    new_arcs = np.empty(len(words), _NEW_ARC)
    copies[arcs.start] = 1
    node_count = 1
    arc_count = 0
    for arc, target in enumerate(arcs.target):
        source = arcs.source[arc]
        if arc_count + copies[source] > MAX_ARCS:
            return new_arcs[:0], old_nodes[:0]
        if arc_count + copies[source] > len(new_arcs):
            new_arcs = _with_room(new_arcs, arc_count + copies[source])
        if node_count + copies[source] > len(states):
            states = _with_room(states, node_count + copies[source])
            old_nodes = _with_room(old_nodes, node_count + copies[source])
        if copies[target] == 0:
            first_copy[target] = node_count
        for copy in range(first_copy[source], first_copy[source] + copies[source]):
            log_prob, state = _step(trie, signed(states[copy]), words[arc], is_start[arc])
            if target == arcs.end:
                state = EMPTY_HISTORY
            if latest_with_state[state] < first_copy[target]:
                latest_with_state[state] = node_count
                states[node_count] = state
                old_nodes[node_count] = target
                copies[target] += 1
                node_count += 1
            new = new_arcs[arc_count]
            new.old = arcs.number[arc]
            new.source = copy
            new.target = latest_with_state[state]
            new.log_prob = log_prob
            arc_count += 1
    return new_arcs[:arc_count], old_nodes[:node_count]
