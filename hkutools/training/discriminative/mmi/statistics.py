"""Accumulating each Gaussian's numerator and denominator statistics, in one pass of MMI training over the corpus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.model.hmmset import HmmSet
from hkutools.model.phone_names import phone_name
from hkutools.model.triphones import strip_context
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.baum_welch.statistics import total
from hkutools.training.discriminative.mmi.lattice_folder import LatticeFolder, Utterance
from hkutools.training.discriminative.mmi.posteriors import posteriors
from hkutools.training.discriminative.mmi.sessions import session_models
from hkutools.training.discriminative.mmi.settings import Criterion
from hkutools.training.estimators.moments import Moments

MIN_SHARE = 1e-3  # the smallest posterior of a Gaussian that is accumulated


@dataclass
class Progress:
    """The value of the criterion and the frame accuracy, summed over one pass."""

    log_posterior: float = 0.0
    frames: int = 0
    correct: float = 0.0  # the expected number of frames in the reference's state
    dropped: int = 0  # the number of frames that frame dropping left out

    def add(self, other: Progress) -> None:
        """Add the figures of further utterances."""
        self.log_posterior += other.log_posterior
        self.frames += other.frames
        self.correct += other.correct
        self.dropped += other.dropped


class MmiStatistics(NamedTuple):
    """The numerator and denominator statistics of each Gaussian. What they share in a frame is cancelled."""

    numerator: Moments
    denominator: Moments
    progress: Progress

    def add(self, other: MmiStatistics) -> None:
        """Add the statistics of another batch."""
        self.numerator.add(other.numerator)
        self.denominator.add(other.denominator)
        self.progress.add(other.progress)


class MmiPass(NamedTuple):
    """The models, lattices and settings of one pass of MMI accumulation."""

    models: TransformFolders  # the set, with its sessions' transforms
    lattices: LatticeFolder
    phones: Ints  # (states,) see `state_phones`
    criterion: Criterion
    min_share: float = MIN_SHARE


def state_phones(hmms: HmmSet) -> Ints:
    """Number the phone of each tied state, as (states,), so that boosting can tell a wrong phone from the right one.

    Contexts and word positions are ignored: a-k+b and k_E are both k. A state that several phones share counts as
    the first one's.
    """
    numbers: dict[str, int] = {}
    phones = [0] * hmms.n_states
    for hmm in reversed(hmms.hmms):
        phone = numbers.setdefault(phone_name(strip_context(hmm.name)), len(numbers))
        for state in hmm.states:
            phones[state] = phone
    return np.array(phones, np.int32)


def collect(job: MmiPass, corpus: Corpus, utterances: Sequence[Utterance]) -> MmiStatistics:
    """Accumulate over the corpus, whose sources go with `utterances`."""
    return total(corpus.map_with(batch_statistics, job, "MMI", utterances))


def batch_statistics(job: MmiPass, batch: Batch, utterances: Sequence[Utterance]) -> MmiStatistics:
    """Accumulate the statistics of one batch."""
    hmms = job.models.hmms
    shape = len(hmms.component_weight), hmms.size
    sums = MmiStatistics(Moments.zeros(*shape), Moments.zeros(*shape), Progress())
    for utterance, features in zip(utterances, batch.utterances(), strict=True):
        lattice = job.lattices.read(utterance, len(features))
        models = session_models(job.models, utterance.session)
        frames = np.require(models.frames(features), np.float32, ["C", "W"])
        found = posteriors(lattice, models.mixtures, frames, job.phones, job.criterion)
        # Cancelling the two in each frame lets the update take larger steps (Povey et al., 2008).
        difference = found.numerator - found.denominator
        # Where no likely path has the reference's state, the transcript is probably wrong (Veselý et al., 2013).
        is_dropped = found.reference_posterior < job.criterion.drop_below
        if is_dropped.any():
            difference[is_dropped.take(found.blocks.frames, mode="clip")] = 0.0
        frame, component, weight = found.blocks.component_posteriors(models.mixtures, frames, difference, job.min_share)
        if len(models.views) > 1:
            frame = (frame * len(models.views) + models.mixtures.view_of[component]).astype(np.int32)
        seen = frames.reshape(-1, hmms.size)
        for moments, own in ((sums.numerator, weight > 0), (sums.denominator, weight < 0)):
            moments.accumulate(seen, frame[own], component[own], np.abs(weight[own]))
        correct = float(found.reference_posterior.sum())
        sums.progress.add(Progress(found.log_posterior, len(frames), correct, int(is_dropped.sum())))
    return sums
