"""Runs the n-gram decoder's token-passing kernel over an utterance, and manages its memory."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.token_passing import NO_BEAM, Beams, search_frames
from hkutools.search.ngram.traceback import collect_garbage, finish_traceback
from hkutools.search.ngram.workspace import NEG_INF, RECORD, Workspace, flush_cache, new_workspace
from hkutools.search.options import SearchOptions

FIRST_CAPACITY = 2**18  # instances
MAX_CAPACITY = 2**23  # about 3 GB in all
_FRAMES_AHEAD = 2 * LANES  # how many frames beyond the current one the search may have scored


class Traceback(NamedTuple):
    """The word-boundary records of one utterance's search, from which its paths are traced back."""

    records: np.ndarray  # an array of RECORD, which is valid until the searcher is used again
    last: int  # the record of the best path's last boundary
    complete: bool  # whether that path ends a sentence
    active: float  # the mean number of active models in a frame


class Searcher:
    """The working memory of one thread's n-gram search.

    It searches one utterance after another. The cache that it keeps between them saves time, and changes no result.
    """

    def __init__(self, graph: NgramGraph, options: SearchOptions, alternatives: bool = False) -> None:
        """Prune as `options` says. With `alternatives`, the traceback serves lattices and N-best lists too."""
        self.graph = graph
        lattice_beam = options.beam.width / 2 if options.lattice_beam is None else options.lattice_beam
        word_end_beam = options.word_beam if options.word_end_beam is None else options.word_end_beam
        self.beams = Beams(
            main=float(options.beam.width or NO_BEAM),
            word=float(options.word_beam or NO_BEAM),
            boundary=float(word_end_beam or NO_BEAM),
            max_active=int(options.max_models or MAX_CAPACITY),
            lattice=float(lattice_beam or NO_BEAM) if alternatives else -1.0,
        )
        self.workspace: Workspace | None = None
        self._paused_at = 0  # the frame that `search_ahead` has reached

    def search(self, mixtures: Mixtures, frames: Floats) -> Traceback:
        """Search `frames` (frames, size) with these Gaussians, which may be adapted ones.

        After `search_ahead`, this goes on from where that stopped, and gives what it would have given alone.
        """
        workspace = self._run(mixtures, frames, until=len(frames))
        last, complete = finish_traceback(self.graph.tables.network, workspace)
        return Traceback(workspace.records, last, complete, workspace.status[0]["active_sum"] / len(frames))

    def search_ahead(self, mixtures: Mixtures, frames: Floats) -> None:
        """Search an utterance as far as it has been spoken. The frames of later calls must begin with these."""
        until = len(frames) - _FRAMES_AHEAD
        if until > self._paused_at:
            self._run(mixtures, frames, until)
            self._paused_at = until

    def _run(self, mixtures: Mixtures, frames: Floats, until: int) -> Workspace:
        if frames.ndim != 2 or frames.shape[1] != mixtures.size or not len(frames):
            raise ValueError(f"found frames of shape {frames.shape}, expected (frames, {mixtures.size})")
        frames = np.require(frames, np.float32, ["C", "W"])
        workspace = self.workspace or self._new_workspace(FIRST_CAPACITY)
        self.workspace = None  # until it is known to be in order again
        if not self._paused_at or _has_no_tokens(workspace):
            _restart(workspace)
        self._paused_at = 0
        while True:
            search_frames(self.graph.tables, mixtures, self.beams, workspace, frames, until)
            status = workspace.status[0]
            if status["overflowed"]:
                workspace = self._new_workspace(2 * len(workspace.instances))
            elif status["time"] >= until or _has_no_tokens(workspace):
                break
            else:
                workspace = self._with_room(workspace)
        self.workspace = workspace
        return workspace

    def _new_workspace(self, capacity: int) -> Workspace:
        if capacity > MAX_CAPACITY:
            raise HkuError("millions of models are active at once; narrow the beam (-t), or limit their number (-u)")
        tables = self.graph.tables
        n_states = len(tables.state_graph.stay)
        n_entry_sets = n_states + len(tables.entry_states.first_member)
        return new_workspace(capacity, tables.models.width, self.graph.unigram_lookahead, n_states, n_entry_sets)

    def _with_room(self, workspace: Workspace) -> Workspace:
        """Garbage-collect or enlarge whichever is full: the traceback, or else the cache of instances."""
        status = workspace.status[0]
        if 2 * status["records"] > len(workspace.records):
            collect_garbage(workspace)
            if 4 * status["records"] <= len(workspace.records):
                return workspace
            records = np.empty(2 * len(workspace.records), RECORD)
            records[: status["records"]] = workspace.records[: status["records"]]
            return workspace._replace(records=records)
        roomy = workspace
        if 8 * status["queued"][0] > len(workspace.instances):
            roomy = self._new_workspace(2 * len(workspace.instances))
            roomy = roomy._replace(records=workspace.records, acoustic=workspace.acoustic)
        flush_cache(workspace, roomy)
        return roomy


def _has_no_tokens(workspace: Workspace) -> bool:
    instances = workspace.instances[workspace.queues["instance"][0, : workspace.status["queued"][0, 0]]]
    return max(instances["entry_score"].max(initial=NEG_INF), instances["score"].max(initial=NEG_INF)) == NEG_INF


def _restart(workspace: Workspace) -> None:
    """Clear the tokens and the traceback, and keep the cache."""
    status = workspace.status[0]
    workspace.instances["queued"][workspace.queues["instance"][0, : status["queued"][0]]] = False
    for field in ("queued", "records", "time", "offset", "shift", "active_sum"):
        status[field] = 0
