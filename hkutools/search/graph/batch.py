"""The kernels that search a batch of utterances through a graph, for the best path or for the N best."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.runtime.compiled.jit import flag, kernel, signed
from hkutools.search.graph.expansion import Graph
from hkutools.search.graph.hypothesis import trace_back
from hkutools.search.graph.nbest import NBestQuery, best_strings
from hkutools.search.graph.tokens import SearchSpace
from hkutools.search.graph.traceback import new_traceback
from hkutools.search.graph.tree_trellis import IncomingArcs, new_tree_trellis
from hkutools.search.graph.viterbi import ViterbiSettings, viterbi
from hkutools.search.progress import progress_bar
from hkutools.search.topology import Topology


class SearchBatch(NamedTuple):
    """A batch of utterances with the graph, models and beams to search it with, as the kernels take them."""

    graph: Graph
    topology: Topology
    mixtures: Mixtures
    settings: ViterbiSettings
    beams: Floats  # (tries,) the beam widths, which are tried in turn until a path survives
    frames: Floats  # (frames, size)
    starts: Ints  # (utterances + 1,)
    max_frames: int  # the length of the longest utterance

    def progress_bar(self) -> AbstractContextManager[None]:
        """A context to run the kernel in, which shows the progress of a long utterance."""
        return progress_bar(self.settings.progress, self.max_frames, len(self.frames))


@kernel
def best_paths(batch: SearchBatch, partial: bool, room: int) -> list[tuple[Floats, bool, float]]:
    """For each utterance, return its best path's steps, whether the path is complete, and the mean active nodes."""
    space = SearchSpace(batch.graph, batch.topology, new_emissions(batch.mixtures, batch.max_frames, signed(1)))
    records, paths = new_traceback(room), []
    for u in range(len(batch.starts) - 1):
        frames = batch.frames[batch.starts[u] : batch.starts[u + 1]]
        set_frames(space.emissions, frames)
        forward = viterbi(space, batch.settings, batch.beams, len(frames), records)
        records, complete = forward.records, forward.last >= 0
        last = forward.unfinished if partial and not complete else forward.last
        paths.append((trace_back(batch.graph, records, last), complete, forward.active))
    return paths


@kernel
def nbest_paths(batch: SearchBatch, incoming: IncomingArcs, query: NBestQuery) -> list[tuple[int, Floats, float]]:
    """Return the N best paths of all the utterances, each as its utterance, its steps and the mean active nodes.

    If `query.forced`, the reference's path comes first, and an utterance that has none gets no paths at all.
    """
    space = SearchSpace(batch.graph, batch.topology, new_emissions(batch.mixtures, batch.max_frames, batch.max_frames))
    reference = NBestQuery(query.word_of, signed(1), flag(True), query.reference)
    any_strings = NBestQuery(query.word_of, query.n_strings, flag(False), query.reference)
    records, paths = new_traceback(signed(2**14)), []
    for u in range(len(batch.starts) - 1):
        frames = batch.frames[batch.starts[u] : batch.starts[u + 1]]
        set_frames(space.emissions, frames)
        for i in range(len(batch.beams)):
            batch.settings.progress[0] = batch.starts[u]
            forward = viterbi(space, batch.settings, batch.beams[i : i + 1], len(frames), records)
            records = forward.records
            if forward.last < 0:
                continue
            trellis, best = new_tree_trellis(space, incoming, forward), records.score[forward.last]
            if query.forced:
                chains, ends = best_strings(trellis, reference, best, np.inf)
                if not ends:
                    continue
                paths.append((u, trace_back(batch.graph, chains, ends[0]), forward.active))
            chains, ends = best_strings(trellis, any_strings, best, forward.beam)
            for end in ends:
                paths.append((u, trace_back(batch.graph, chains, end), forward.active))
            if query.forced or len(ends) > 0:
                break
    return paths
