"""Runs the n-gram decoder's token-passing kernel over an utterance, and manages its memory."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.simd import LANES
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.passing import WIDEST, Beams, search_frames
from hkutools.search.ngram.space import DEAD, RECORD, Space, keep_only_live, new_space
from hkutools.search.ngram.trail import close, collect_garbage
from hkutools.search.options import SearchOptions

FIRST_CAPACITY = 2**18  # cells
MAX_CAPACITY = 2**23  # about 3 GB in all
_FRAMES_AHEAD = 2 * LANES  # that the search may have scored beyond its time


class Traceback(NamedTuple):
    """The word-boundary records of one utterance's search, from which its paths are traced back."""

    records: np.ndarray  # of RECORD; valid until the searcher is used again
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
            main=float(options.beam.width or WIDEST),
            word=float(options.word_beam or WIDEST),
            boundary=float(word_end_beam or WIDEST),
            most_models=int(options.max_models or MAX_CAPACITY),
            lattice=float(lattice_beam or WIDEST) if alternatives else -1.0,
        )
        self.space: Space | None = None
        self._paused_at = 0  # the frame that `search_ahead` has reached

    def search(self, mixtures: Mixtures, frames: Floats) -> Traceback:
        """Search `frames` (frames, size) with these Gaussians, which may be adapted ones.

        After `search_ahead`, this goes on from where that stopped, and gives what it would have given alone.
        """
        space = self._run(mixtures, frames, until=len(frames))
        last, complete = close(self.graph.task.network, space)
        return Traceback(space.records, last, complete, space.status[0]["work"] / len(frames))

    def search_ahead(self, mixtures: Mixtures, frames: Floats) -> None:
        """Search an utterance as far as it has been spoken. The frames of later calls must begin with these."""
        until = len(frames) - _FRAMES_AHEAD
        if until > self._paused_at:
            self._run(mixtures, frames, until)
            self._paused_at = until

    def _run(self, mixtures: Mixtures, frames: Floats, until: int) -> Space:
        if frames.ndim != 2 or frames.shape[1] != mixtures.size or not len(frames):
            raise ValueError(f"found frames of shape {frames.shape}, expected (frames, {mixtures.size})")
        frames = np.require(frames, np.float32, ["C", "W"])
        space = self.space or self._new_space(FIRST_CAPACITY)
        self.space = None  # until it is known to be in order again
        if not self._paused_at or _all_dead(space):
            _restart(space)
        self._paused_at = 0
        while True:
            search_frames(self.graph.task, mixtures, self.beams, space, frames, until)
            status = space.status[0]
            if status["overflowed"]:
                space = self._new_space(2 * len(space.cells))
            elif status["time"] >= until or _all_dead(space):
                break
            else:
                space = self._with_room(space)
        self.space = space
        return space

    def _new_space(self, capacity: int) -> Space:
        if capacity > MAX_CAPACITY:
            raise HkuError("millions of models are active at once; narrow the beam (-t), or limit their number (-u)")
        task = self.graph.task
        n_states = len(task.state_graph.stay)
        n_onsets = n_states + len(task.onsets.first_member)
        return new_space(capacity, task.models.width, self.graph.unigram_lookahead, n_states, n_onsets)

    def _with_room(self, space: Space) -> Space:
        """Garbage-collect or enlarge whichever is full: the traceback, or else the cache of cells."""
        status = space.status[0]
        if 2 * status["records"] > len(space.records):
            collect_garbage(space)
            if 4 * status["records"] <= len(space.records):
                return space
            records = np.empty(2 * len(space.records), RECORD)
            records[: status["records"]] = space.records[: status["records"]]
            return space._replace(records=records)
        roomy = space
        if 8 * status["queued"][0] > len(space.cells):
            roomy = self._new_space(2 * len(space.cells))
            roomy = roomy._replace(records=space.records, sounds=space.sounds)
        keep_only_live(space, roomy)
        return roomy


def _all_dead(space: Space) -> bool:
    cells = space.cells[space.queues["cell"][0, : space.status["queued"][0, 0]]]
    return max(cells["entry"].max(initial=DEAD), cells["score"].max(initial=DEAD)) == DEAD


def _restart(space: Space) -> None:
    """Clear the tokens and the traceback, and keep the cache."""
    status = space.status[0]
    space.cells["queued"][space.queues["cell"][0, : status["queued"][0]]] = False
    for field in ("queued", "records", "time", "offset", "shift", "work"):
        status[field] = 0
