"""The frame loop of the n-gram search: token passing (Young, Russell and Thornton, 1989) with beam pruning.

Tokens live in instances, which are network nodes paired with LM states. Instances and their arcs are made on demand,
and are kept in a cache in the `Workspace`. The active ones are listed in four queues. Queue 0 has the instances of
HMMs. The null nodes' kinds are BOUNDARY = -1, WORD_START = -2 and WORD = -3, so a negated kind is its queue's number.

A WORD node comes before a word's last phone, and is where its LM probability is applied. A BOUNDARY node comes after
that phone and any pause, and so is the true word end. See network.py.

Tokens' scores are float32, and are kept near 0: a path's total score is its token's score plus `status.offset`.
"""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, new_emissions
from hkutools.runtime.compiled.jit import hot, inline, kernel, signed, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.acoustic_lookahead import score_entry_sets, score_frame
from hkutools.search.ngram.instances import SearchTables, activate, find_instance, make_arcs
from hkutools.search.ngram.models import HmmTables, viterbi_step
from hkutools.search.ngram.network import BOUNDARY, WORD
from hkutools.search.ngram.workspace import MERGE, NEG_INF, NO_INDEX, Workspace, cache_exceeds, float32

NO_BEAM = 1e30  # the width of a beam that prunes nothing
_HISTOGRAM_BINS = 256
_MAX_HISTOGRAM_RANGE = 2000.0  # the widest range of scores that the bins cover, so that they stay fine with no beam


class Beams(NamedTuple):
    """The pruning thresholds as the compiled search takes them. All are finite."""

    main: float
    word: float  # the beam among a frame's tokens at WORD nodes, which are about to enter a word's last phone
    boundary: float  # the word-end beam, among a frame's tokens at BOUNDARY nodes
    max_active: int  # the limit on active HMM instances, which histogram pruning enforces
    lattice: float  # how far behind a token may lose at recombination, and still be recorded; negative for no lattice


@hot
def _step_active_models(models: HmmTables, workspace: Workspace) -> float:
    """Advance every active model by the frame that was last scored, and return the best score."""
    best = NEG_INF
    # The last frame's best score has gone into `status.offset`. This step subtracts it from the tokens in the models.
    shift = float32(workspace.status[0].shift)
    acoustic = workspace.acoustic
    for i in range(workspace.status[0].queued[0]):
        active = workspace.queues[0, i]
        viterbi_step(
            models,
            acoustic.state_scores,
            acoustic.pruning_scores,
            shift,
            workspace.instances[unsigned(active.instance)],
            workspace.scratch[0],
            active,
        )
        best = max(best, active.best)
    return best


@hot
def _histogram_beam(active: np.ndarray, best: float, width: float, max_active: int, counts: Ints) -> float:
    """Histogram pruning: narrow the beam to hold about `max_active` of the `active` models. `counts` is scratch."""
    if len(active) <= max_active:
        return width
    score_range = min(max(width, 1e-3), _MAX_HISTOGRAM_RANGE)
    bins_per_unit = float32(_HISTOGRAM_BINS / score_range)
    for number in range(_HISTOGRAM_BINS + 1):
        counts[number] = 0
    for i in range(len(active)):
        counts[unsigned(min((best - active[i].best) * bins_per_unit, float32(_HISTOGRAM_BINS)))] += 1
    total = 0
    for number in range(_HISTOGRAM_BINS):
        total += counts[number]
        if total >= max_active:
            return min((number + 1) / bins_per_unit, width)
    return width


@hot
def _prune(workspace: Workspace, best: float, width: float) -> None:
    """Deactivate the models outside the beam, and make the others' exit scores relative to `best`."""
    floor = float32(-width)
    kept = unsigned(0)
    for i in range(workspace.status[0].queued[0]):
        active = workspace.queues[0, i]
        is_kept = active.best - best > floor
        workspace.instances[unsigned(active.instance)].queued = is_kept
        moved = workspace.queues[0, kept]
        moved.instance = active.instance
        moved.exit = active.exit - best
        moved.exit_record = active.exit_record
        kept += unsigned(is_kept)
    workspace.status[0].queued[0] = kept


@inline
def _add_record(workspace: Workspace, node: int, lm_state: int, score: float, previous: int) -> int:
    """Append a traceback record, and return its index."""
    status = workspace.status[0]
    record = workspace.records[unsigned(status.records)]
    record.score = score
    record.previous = previous
    record.loser = NO_INDEX
    record.node = node
    record.lm_state = lm_state
    record.time = status.time
    status.records += 1
    return status.records - 1


@inline
def _recombine(workspace: Workspace, instance: Any, score: float, record: int, lattice_beam: float) -> None:
    """Recombine a token with the one at an instance's entry. For lattices, the loser is recorded as an alternative."""
    margin = abs(score - instance.entry_score)
    wins = score > instance.entry_score
    winner = record if wins else signed(instance.entry_record)
    if margin <= lattice_beam and record != instance.entry_record:
        loser = signed(instance.entry_record) if wins else record
        # A MERGE record has no LM state, and its score field holds the margin by which the loser lost.
        winner = _add_record(workspace, signed(MERGE), signed(0), np.float64(margin), winner)
        workspace.records[unsigned(winner)].loser = loser
    instance.entry_score = max(score, instance.entry_score)
    instance.entry_record = winner


@hot
def _propagate(tables: SearchTables, workspace: Workspace, beams: Beams, width: float, offset: float) -> None:
    """Propagate exit tokens through the BOUNDARY, WORD_START and WORD nodes into the models that follow.

    A token that would be outside the beam after its first frame there is pruned on the way. A token's score
    plus `offset` is the total score of its path.
    """
    status = workspace.status[0]
    lattice_beam = float32(beams.lattice)
    lowest = float32(-width)
    for queue in range(4):
        count = status.queued[queue]
        floor = lowest
        # A null node takes no time, so the token at its entry leaves at once.
        if queue > 0:
            status.queued[queue] = 0
            best = NEG_INF
            for i in range(count):
                waiting = workspace.queues[queue, i]
                instance = workspace.instances[unsigned(waiting.instance)]
                instance.queued = False
                waiting.exit = instance.entry_score
                waiting.exit_record = instance.entry_record
                best = max(best, instance.entry_score)
            node_beam = beams.word if queue == -WORD else beams.boundary if queue == -BOUNDARY else NO_BEAM
            floor = max(floor, float32(best - node_beam))
        for i in range(count):
            leaving = workspace.queues[queue, i]
            score = leaving.exit
            if score < floor:
                continue
            instance = workspace.instances[unsigned(leaving.instance)]
            if not _has_room(workspace, tables.network.most_arcs):
                status.overflowed = True
                return
            record = signed(leaving.exit_record)
            if queue in (-BOUNDARY, -WORD):
                # A record holds the path's true score, without the LM look-ahead that tokens carry for pruning.
                total = offset + score - instance.lookahead
                record = _add_record(workspace, signed(instance.node), signed(instance.lm_state), total, record)
            if instance.first_arc == NO_INDEX:
                make_arcs(tables, workspace, instance)
            for a in range(instance.first_arc, instance.end_arc):
                arc = workspace.arcs[unsigned(a)]
                arriving = score + arc.score
                # Acoustic look-ahead: add the best score of the states that the token could enter next.
                if arriving + workspace.acoustic.pruning_scores[unsigned(arc.entry_states)] > lowest:
                    if arc.instance == NO_INDEX:
                        arc.instance = find_instance(
                            tables, workspace, signed(arc.node), signed(arc.lm_state), arc.lookahead
                        )
                    target = workspace.instances[unsigned(arc.instance)]
                    if not target.queued:
                        activate(workspace, signed(arc.instance))
                    _recombine(workspace, target, arriving, record, lattice_beam)


@inline
def _has_room(workspace: Workspace, arcs: int) -> bool:
    """Whether the workspace has room to propagate a token along this many arcs."""
    status = workspace.status[0]
    return (
        status.instances + arcs <= len(workspace.instances)
        and status.keys + arcs <= len(workspace.instances) * 3 // 2  # keeps the hash table at most 3/4 full
        and status.arcs + arcs <= len(workspace.arcs)
        and status.records + arcs < len(workspace.records)
    )


@kernel
def search_frames(
    tables: SearchTables, mixtures: Mixtures, beams: Beams, workspace: Workspace, frames: Floats, until: int
) -> None:
    """Run the search over `frames` (frames, size), resuming at `status.time`.

    It stops at the time `until`, after the last frame, or when no token is left. It also stops when the cache of
    instances or the traceback is half full, for the caller to make room. After the last frame the tokens stay in their
    models.
    """
    status = workspace.status[0]
    emissions = new_emissions(mixtures, signed(LANES), signed(1))  # keeps the scores of one block of LANES frames
    counts = np.empty(_HISTOGRAM_BINS + 1, np.int64)
    while True:
        if status.records == 0:
            # Start the utterance with one token, at the sentence-start word.
            first = find_instance(tables, workspace, tables.network.start, tables.start_state, float32(0))
            activate(workspace, first)
            workspace.instances[first].entry_score = 0
            # The traceback's root is a word boundary at time 0. No node lies there, so `network.end` stands in.
            workspace.instances[first].entry_record = _add_record(
                workspace, tables.network.end, signed(0), 0.0, signed(NO_INDEX)
            )
            status.offset = tables.word_scores[-1]  # the last vocabulary entry is the sentence-start word
            width = NO_BEAM
        else:
            best = _step_active_models(tables.models, workspace)
            status.time += 1
            status.active_sum += status.queued[0]
            if status.time == len(frames) or best == NEG_INF:
                return
            width = _histogram_beam(workspace.queues[0, : status.queued[0]], best, beams.main, beams.max_active, counts)
            _prune(workspace, best, width)
            status.offset += best
            status.shift = best
        # Exit tokens have not yet taken the next frame, so they need the offset from before it is scored.
        offset = status.offset
        status.offset += score_frame(
            tables.state_graph,
            emissions,
            frames,
            status.time,
            tables.acoustic_scale,
            workspace.acoustic,
        )
        score_entry_sets(tables.entry_states, workspace.acoustic)
        _propagate(tables, workspace, beams, width, offset)
        if status.time >= until or status.overflowed:
            return
        # The cache's limit is in quarters, so both tests are for half full.
        if cache_exceeds(workspace, 2) or 2 * status.records > len(workspace.records):
            return
