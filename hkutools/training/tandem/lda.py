"""Linear discriminant analysis (LDA) of an encoder's wide frames, with the HMMs' tied states as the classes.

HLDA would need a full covariance for each state, which at these widths would take gigabytes. LDA needs only one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.errors import HkuError
from hkutools.features.pretrained.frame_rate import at_frame_rate
from hkutools.features.reader import FeatureReader
from hkutools.formats.lists.script import Source
from hkutools.formats.native.encoder import EncoderInfo
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.baum_welch.hlda import best_states
from hkutools.training.baum_welch.statistics import PassLikelihood

_MAX_MISMATCH_SECONDS = 0.1  # an utterance's features and its encoder frames may differ in length by this much
_MIN_SHRINKAGE = 1e-4  # layer normalisation leaves a direction with no variance, so there must be some
_PRIOR_FRAMES = 2.0  # each state's mean is smoothed with this many frames of the global mean


@dataclass
class LdaStatistics:
    """Each state's frame count and sum, and the sum of x x' over all states. Their size does not grow with the data."""

    counts: Floats  # (states,)
    sums: Floats  # (states, width)
    squares: Floats  # (width, width)
    likelihood: PassLikelihood

    @classmethod
    def zeros(cls, states: int, width: int, likelihood: PassLikelihood) -> LdaStatistics:
        """The statistics of no frames."""
        return cls(np.zeros(states), np.zeros((states, width)), np.zeros((width, width)), likelihood)

    def add_frames(self, frames: Floats, states: Ints) -> None:
        """Add one utterance's frames (frames, width), given the state of each."""
        frames = frames.astype(np.float64)
        starts = np.flatnonzero(np.diff(states, prepend=-1))
        self.counts += np.bincount(states, minlength=len(self.counts))
        np.add.at(self.sums, states[starts], np.add.reduceat(frames, starts))
        self.squares += frames.T @ frames

    def add(self, other: LdaStatistics) -> None:
        """Add the statistics of another batch."""
        self.counts += other.counts
        self.sums += other.sums
        self.squares += other.squares
        self.likelihood.add(other.likelihood)


class LdaPass(NamedTuple):
    """What a worker needs to align a batch, and to read the encoder's frames of the same utterances."""

    acoustics: Acoustics
    beam: Beam
    encoder: FeatureReader
    info: EncoderInfo
    width: int
    period: int  # the frame shift of the aligned features
    remove_mean: bool  # whether each utterance's mean is subtracted


def batch_statistics(lda: LdaPass, batch: Batch, items: Sequence[tuple[Ints, Source]]) -> LdaStatistics:
    """Align a batch, and sum the encoder's frames by state. An item is a model sequence and the encoder's input."""
    sequences = [sequence for sequence, _ in items]
    found = forward_backward(lda.acoustics, batch.frames, batch.starts, sequences, lda.beam, best_path=True)
    rows, known = best_states(found, lda.acoustics)
    states = np.zeros(len(batch.frames), np.intp)
    states[rows] = known
    likelihood = PassLikelihood.of(batch, found.log_likelihood)
    statistics = LdaStatistics.zeros(len(lda.acoustics.mixtures.start) - 1, lda.width, likelihood)
    for index in np.flatnonzero(found.aligned).tolist():
        own, source = states[batch.rows(index)], items[index][1]
        frames = at_frame_rate(lda.encoder.read(source).data, lda.info, lda.period)
        seconds, aligned_seconds = len(frames) * lda.period / 1e7, len(own) * batch.period_of(index) / 1e7
        if batch.period_of(index) != lda.period or abs(seconds - aligned_seconds) > _MAX_MISMATCH_SECONDS:
            other = f"{batch.sources[index].path} has {len(own)} in {aligned_seconds:.2f} s"
            problem = f"it gives {len(frames)} frames in {seconds:.2f} s, but {other}"
            raise HkuError(f"{problem}; pair the features of the same speech, at one frame rate", source.path)
        if lda.remove_mean:
            frames -= frames.mean(axis=0)
        count = min(len(frames), len(own))
        statistics.add_frames(frames[:count], own[:count])
    return statistics


class Lda(NamedTuple):
    """An affine projection that centres the frames and gives them unit variance within a state."""

    weights: Floats  # (width, size), with the most discriminative direction first
    biases: Floats  # (size,)
    state_means: Floats  # (states, size), after the projection


def estimate(statistics: LdaStatistics, size: int) -> Lda:
    """Find the `size` directions with the largest ratio of the variance between states to that within them."""
    counts, total, width = statistics.counts, statistics.counts.sum(), len(statistics.squares)
    centre = statistics.sums.sum(axis=0) / total
    centred_sums = statistics.sums - counts[:, None] * centre
    between = centred_sums.T @ (centred_sums / np.maximum(counts, 1)[:, None]) / total
    within = statistics.squares / total - np.outer(centre, centre) - between
    level = np.trace(within) / width
    if not level > 1e-9 * np.trace(statistics.squares) / total / width:
        raise HkuError("the encoder's frames do not vary, so nothing was written; check that the speech is not silent")
    # With few frames for its width, the covariance's small eigenvalues are too small, and LDA would favour them.
    within += level * max(_MIN_SHRINKAGE, width / total) * np.eye(width)
    weights = scipy.linalg.eigh(between, within, subset_by_index=(width - size, width - 1))[1][:, ::-1]
    return Lda(weights, -centre @ weights, centred_sums @ weights / (counts + _PRIOR_FRAMES)[:, None])
