"""The word-level traceback of the n-gram search: garbage collection, the end of the utterance, and lattice arcs."""

import numpy as np

from hkutools.runtime.compiled.jit import hot, kernel, signed
from hkutools.search.lattice.word_arcs import WordArcs
from hkutools.search.ngram.network import BOUNDARY, WORD, Network
from hkutools.search.ngram.workspace import MERGE, NEG_INF, NO_INDEX, Workspace


@kernel
def collect_garbage(workspace: Workspace) -> None:
    """Compact the traceback, keeping only the records that active tokens lead back to, in their order."""
    status = workspace.status[0]
    records = workspace.records
    # The spare last item is where NO_INDEX leads.
    number = np.zeros(status.records + 1, np.int32)
    for i in range(status.queued[0]):
        instance = workspace.instances[workspace.queues[0, i].instance]
        number[instance.entry_record if instance.entry_score > NEG_INF else NO_INDEX] = True
        for j in range(len(instance.score)):
            number[instance.record[j] if instance.score[j] > NEG_INF else NO_INDEX] = True
    for r in range(status.records - 1, -1, -1):
        if number[r]:
            number[records[r].previous] = True
            number[records[r].loser] = True
    number[NO_INDEX] = NO_INDEX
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
        instance = workspace.instances[workspace.queues[0, i].instance]
        instance.entry_record = number[instance.entry_record if instance.entry_score > NEG_INF else NO_INDEX]
        for j in range(len(instance.score)):
            instance.record[j] = number[instance.record[j] if instance.score[j] > NEG_INF else NO_INDEX]


def finish_traceback(network: Network, workspace: Workspace) -> tuple[int, bool]:
    """Choose the best path after the last frame. Returns its last boundary's record, and whether it is complete.

    If no token reached the end of a sentence, the best token's partial path is taken as far as its last word. If no
    token is left, the record is that of the start.
    """
    status = workspace.status[0]
    active = workspace.queues[0, : status["queued"][0]]
    instances = workspace.instances[active["instance"]]
    first_arcs = network.nodes["first_arc"][instances["node"]]
    exits = np.where(network.arcs["target"][first_arcs] == network.end, active["exit"], NEG_INF)
    if exits.max(initial=NEG_INF) > NEG_INF:
        return _add_end(network, workspace, exits.max(), active["exit_record"][exits.argmax()], 0), True
    if active["best"].max(initial=NEG_INF) == NEG_INF:
        return 0, False
    best = instances[active["best"].argmax()]
    record = last = int(best["record"][best["score"].argmax()])
    while workspace.records["node"][last] == MERGE:
        last = int(workspace.records["previous"][last])
    if network.nodes["model"][workspace.records["node"][last]] == BOUNDARY:
        return last, False
    return _add_end(network, workspace, best["score"].max() - best["lookahead"], record, best["lm_state"]), False


def _add_end(network: Network, workspace: Workspace, score: float, previous: int, lm_state: int) -> int:
    status = workspace.status[0]
    record = workspace.records[status["records"]]
    record["score"] = status["offset"] + float(score)
    record["previous"] = previous
    record["loser"] = NO_INDEX
    record["node"] = network.end
    record["lm_state"] = lm_state
    record["time"] = status["time"]
    return int(status["records"])


def word_arcs(network: Network, records: np.ndarray, last: int, beam: float) -> WordArcs:
    """Extract the word arcs of all paths to the boundary record `last` that are within `beam` of the best.

    The arcs run from last to first. Their nodes are the indices of boundary records, with 0 as the start, and their
    words are vocabulary entries. A negative beam gives the best path alone.
    """
    room = 1024
    while True:
        source, target, entry = np.empty((3, room), np.int32)
        arcs = WordArcs(source, target, entry, np.empty(room))
        count = _trace_back(network.nodes, records[: last + 1], float(beam), arcs)
        if count <= room:
            return WordArcs._make(column[:count] for column in arcs)
        room = count


@kernel
def _trace_back(nodes: np.ndarray, records: np.ndarray, beam: float, arcs: WordArcs) -> int:
    """Trace back from the last record, count the arcs, and write as many as there is room for.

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
        # Partial tracebacks from this boundary: the margin so far, the record reached, and the word if one was met.
        stack = [(0.0, signed(records[target].previous), signed(NO_INDEX))]
        while stack:
            margin, index, entry = stack.pop()
            record = records[index]
            if record.node == MERGE:
                if behind[target] + margin + record.score <= beam:
                    stack.append((margin + record.score, signed(record.loser), entry))
                stack.append((margin, signed(record.previous), entry))
            elif nodes[record.node].model == WORD:
                stack.append((margin, signed(record.previous), signed(nodes[record.node].entry)))
            else:
                behind[index] = min(behind[index], behind[target] + margin)
                score = records[target].score - margin - record.score
                count = _add_arc(arcs, first, count, (index, target, entry, score))
    return count


@hot
def _add_arc(arcs: WordArcs, first: int, count: int, arc: tuple[int, int, int, float]) -> int:
    """Add an arc, unless those from `first` on have the same word between the same boundaries. Returns the count."""
    source, target, entry, score = arc
    for i in range(first, min(count, len(arcs.score))):
        if arcs.source[i] == source and arcs.word[i] == entry:
            arcs.score[i] = max(arcs.score[i], score)
            return count
    if count < len(arcs.score):
        arcs.source[count] = source
        arcs.target[count] = target
        arcs.word[count] = entry
        arcs.score[count] = score
    return count + 1
