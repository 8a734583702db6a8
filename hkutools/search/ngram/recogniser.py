"""The n-gram search as one object: built once from models, a dictionary and a language model, then given frames."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, log
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures
from hkutools.runtime.compiled.simd import LANES
from hkutools.runtime.files import PathLike
from hkutools.search.ngram.cells import Task
from hkutools.search.ngram.contexts import Contexts
from hkutools.search.ngram.layout import lay_out, log_skip_pause
from hkutools.search.ngram.lookahead import make_lookahead
from hkutools.search.ngram.models import make_models
from hkutools.search.ngram.network import Junction, Network
from hkutools.search.ngram.onsets import find_onsets
from hkutools.search.ngram.passing import WIDEST, Beams, search_frames
from hkutools.search.ngram.settings import Pruning, Scales
from hkutools.search.ngram.sounds import state_graph
from hkutools.search.ngram.space import DEAD, RECORD, Space, keep_only_live, new_space
from hkutools.search.ngram.trail import close, collect_garbage
from hkutools.search.ngram.vocabulary import SHORT_PAUSE, Vocabulary, listed

FIRST_CAPACITY = 2**18  # cells
MAX_CAPACITY = 2**23  # about 3 GB in all
_FRAMES_AHEAD = 2 * LANES  # that the search may have scored beyond its time


class Trail(NamedTuple):
    """What the search leaves of one utterance."""

    records: np.ndarray  # of RECORD; good until the searcher is used again
    last: int  # the record of the best path's last boundary
    complete: bool  # whether that path ends a sentence
    models_alive: float  # on average over the frames


@dataclass(frozen=True, eq=False)
class NgramRecogniser:
    """It never changes, so threads may share it. Each needs a `Searcher` of its own."""

    vocabulary: Vocabulary
    language_model: NgramModel
    scales: Scales
    contexts: Contexts
    junctions: dict[int, Junction]
    model_names: list[str]
    skip_pause: float  # the log probability of sp's tee
    task: Task
    unigram_outlooks: np.ndarray
    unpaid: Floats | None = None  # (LM states,) the log probability that a path has yet to be charged in each

    @staticmethod
    def build(
        hmms: HmmSet,
        dictionary: Dictionary | PathLike,
        language_model: NgramModel,
        scales: Scales,
        marks: tuple[str, str] = ("<s>", "</s>"),
    ) -> NgramRecogniser:
        """Check that the three fit together, and make the network. `marks` open and close a sentence."""
        vocabulary, contexts, tree, network, junctions = lay_out(hmms, dictionary, language_model, marks)
        _warn_of_tees(hmms, network)
        words = vocabulary.places
        lookahead, unigram_outlooks = make_lookahead(language_model, tree, words[:-1])
        models = make_models(hmms)
        task = Task(
            network=network,
            models=models,
            state_graph=state_graph(models, hmms.n_states, scales.language),
            onsets=find_onsets(network, models.first_state, hmms.n_states),
            lookahead=lookahead,
            words=words,
            word_scores=scales.penalty + scales.pronunciation * vocabulary.log_probs,
            lm_scale=float(scales.language),
            acoustic_scale=float(scales.acoustic),
            start_state=language_model.state_after([vocabulary.start.word]),
        )
        return NgramRecogniser(
            vocabulary=vocabulary,
            language_model=language_model,
            scales=scales,
            contexts=contexts,
            junctions=junctions,
            model_names=[hmm.name for hmm in hmms.hmms],
            skip_pause=log_skip_pause(hmms),
            task=task,
            unigram_outlooks=unigram_outlooks,
        )

    def with_language_model(self, language_model: NgramModel, unpaid: Floats | None = None) -> NgramRecogniser:
        """The same network with another model over the same vocabulary."""
        lookahead, unigram_outlooks = make_lookahead(language_model, self.task.lookahead.tree, self.task.words[:-1])
        start_state = language_model.state_after([self.vocabulary.start.word])
        task = self.task._replace(lookahead=lookahead, start_state=start_state)
        return replace(self, language_model=language_model, task=task, unigram_outlooks=unigram_outlooks, unpaid=unpaid)


def _warn_of_tees(hmms: HmmSet, network: Network) -> None:
    has_tee = [matrix[0, -1] > 0 for matrix in hmms.transitions]
    tees = [number for number, hmm in enumerate(hmms.hmms) if has_tee[hmm.transitions]]
    tees = [number for number in tees if number != hmms.logical.get(SHORT_PAUSE)]
    if used := [hmms.hmms[number].name for number in np.intersect1d(tees, network.nodes["model"]).astype(int)]:
        log.warning("only %s can be skipped, so %s will take at least a frame", SHORT_PAUSE, listed(used))


class Searcher:
    """Searches one utterance after another. What it keeps between them saves time, and changes no result."""

    def __init__(self, recogniser: NgramRecogniser, pruning: Pruning, alternatives: bool = False) -> None:
        """With `alternatives`, the trail holds what lattices and N-best lists need."""
        self.recogniser = recogniser
        lattice_beam = pruning.beam / 2 if pruning.lattice_beam is None else pruning.lattice_beam
        self.beams = Beams(
            main=float(pruning.beam or WIDEST),
            word=float(pruning.word_beam or WIDEST),
            boundary=float(pruning.boundary_beam or WIDEST),
            most_models=int(pruning.max_models or MAX_CAPACITY),
            lattice=float(lattice_beam or WIDEST) if alternatives else -1.0,
        )
        self.space: Space | None = None
        self._paused_at = 0  # the frame that `search_ahead` has reached

    def search(self, mixtures: Mixtures, frames: Floats) -> Trail:
        """Search `frames` (frames, size) with these Gaussians, which may be adapted ones.

        After `search_ahead`, this goes on from where that stopped, and gives what it would have given alone.
        """
        space = self._run(mixtures, frames, until=len(frames))
        last, complete = close(self.recogniser.task.network, space)
        return Trail(space.records, last, complete, space.status[0]["work"] / len(frames))

    def search_ahead(self, mixtures: Mixtures, frames: Floats) -> None:
        """Make a start on an utterance that is still being spoken. The frames of later calls must begin with these."""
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
            search_frames(self.recogniser.task, mixtures, self.beams, space, frames, until)
            status = space.status[0]
            if status["overflowed"]:
                space = self._new_space(2 * len(space.cells))
            elif status["time"] >= until or _all_dead(space):
                break
            else:
                space = self._tidied(space)
        self.space = space
        return space

    def _new_space(self, capacity: int) -> Space:
        if capacity > MAX_CAPACITY:
            raise HkuError("millions of models are alive at once; narrow the beam (-t), or limit their number (-u)")
        task = self.recogniser.task
        n_states = len(task.state_graph.stay)
        n_onsets = n_states + len(task.onsets.first_member)
        return new_space(capacity, task.models.width, self.recogniser.unigram_outlooks, n_states, n_onsets)

    def _tidied(self, space: Space) -> Space:
        """Make room in the trail if that is what is short of it, and otherwise in the cache."""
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
    """Take away the tokens and the trail, and keep the cache."""
    status = space.status[0]
    space.cells["queued"][space.queues["cell"][0, : status["queued"][0]]] = False
    for field in ("queued", "records", "time", "offset", "shift", "work"):
        status[field] = 0
