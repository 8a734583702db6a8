"""The records that tokens leave behind: closing them, collecting their garbage, and reading words off them."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import hot, kernel, signed
from hkutools.search.ngram.network import BOUNDARY, WORD, Network
from hkutools.search.ngram.space import DEAD, MERGE, NOTHING, Space


class WordArcs(NamedTuple):
    """Words between boundaries, each of which is known by its record. Record 0 is the start."""

    source: Ints
    target: Ints
    entry: Ints  # the word's place in the vocabulary
    score: Floats  # all that the word adds to a path


@kernel
def collect_garbage(space: Space) -> None:
    """Keep only the records that live tokens lead back to, in their order."""
    status = space.status[0]
    records = space.records
    # The spare last place is where NOTHING leads.
    number = np.zeros(status.records + 1, np.int32)
    for i in range(status.queued[0]):
        cell = space.cells[space.queues[0, i].cell]
        number[cell.entry_record if cell.entry > DEAD else NOTHING] = True
        for j in range(len(cell.score)):
            number[cell.record[j] if cell.score[j] > DEAD else NOTHING] = True
    for r in range(status.records - 1, -1, -1):
        if number[r]:
            number[records[r].previous] = True
            number[records[r].loser] = True
    number[NOTHING] = NOTHING
    kept = 0
    for r in range(status.records):
        if number[r]:
            number[r] = kept
            records[kept] = records[r]
            records[kept].previous = number[records[kept].previous]
            records[kept].loser = number[records[kept].loser]
            kept += 1
    status.records = kept
    for i in range(status.queued[0]):
        cell = space.cells[space.queues[0, i].cell]
        cell.entry_record = number[cell.entry_record if cell.entry > DEAD else NOTHING]
        for j in range(len(cell.score)):
            cell.record[j] = number[cell.record[j] if cell.score[j] > DEAD else NOTHING]


def close(network: Network, space: Space) -> tuple[int, bool]:
    """After the last frame: the record of the best path's last boundary, and whether it ends a sentence.

    If no path does, the best token's is taken as far as its last word. With no token left, that is the start.
    """
    status = space.status[0]
    live = space.queues[0, : status["queued"][0]]
    cells = space.cells[live["cell"]]
    first_arcs = network.nodes["first_arc"][cells["node"]]
    exits = np.where(network.arcs["target"][first_arcs] == network.end, live["exit"], DEAD)
    if exits.max(initial=DEAD) > DEAD:
        return _add_end(network, space, exits.max(), live["exit_record"][exits.argmax()], 0), True
    if live["best"].max(initial=DEAD) == DEAD:
        return 0, False
    leader = cells[live["best"].argmax()]
    record = last = int(leader["record"][leader["score"].argmax()])
    while space.records["node"][last] == MERGE:
        last = int(space.records["previous"][last])
    if network.nodes["model"][space.records["node"][last]] == BOUNDARY:
        return last, False
    return _add_end(network, space, leader["score"].max() - leader["outlook"], record, leader["state"]), False


def _add_end(network: Network, space: Space, score: float, previous: int, state: int) -> int:
    status = space.status[0]
    record = space.records[status["records"]]
    record["score"] = status["offset"] + float(score)
    record["previous"] = previous
    record["loser"] = NOTHING
    record["node"] = network.end
    record["state"] = state
    record["time"] = status["time"]
    return int(status["records"])


def word_arcs(network: Network, records: np.ndarray, last: int, beam: float) -> WordArcs:
    """The words of all paths to the boundary `last` that are within `beam` of the best, from the last to the first.

    With a negative beam, they are those of the best path alone.
    """
    room = 1024
    while True:
        source, target, entry = np.empty((3, room), np.int32)
        arcs = WordArcs(source, target, entry, np.empty(room))
        count = _walk_back(network.nodes, records[: last + 1], float(beam), arcs)
        if count <= room:
            return WordArcs._make(column[:count] for column in arcs)
        room = count


@kernel
def _walk_back(nodes: np.ndarray, records: np.ndarray, beam: float, arcs: WordArcs) -> int:
    """Count the arcs, and write as many as there is room for.

    A path that takes the loser's side at a merge falls behind by the margin recorded there. So the sum of margins
    along the way back from the end says exactly how far the best path through any record is behind the best of all.
    """
    behind = np.full(len(records), np.inf)
    behind[-1] = 0.0
    count = 0
    for target in range(len(records) - 1, 0, -1):
        if behind[target] == np.inf:
            continue
        first = count
        # Each is a way back from this boundary: its margin so far, where it has got to, and its word if it has one.
        ways = [(0.0, signed(records[target].previous), signed(NOTHING))]
        while ways:
            margin, place, entry = ways.pop()
            record = records[place]
            if record.node == MERGE:
                if behind[target] + margin + record.score <= beam:
                    ways.append((margin + record.score, signed(record.loser), entry))
                ways.append((margin, signed(record.previous), entry))
            elif nodes[record.node].model == WORD:
                ways.append((margin, signed(record.previous), signed(nodes[record.node].entry)))
            else:
                behind[place] = min(behind[place], behind[target] + margin)
                score = records[target].score - margin - record.score
                count = _add_arc(arcs, first, count, (place, target, entry, score))
    return count


@hot
def _add_arc(arcs: WordArcs, first: int, count: int, arc: tuple[int, int, int, float]) -> int:
    """Add an arc, unless those from `first` on have the same word between the same boundaries. Returns the count."""
    source, target, entry, score = arc
    for i in range(first, min(count, len(arcs.score))):
        if arcs.source[i] == source and arcs.entry[i] == entry:
            arcs.score[i] = max(arcs.score[i], score)
            return count
    if count < len(arcs.score):
        arcs.source[count] = source
        arcs.target[count] = target
        arcs.entry[count] = entry
        arcs.score[count] = score
    return count + 1
