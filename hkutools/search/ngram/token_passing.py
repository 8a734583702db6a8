"""The frame loop of the n-gram search: token passing (Young, Russell and Thornton, 1989) with beam pruning."""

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
_BINS = 256
_WIDEST_BINNED = 2000.0


class Beams(NamedTuple):
    """The pruning thresholds as the compiled search takes them. All are finite."""

    main: float
    word: float  # among the tokens at WORD nodes in a frame
    boundary: float  # among the tokens at BOUNDARY nodes
    most_models: int  # the most active instances, for histogram pruning
    lattice: float  # how far behind a token may lose at recombination, and still be recorded; negative for no lattice


@hot
def _step_active_models(models: HmmTables, workspace: Workspace) -> float:
    """Advance every active model by the frame that was last scored, and return the best score."""
    best = NEG_INF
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
def _histogram_beam(active: np.ndarray, best: float, width: float, most: int, counts: Ints) -> float:
    """Histogram pruning: narrow the beam until about `most` of the `active` models are in it. `counts` is scratch."""
    if len(active) <= most:
        return width
    spread = min(max(width, 1e-3), _WIDEST_BINNED)
    per_unit = float32(_BINS / spread)
    for number in range(_BINS + 1):
        counts[number] = 0
    for i in range(len(active)):
        counts[unsigned(min((best - active[i].best) * per_unit, float32(_BINS)))] += 1
    total = 0
    for number in range(_BINS):
        total += counts[number]
        if total >= most:
            return min((number + 1) / per_unit, width)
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
    for kind in range(4):
        count = status.queued[kind]
        floor = lowest
        if kind > 0:
            status.queued[kind] = 0
            best = NEG_INF
            for i in range(count):
                waiting = workspace.queues[kind, i]
                instance = workspace.instances[unsigned(waiting.instance)]
                instance.queued = False
                waiting.exit = instance.entry_score
                waiting.exit_record = instance.entry_record
                best = max(best, instance.entry_score)
            node_beam = beams.word if kind == -WORD else beams.boundary if kind == -BOUNDARY else NO_BEAM
            floor = max(floor, float32(best - node_beam))
        for i in range(count):
            leaving = workspace.queues[kind, i]
            score = leaving.exit
            if score < floor:
                continue
            instance = workspace.instances[unsigned(leaving.instance)]
            if not _has_room(workspace, tables.network.most_arcs):
                status.overflowed = True
                return
            record = signed(leaving.exit_record)
            if kind in (-BOUNDARY, -WORD):
                total = offset + score - instance.lookahead
                record = _add_record(workspace, signed(instance.node), signed(instance.lm_state), total, record)
            if instance.first_arc == NO_INDEX:
                make_arcs(tables, workspace, instance)
            for a in range(instance.first_arc, instance.end_arc):
                arc = workspace.arcs[unsigned(a)]
                arriving = score + arc.score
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
        and status.keys + arcs <= len(workspace.instances) * 3 // 2
        and status.arcs + arcs <= len(workspace.arcs)
        and status.records + arcs < len(workspace.records)
    )


@kernel
def search_frames(
    tables: SearchTables, mixtures: Mixtures, beams: Beams, workspace: Workspace, frames: Floats, until: int
) -> None:
    """Run the search over `frames` (frames, size), resuming at `status.time`.

    It stops at the time `until`, at their end, when no token is left, or when the cache or the traceback is half full.
    After the last frame the tokens stay in their models.
    """
    status = workspace.status[0]
    emissions = new_emissions(mixtures, signed(LANES), signed(1))
    counts = np.empty(_BINS + 1, np.int64)
    while True:
        if status.records == 0:
            first = find_instance(tables, workspace, tables.network.start, tables.start_state, float32(0))
            activate(workspace, first)
            workspace.instances[first].entry_score = 0
            workspace.instances[first].entry_record = _add_record(
                workspace, tables.network.end, signed(0), 0.0, signed(NO_INDEX)
            )
            status.offset = tables.word_scores[-1]
            width = NO_BEAM
        else:
            best = _step_active_models(tables.models, workspace)
            status.time += 1
            status.work += status.queued[0]
            if status.time == len(frames) or best == NEG_INF:
                return
            width = _histogram_beam(
                workspace.queues[0, : status.queued[0]], best, beams.main, beams.most_models, counts
            )
            _prune(workspace, best, width)
            status.offset += best
            status.shift = best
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
        if cache_exceeds(workspace, 2) or 2 * status.records > len(workspace.records):
            return
