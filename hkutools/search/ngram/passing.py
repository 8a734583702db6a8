"""The frame loop: token passing (Young, Russell and Thornton, 1989) over the live cells alone."""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, new_emissions
from hkutools.runtime.compiled.jit import hot, inline, kernel, signed, unsigned
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.cells import Task, find_cell, make_arcs, wake
from hkutools.search.ngram.models import Models, advance
from hkutools.search.ngram.network import BOUNDARY, WORD
from hkutools.search.ngram.sounds import hear_frame, judge_onsets
from hkutools.search.ngram.space import DEAD, MERGE, NOTHING, Space, cache_is_past, single

WIDEST = 1e30  # the width of a beam that prunes nothing
_BINS = 256
_WIDEST_BINNED = 2000.0


class Beams(NamedTuple):
    """Widths, all finite."""

    main: float
    word: float  # among the WORDs of a frame
    boundary: float  # among its boundaries
    most_models: int
    lattice: float  # how far behind a beaten token may be, and still be recorded; negative for no lattice


@hot
def _advance_all(models: Models, space: Space) -> float:
    """Take the live models through the frame that has been heard, and return the best score."""
    best = DEAD
    shift = single(space.status[0].shift)
    sounds = space.sounds
    for i in range(space.status[0].queued[0]):
        live = space.queues[0, i]
        advance(models, sounds.emitted, sounds.hoped, shift, space.cells[unsigned(live.cell)], space.scratch[0], live)
        best = max(best, live.best)
    return best


@hot
def _width_for_count(live: np.ndarray, best: float, width: float, most: int, counts: Ints) -> float:
    """The beam's width, narrowed so that about `most` of the `live` models are within it. `counts` is scratch."""
    if len(live) <= most:
        return width
    spread = min(max(width, 1e-3), _WIDEST_BINNED)
    per_unit = single(_BINS / spread)
    for number in range(_BINS + 1):
        counts[number] = 0
    for i in range(len(live)):
        counts[unsigned(min((best - live[i].best) * per_unit, single(_BINS)))] += 1
    total = 0
    for number in range(_BINS):
        total += counts[number]
        if total >= most:
            return min((number + 1) / per_unit, width)
    return width


@hot
def _prune(space: Space, best: float, width: float) -> None:
    """Drop the models that are outside the beam, and count the others' exits from `best`."""
    floor = single(-width)
    kept = unsigned(0)
    for i in range(space.status[0].queued[0]):
        live = space.queues[0, i]
        is_kept = live.best - best > floor
        space.cells[unsigned(live.cell)].queued = is_kept
        moved = space.queues[0, kept]
        moved.cell = live.cell
        moved.exit = live.exit - best
        moved.exit_record = live.exit_record
        kept += unsigned(is_kept)
    space.status[0].queued[0] = kept


@inline
def _add_record(space: Space, node: int, state: int, score: float, previous: int) -> int:
    """Add to the trail, and return the record's number."""
    status = space.status[0]
    record = space.records[unsigned(status.records)]
    record.score = score
    record.previous = previous
    record.loser = NOTHING
    record.node = node
    record.state = state
    record.time = status.time
    status.records += 1
    return status.records - 1


@inline
def _enter(space: Space, cell: Any, score: float, record: int, lattice_beam: float) -> None:
    """Offer a token to a cell. For lattices, the loser is recorded as another way to where the winner is."""
    margin = abs(score - cell.entry)
    wins = score > cell.entry
    winner = record if wins else signed(cell.entry_record)
    if margin <= lattice_beam and record != cell.entry_record:
        loser = signed(cell.entry_record) if wins else record
        winner = _add_record(space, signed(MERGE), signed(0), np.float64(margin), winner)
        space.records[unsigned(winner)].loser = loser
    cell.entry = max(score, cell.entry)
    cell.entry_record = winner


@hot
def _pass_on(task: Task, space: Space, beams: Beams, width: float, offset: float) -> None:
    """Pass the tokens that leave models on through boundaries, gates and WORDs, to the models that they enter.

    A token that would be outside the beam after its first frame there is dropped on the way. `offset` makes a
    token's score that of its path.
    """
    status = space.status[0]
    lattice_beam = single(beams.lattice)
    lowest = single(-width)
    for kind in range(4):
        count = status.queued[kind]
        floor = lowest
        if kind > 0:
            status.queued[kind] = 0
            best = DEAD
            for i in range(count):
                waiting = space.queues[kind, i]
                cell = space.cells[unsigned(waiting.cell)]
                cell.queued = False
                waiting.exit = cell.entry
                waiting.exit_record = cell.entry_record
                best = max(best, cell.entry)
            own = beams.word if kind == -WORD else beams.boundary if kind == -BOUNDARY else WIDEST
            floor = max(floor, single(best - own))
        for i in range(count):
            leaving = space.queues[kind, i]
            score = leaving.exit
            if score < floor:
                continue
            cell = space.cells[unsigned(leaving.cell)]
            if not _has_room(space, task.network.most_arcs):
                status.overflowed = True
                return
            record = signed(leaving.exit_record)
            if kind in (-BOUNDARY, -WORD):
                total = offset + score - cell.outlook
                record = _add_record(space, signed(cell.node), signed(cell.state), total, record)
            if cell.first_arc == NOTHING:
                make_arcs(task, space, cell)
            for a in range(cell.first_arc, cell.end_arc):
                arc = space.arcs[unsigned(a)]
                arriving = score + arc.score
                if arriving + space.sounds.hoped[unsigned(arc.onset)] > lowest:
                    if arc.cell == NOTHING:
                        arc.cell = find_cell(task, space, signed(arc.node), signed(arc.state), arc.outlook)
                    target = space.cells[unsigned(arc.cell)]
                    if not target.queued:
                        wake(space, signed(arc.cell))
                    _enter(space, target, arriving, record, lattice_beam)


@inline
def _has_room(space: Space, arcs: int) -> bool:
    """Whether a token can leave a cell that has so many arcs."""
    status = space.status[0]
    return (
        status.cells + arcs <= len(space.cells)
        and status.keys + arcs <= len(space.cells) * 3 // 2
        and status.arcs + arcs <= len(space.arcs)
        and status.records + arcs < len(space.records)
    )


@kernel
def search_frames(task: Task, mixtures: Mixtures, beams: Beams, space: Space, frames: Floats, until: int) -> None:
    """Go on through `frames` (frames, size) from `status.time`.

    It stops at the time `until`, at their end, when no token is left, or when the cache or the trail is half full.
    After the last frame the tokens stay in their models.
    """
    status = space.status[0]
    emissions = new_emissions(mixtures, signed(LANES), signed(1))
    counts = np.empty(_BINS + 1, np.int64)
    while True:
        if status.records == 0:
            first = find_cell(task, space, task.network.start, task.start_state, single(0))
            wake(space, first)
            space.cells[first].entry = 0
            space.cells[first].entry_record = _add_record(space, task.network.end, signed(0), 0.0, signed(NOTHING))
            status.offset = task.word_scores[-1]
            width = WIDEST
        else:
            best = _advance_all(task.models, space)
            status.time += 1
            status.work += status.queued[0]
            if status.time == len(frames) or best == DEAD:
                return
            width = _width_for_count(space.queues[0, : status.queued[0]], best, beams.main, beams.most_models, counts)
            _prune(space, best, width)
            status.offset += best
            status.shift = best
        offset = status.offset
        status.offset += hear_frame(
            task.state_graph,
            emissions,
            frames,
            status.time,
            task.acoustic_scale,
            space.sounds,
        )
        judge_onsets(task.onsets, space.sounds)
        _pass_on(task, space, beams, width, offset)
        if status.time >= until or status.overflowed:
            return
        if cache_is_past(space, 2) or 2 * status.records > len(space.records):
            return
