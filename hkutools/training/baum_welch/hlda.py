"""Heteroscedastic linear discriminant analysis (HLDA): the projection under which diagonal Gaussians fit best.

The classes are the states. Dimensions that are dropped share one Gaussian (Kumar and Andreou, 1998), and the
rows of the matrix are improved one at a time (Gales, 1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.errors import HkuError
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import Occupancies, forward_backward
from hkutools.training.baum_welch.statistics import PassLikelihood, Statistics

_ITERATIONS = 40
_SMOOTHING = 100.0  # frames of the pooled covariance that each state's own is blended with


@dataclass
class Scatter:
    """Full-covariance statistics for each state: the sums of 1, x and x x'."""

    frames: Floats  # (states,)
    first: Floats  # (states, size)
    second: Floats  # (states, size, size)
    fit: PassLikelihood

    @classmethod
    def of(cls, frames: Floats, states: Ints, count: int, fit: PassLikelihood) -> Scatter:
        """Accumulate the statistics of `count` states, from frames and the state of each."""
        occupancy, size = np.bincount(states, minlength=count), frames.shape[1]
        sums = cls(occupancy.astype(float), np.zeros((count, size)), np.zeros((count, size, size)), fit)
        by_state = np.argsort(states, kind="stable")
        for state, rows in enumerate(np.split(by_state, np.cumsum(occupancy)[:-1])):
            if len(rows):
                own = frames[rows].astype(np.float64)
                sums.first[state] = own.sum(axis=0)
                sums.second[state] = own.T @ own
        return sums

    def add(self, other: Scatter) -> None:
        """Add the sums of another batch."""
        self.frames += other.frames
        self.first += other.first
        self.second += other.second
        self.fit.add(other.fit)


class HldaAligner(NamedTuple):
    """Aligns frames with the old models, which see only the leading dimensions of the wider features."""

    acoustics: Acoustics
    beam: Beam

    def align(self, batch: Batch, chains: Sequence[Ints], best_path: bool) -> Occupancies:
        """The batch's occupancies, from forward-backward or with `best_path` from Viterbi alignment."""
        known = np.ascontiguousarray(batch.frames[:, : self.acoustics.mixtures.size])
        return forward_backward(self.acoustics, known, batch.starts, chains, self.beam, best_path=best_path)


def batch_scatter(aligner: HldaAligner, batch: Batch, chains: Sequence[Ints]) -> Scatter:
    """Accumulate a batch's full-covariance statistics along each utterance's Viterbi path."""
    occupancies = aligner.align(batch, chains, best_path=True)
    rows, states = best_states(occupancies, aligner.acoustics)
    count = len(aligner.acoustics.mixtures.start) - 1
    return Scatter.of(batch.frames[rows], states, count, PassLikelihood.of(batch, occupancies.log_likelihood))


def best_states(occupancies: Occupancies, acoustics: Acoustics) -> tuple[Ints, Ints]:
    """The rows of the frames that a Viterbi alignment covers, and the state of each."""
    rows, entries = np.unique(occupancies.frame, return_index=True)
    return rows, np.searchsorted(acoustics.mixtures.start, occupancies.component[entries], side="right") - 1


def projected_statistics(shared: tuple[HldaAligner, Floats, int], batch: Batch, chains: Sequence[Ints]) -> Statistics:
    """Baum-Welch statistics of the projected frames, under the alignment of the old models."""
    aligner, matrix, models = shared
    occupancies = aligner.align(batch, chains, best_path=False)
    projected = batch.frames @ matrix.astype(np.float32).T
    return Statistics.of(batch, chains, occupancies, projected, aligner.acoustics.mixtures.n_components, models)


def estimate(sums: Scatter, size: int) -> Floats:
    """Estimate the HLDA matrix, (size, input dimensions), scaled to an average within-state variance of 1."""
    seen = sums.frames > 0
    frames = sums.frames[seen]
    means = sums.first[seen] / frames[:, None]
    scatters = sums.second[seen] - sums.first[seen, :, None] * means[:, None, :]
    within = scatters.sum(axis=0) / frames.sum()
    centred = means - frames @ means / frames.sum()
    between = centred.T @ (centred * frames[:, None]) / frames.sum()
    try:
        # Plain linear discriminant analysis gives the start.
        matrix = scipy.linalg.eigh(between, within)[1].T[::-1].copy()
    except np.linalg.LinAlgError:
        problem = "some values of the features are constant, or follow from the others"
        raise HkuError(f"{problem}; give more speech, or features without them") from None
    covariances = (scatters + _SMOOTHING * within) / (frames + _SMOOTHING)[:, None, None]
    for _ in range(_ITERATIONS):
        _update_rows(matrix, size, covariances, frames / frames.sum(), within + between)
    kept = matrix[:size]
    scaled: Floats = kept / np.sqrt(np.einsum("ij,jk,ik->i", kept, within, kept))[:, None]
    return scaled


def _update_rows(matrix: Floats, size: int, covariances: Floats, shares: Floats, overall: Floats) -> None:
    """Improve each row in place, with the states' variances held."""
    flat = covariances.reshape(len(covariances), -1)
    variances = flat @ np.einsum("ij,ik->jki", matrix[:size], matrix[:size]).reshape(-1, size)
    weighted = ((shares[:, None] / variances).T @ flat).reshape(size, *overall.shape)
    for i, row in enumerate(matrix):
        quadratic = weighted[i] if i < size else overall / (row @ overall @ row)
        cofactors = np.linalg.inv(matrix)[:, i]
        direction = np.linalg.solve(quadratic, cofactors)
        matrix[i] = direction / np.sqrt(direction @ cofactors)
