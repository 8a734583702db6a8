"""Dynamic expansion of the network: node instances and their arcs are made when tokens first reach them."""

from typing import Any, NamedTuple

from hkutools.arrays import Floats, Ints
from hkutools.language.lookup import ngram_step
from hkutools.language.ngram import EMPTY_HISTORY
from hkutools.runtime.compiled.jit import inline, signed, unsigned
from hkutools.search.ngram.acoustic_lookahead import StateGraph
from hkutools.search.ngram.entry_states import EntryStates
from hkutools.search.ngram.lm_lookahead import LmLookahead, backed_off, lookahead_table
from hkutools.search.ngram.models import HmmTables
from hkutools.search.ngram.network import WORD, Network
from hkutools.search.ngram.workspace import NEG_INF, NO_INDEX, Workspace, instance_key, slot_of


class SearchTables(NamedTuple):
    """The read-only tables of the n-gram search: the network, the HMMs, the look-aheads and the weights."""

    network: Network
    models: HmmTables
    state_graph: StateGraph
    entry_states: EntryStates
    lm_lookahead: LmLookahead
    words: Ints  # (entries,) each vocabulary entry's word id in the language model
    word_scores: Floats  # (entries,) the insertion penalty plus the scaled log probability of the pronunciation
    lm_scale: float
    acoustic_scale: float
    start_state: int  # the LM state after the sentence-start word


@inline
def find_instance(tables: SearchTables, workspace: Workspace, node: int, lm_state: int, lookahead: float) -> int:
    """Return the index of the instance of `node` in this LM state, creating it if need be. There must be room."""
    key = instance_key(node, lm_state)
    slot = workspace.slots[slot_of(workspace.slots, key)]
    if slot.key == NO_INDEX:
        status = workspace.status[0]
        slot.key = key
        slot.value = status.instances
        instance = workspace.instances[unsigned(status.instances)]
        status.keys += 1
        status.instances += 1
        instance.node = node
        instance.lm_state = lm_state
        instance.model = tables.network.nodes[unsigned(node)].model
        instance.first_arc = NO_INDEX
        instance.lookahead = lookahead
        instance.queued = False
    return slot.value


@inline
def activate(workspace: Workspace, number: int) -> None:
    """Clear the tokens of an inactive instance, and put it on the active queue for its kind of node."""
    instance = workspace.instances[unsigned(number)]
    instance.queued = True
    instance.entry_score = NEG_INF
    for i in range(len(instance.score)):
        instance.score[i] = NEG_INF
        instance.record[i] = NO_INDEX
    kind = unsigned(max(-instance.model, 0))  # see `Workspace.queues`
    queued = workspace.status[0].queued
    workspace.queues[kind, unsigned(queued[kind])].instance = number
    queued[kind] += 1


@inline
def make_arcs(tables: SearchTables, workspace: Workspace, instance: Any) -> None:
    """Create the arcs out of an instance.

    An arc's score is the change in LM look-ahead along it. At a WORD node, the word's true LM probability replaces
    the look-ahead.
    """
    network = tables.network
    tree = tables.lm_lookahead.tree
    trie = tables.lm_lookahead.trie
    status = workspace.status[0]
    source = network.nodes[unsigned(instance.node)]
    instance.first_arc = status.arcs
    # Neighbouring branches mostly have one parent, and so share one look-ahead table.
    parent = signed(NO_INDEX)
    table = signed(0)
    backoff = 0.0
    for a in range(source.first_arc, source.end_arc):
        static_arc = network.arcs[unsigned(a)]
        target = network.nodes[unsigned(static_arc.target)]
        score = float(static_arc.score)
        lm_state = signed(instance.lm_state)
        log_prob = 0.0
        lookahead = 0.0
        if target.model == WORD:
            log_prob, lm_state = ngram_step(trie, lm_state, signed(tables.words[target.entry]))
            score += tables.word_scores[target.entry]
            if target.entry == 0:  # nothing follows the end of a sentence
                lm_state = signed(EMPTY_HISTORY)
        elif target.first_branch < target.end_branch:
            log_prob = float(NEG_INF)
            needed = signed(EMPTY_HISTORY)
            for b in range(target.first_branch, target.end_branch):
                branch = unsigned(network.branches[unsigned(b)])
                if tree.parent[branch] != parent:
                    parent = signed(tree.parent[branch])
                    history, backoff = backed_off(tables.lm_lookahead, lm_state, parent)
                    table = lookahead_table(tables.lm_lookahead, workspace, history, parent) - tree.first_child[parent]
                value = workspace.lookahead_values[unsigned(table + signed(branch))]
                log_prob = max(log_prob, backoff + value.log_prob)
                needed = max(needed, value.lm_state)  # longer histories have higher numbers
            lookahead = log_prob
            # Within a word, back off to the shortest history that predicts alike, so that more tokens recombine.
            # Up to a boundary the full history is kept, so that each word's own LM score can be recovered.
            while target.in_word and lm_state != needed:
                lookahead -= trie.backoff[lm_state]
                lm_state = signed(trie.shorter[lm_state])
        arc = workspace.arcs[unsigned(status.arcs)]
        status.arcs += 1
        arc.score = score + tables.lm_scale * log_prob - instance.lookahead
        arc.entry_states = tables.entry_states.of_node[unsigned(static_arc.target)]
        arc.instance = NO_INDEX
        arc.node = static_arc.target
        arc.lm_state = lm_state
        arc.lookahead = tables.lm_scale * lookahead
    instance.end_arc = status.arcs
