"""The string-level MCE loss of one utterance and its gradient (Wu and Huo, 2006, Eq. 13 to 21)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.runtime.compiled.jit import flag, inner, kernel, signed
from hkutools.search.acoustics import Acoustics
from hkutools.search.topology import LOG_TINY, Topology
from hkutools.search.trellis.backward import backward
from hkutools.search.trellis.forward import Entries, forward, new_accumulator, new_entries
from hkutools.search.trellis.forward_backward import TRELLIS_CELLS
from hkutools.search.trellis.storage import Recursion, Trellis, new_trellis
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.discriminative.mce.competitors import Candidates

_NEGLIGIBLE = 1e-4  # a competitor's weight, a component's occupancy or a slope l (1 - l) below this is skipped


@dataclass(frozen=True)
class Loss:
    """The settings of the sigmoid loss, l = 1 / (1 + exp(-alpha d + beta)).

    The misclassification measure d is the soft maximum of the competitors' scores, by `eta`, less the reference's.
    `margin` (ours) is added to a competitor's score for each word that it gets wrong.
    """

    alpha: float = 0.02
    beta: float = 0.0
    eta: float = 1.0
    margin: float = 0.0


class LossGradient(NamedTuple):
    """One utterance's loss, and its gradient as signed weights on pairs of a frame and a Gaussian.

    The loss falls fastest when the log likelihood of each entry rises in proportion to its weight.
    """

    loss: float
    wrong: bool  # whether a competitor outscored the reference
    entries: Entries


class _Strings(NamedTuple):
    """One utterance's candidates as the kernels take them. String 0 is the reference."""

    chains: Ints  # every string's models in turn
    starts: Ints  # (strings + 1,) offsets into `chains`
    language: Floats  # (strings,)
    margin: Floats  # (strings,) what is added to each one's score for its errors
    n_frames: int
    storage: Floats  # (cells,) the memory that holds the trellis


class _StringScores(NamedTuple):
    """The strings' Viterbi scores, from the backward passes."""

    scores: Floats  # (strings,) each string's score with its margin, or -inf
    widths: Floats  # (strings,) the beam that each needed
    reference: Trellis  # the reference is scored last, so that its trellis is still in the storage


@inner
def _trellis_of(topology: Topology, strings: _Strings, n: int) -> Trellis:
    """Lay out an empty trellis for string n."""
    chain = strings.chains[strings.starts[n] : strings.starts[n + 1]]
    return new_trellis(topology, chain, strings.n_frames, strings.storage)


@inner
def _string_scores(recursion: Recursion, strings: _Strings, beams: Floats) -> _StringScores:
    """Score every string with the first of `beams` (tries,) that leaves it a path."""
    count = len(strings.language)
    scores, widths = np.full(count, -np.inf), np.zeros(count)
    for n in range(count - 1, -1, -1):
        trellis = _trellis_of(recursion.topology, strings, n)
        for beam in beams:
            total = backward(recursion, trellis, beam)
            if total > LOG_TINY:
                scores[n] = total + strings.language[n] + strings.margin[n]
                widths[n] = beam
                break
    return _StringScores(scores, widths, trellis)


@inner
def _misclassification(scores: Floats, top: float, eta: float) -> tuple[float, Floats]:
    """Return the misclassification measure, and minus its derivative by each score. `top` is the best competitor's."""
    shares, total = np.ones(len(scores)), 0.0
    for n in range(1, len(scores)):
        shares[n] = math.exp(eta * (scores[n] - top))
        total += shares[n]
    for n in range(1, len(scores)):
        shares[n] = -shares[n] / total
    return top + math.log(total / (len(scores) - 1)) / eta - scores[0], shares


@inner
def _weighted_entries(
    recursion: Recursion, strings: _Strings, scored: _StringScores, shares: Floats, slope: float
) -> tuple[Entries, int]:
    """Return each string's Viterbi posteriors, weighted by `slope` and its item of `shares`, and their number."""
    n_states = len(recursion.emissions.mixtures.start) - 1
    sums = new_accumulator(recursion.topology, n_states, strings.n_frames, _NEGLIGIBLE)
    entries, used = new_entries(8 * strings.n_frames), signed(0)
    for n in range(len(shares)):
        if abs(shares[n]) > _NEGLIGIBLE:
            trellis, first = scored.reference, used
            if n > 0:
                trellis = _trellis_of(recursion.topology, strings, n)
                backward(recursion, trellis, scored.widths[n])
            entries, used = forward(recursion, trellis, scored.widths[n], signed(0), sums, entries, used)
            for i in range(first, used):
                entries.weight[i] *= slope * shares[n]
    return entries, used


@kernel
def _loss_gradient(
    topology: Topology,
    table: Mixtures,
    frames: Floats,
    strings: _Strings,
    beams: Floats,
    shape: tuple[float, float, float],
) -> tuple[float, bool, Entries, int]:
    """Compute the fields of LossGradient, and the number of entries in use. `shape` is (α, β, η)."""
    alpha, beta, eta = shape
    emissions = new_emissions(table, len(frames), len(frames))
    set_frames(emissions, frames)
    recursion = Recursion(topology, emissions, best_path=flag(True), progress=np.zeros(1, np.int64))
    scored = _string_scores(recursion, strings, beams)
    scores, top, wrong = scored.scores, -np.inf, False
    for n in range(1, len(scores)):
        top = max(top, scores[n])
        wrong = wrong or scores[n] - strings.margin[n] > scores[0]
    entries, used = new_entries(signed(0)), signed(0)
    if scores[0] == -np.inf or top == -np.inf:
        return (1.0 if wrong else 0.0), wrong, entries, used
    measure, shares = _misclassification(scores, top, eta)
    loss = 1 / (1 + math.exp(min(beta - alpha * measure, 700.0)))
    if loss * (1 - loss) > _NEGLIGIBLE:
        entries, used = _weighted_entries(recursion, strings, scored, shares, alpha * loss * (1 - loss))
    return loss, wrong, entries, used


def utterance_loss(
    acoustics: Acoustics, frames: Floats, candidates: Candidates, loss: Loss, beams: Floats
) -> LossGradient:
    """Realign the reference and every competitor, and score each by its best state path."""
    cells = 2 * (len(frames) + 2) * (len(acoustics.topology.stay) + len(candidates.chains))
    strings = _Strings(
        chains=candidates.chains,
        starts=candidates.starts,
        language=candidates.language,
        margin=loss.margin * candidates.distance,
        n_frames=len(frames),
        storage=np.empty(min(TRELLIS_CELLS, cells)),
    )
    shape = float(loss.alpha), float(loss.beta), float(loss.eta)
    value, wrong, entries, used = _loss_gradient(acoustics.topology, acoustics.mixtures, frames, strings, beams, shape)
    return LossGradient(value, wrong, entries.first(used))


class GaussianGradients(NamedTuple):
    """The negative gradient of the loss for the Gaussians that an utterance visits."""

    components: Ints
    means: Floats  # -dl/dmean, times the variance
    deviations: Floats  # -dl/d(log standard deviation)


def gaussian_gradients(hmms: HmmSet, frames: Floats, entries: Entries) -> GaussianGradients:
    """Turn a LossGradient's entries for `frames` (frames, size) into gradients for the Gaussians."""
    touched = np.bincount(entries.component) > 0
    components = np.flatnonzero(touched)
    moments = Moments.zeros(len(components), hmms.size)
    row_of = np.cumsum(touched, dtype=np.int32) - 1
    moments.accumulate(frames, entries.frame, row_of[entries.component], entries.weight)
    gaussians, weight = hmms.component_gaussian[components], moments.occupancy[:, None]
    means, variances = hmms.means[hmms.gaussian_mean[gaussians]], hmms.variances[hmms.gaussian_variance[gaussians]]
    return GaussianGradients(components, moments.first - weight * means, moments.scatter(means) / variances - weight)
