"""Making cells and their arcs, as tokens come to need them."""

from typing import Any, NamedTuple

from hkutools.arrays import Floats, Ints
from hkutools.language.lookup import ngram_step
from hkutools.language.ngram import EMPTY_HISTORY
from hkutools.runtime.compiled.jit import inline, signed, unsigned
from hkutools.search.ngram.lookahead import Lookahead, backed_off, outlook_table
from hkutools.search.ngram.models import Models
from hkutools.search.ngram.network import WORD, Network
from hkutools.search.ngram.onsets import Onsets
from hkutools.search.ngram.sounds import StateGraph
from hkutools.search.ngram.space import DEAD, NOTHING, Space, cell_key, slot_of


class Task(NamedTuple):
    """All that the search reads and never changes."""

    network: Network
    models: Models
    state_graph: StateGraph
    onsets: Onsets
    lookahead: Lookahead
    words: Ints  # (entries,) each entry's place in the language model
    word_scores: Floats  # (entries,) the penalty and the scaled log probability of the pronunciation
    lm_scale: float
    acoustic_scale: float
    start_state: int


@inline
def find_cell(task: Task, space: Space, node: int, state: int, outlook: float) -> int:
    """The number of this cell, which is made if there is none. The caller has seen that there is room."""
    key = cell_key(node, state)
    slot = space.slots[slot_of(space.slots, key)]
    if slot.key == NOTHING:
        status = space.status[0]
        slot.key = key
        slot.value = status.cells
        cell = space.cells[unsigned(status.cells)]
        status.keys += 1
        status.cells += 1
        cell.node = node
        cell.state = state
        cell.model = task.network.nodes[unsigned(node)].model
        cell.first_arc = NOTHING
        cell.outlook = outlook
        cell.queued = False
    return slot.value


@inline
def wake(space: Space, number: int) -> None:
    """Put a cell, with no tokens yet, on the queue of its kind."""
    cell = space.cells[unsigned(number)]
    cell.queued = True
    cell.entry = DEAD
    for i in range(len(cell.score)):
        cell.score[i] = DEAD
        cell.record[i] = NOTHING
    kind = unsigned(max(-cell.model, 0))
    queued = space.status[0].queued
    space.queues[kind, unsigned(queued[kind])].cell = number
    queued[kind] += 1


@inline
def make_arcs(task: Task, space: Space, cell: Any) -> None:
    """Give a cell its arcs. Each scores the change in the look-ahead, which at a WORD becomes the true probability."""
    network = task.network
    tree = task.lookahead.tree
    trie = task.lookahead.trie
    status = space.status[0]
    source = network.nodes[unsigned(cell.node)]
    cell.first_arc = status.arcs
    # Neighbouring branches mostly have one parent, and so one table.
    parent = signed(NOTHING)
    table = signed(0)
    weight = 0.0
    for a in range(source.first_arc, source.end_arc):
        shared = network.arcs[unsigned(a)]
        target = network.nodes[unsigned(shared.target)]
        score = float(shared.score)
        state = signed(cell.state)
        log_prob = 0.0
        outlook = 0.0
        if target.model == WORD:
            log_prob, state = ngram_step(trie, state, signed(task.words[target.entry]))
            score += task.word_scores[target.entry]
            if target.entry == 0:  # nothing follows the end of a sentence
                state = signed(EMPTY_HISTORY)
        elif target.first_branch < target.end_branch:
            log_prob = float(DEAD)
            needed = signed(EMPTY_HISTORY)
            for b in range(target.first_branch, target.end_branch):
                branch = unsigned(network.branches[unsigned(b)])
                if tree.parent[branch] != parent:
                    parent = signed(tree.parent[branch])
                    history, weight = backed_off(task.lookahead, state, parent)
                    table = outlook_table(task.lookahead, space, history, parent) - tree.first_child[parent]
                seen = space.outlooks[unsigned(table + signed(branch))]
                log_prob = max(log_prob, weight + seen.log_prob)
                needed = max(needed, seen.state)  # longer states have higher numbers
            outlook = log_prob
            # Up to a boundary the state stays whole, so that each word's own score can be told afterwards.
            while target.in_word and state != needed:
                outlook -= trie.backoff[state]
                state = signed(trie.shorter[state])
        arc = space.arcs[unsigned(status.arcs)]
        status.arcs += 1
        arc.score = score + task.lm_scale * log_prob - cell.outlook
        arc.onset = task.onsets.of_node[unsigned(shared.target)]
        arc.cell = NOTHING
        arc.node = shared.target
        arc.state = state
        arc.outlook = task.lm_scale * outlook
    cell.end_arc = status.arcs
