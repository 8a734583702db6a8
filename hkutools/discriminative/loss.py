"""The string-level MCE loss of one utterance and its gradient (Wu and Huo, 2006, Eq. 13 to 21)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.compiled.jit import flag, kernel, signed
from hkutools.discriminative.competitors import Candidates
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.search.acoustics import Acoustics
from hkutools.search.backward import backward, new_trellis
from hkutools.search.forward_backward import TRELLIS_CELLS, Entries, forward, new_entries, new_tally
from hkutools.search.topology import LOG_TINY, Topology
from hkutools.training.statistics import Moments

_NEGLIGIBLE = 1e-4  # of a rival's share, of a component's, and of l (1 - l)


@dataclass(frozen=True)
class Loss:
    """l = 1 / (1 + exp(-alpha d + beta)), where d is the rivals' eta-softened mean score less the reference's.

    `margin` (ours) is added to a rival's score for each word that it gets wrong.
    """

    alpha: float = 0.02
    beta: float = 0.0
    eta: float = 1.0
    margin: float = 0.0


class Outcome(NamedTuple):
    """The loss falls fastest when the log likelihood of each entry rises in proportion to its weight."""

    loss: float
    wrong: bool  # whether a rival outscored the reference
    entries: Entries


@kernel
def _contest(
    topology: Topology, table: Mixtures, frames: Floats, chains: Ints, starts: Ints, language: Floats, boost: Floats,
    alpha: float, beta: float, eta: float, beams: Floats,
) -> tuple[float, bool, Entries, int]:  # fmt: skip
    emissions = new_emissions(table, len(frames), len(frames))
    set_frames(emissions, frames)
    count = len(language)
    storage = np.empty(min(TRELLIS_CELLS, 2 * (len(frames) + 2) * (len(topology.stay) + len(chains))))
    scores, widths = np.full(count, -np.inf), np.zeros(count)
    top, wrong = -np.inf, False
    for n in range(count):
        chain = chains[starts[n] : starts[n + 1]]
        trellis = new_trellis(topology, chain, len(frames), storage)
        for beam in beams:
            total = backward(topology, emissions, chain, trellis, beam, flag(True))
            if total > LOG_TINY:
                scores[n], widths[n] = total + language[n] + boost[n], beam
                break
        if n > 0:
            top, wrong = max(top, scores[n]), wrong or scores[n] - boost[n] > scores[0]
    entries, used = new_entries(8 * len(frames)), signed(0)
    if scores[0] == -np.inf or top == -np.inf:
        return (1.0 if wrong else 0.0), wrong, entries, used
    shares, total = np.zeros(count), 0.0
    for n in range(1, count):
        shares[n] = math.exp(eta * (scores[n] - top))
        total += shares[n]
    measure = top + math.log(total / (count - 1)) / eta - scores[0]
    loss = 1 / (1 + math.exp(min(beta - alpha * measure, 700.0)))
    if loss * (1 - loss) > _NEGLIGIBLE:
        tally = new_tally(topology, len(table.start) - 1, len(frames), _NEGLIGIBLE)
        for n in range(count):
            share = 1.0 if n == 0 else -shares[n] / total
            if abs(share) > _NEGLIGIBLE:
                chain, first = chains[starts[n] : starts[n + 1]], used
                trellis = new_trellis(topology, chain, len(frames), storage)
                backward(topology, emissions, chain, trellis, widths[n], flag(True))
                entries, used = forward(
                    topology, emissions, chain, trellis, widths[n], flag(True), signed(0), tally, entries, used
                )
                for i in range(first, used):
                    entries.weight[i] *= alpha * loss * (1 - loss) * share
    return loss, wrong, entries, used


def judge(acoustics: Acoustics, frames: Floats, contest: Candidates, loss: Loss, beams: Floats) -> Outcome:
    """Realign every string of the contest, and score each by its best state path."""
    value, wrong, entries, used = _contest(
        acoustics.topology, acoustics.mixtures, frames, contest.chains, contest.starts, contest.language,
        loss.margin * contest.distance, float(loss.alpha), float(loss.beta), float(loss.eta), beams,
    )  # fmt: skip
    return Outcome(value, wrong, entries.first(used))


class GaussianSlopes(NamedTuple):
    """The downhill direction for the components that an utterance touches."""

    components: Ints
    means: Floats  # -dl/dmean, times the variance
    deviations: Floats  # -dl/d(log standard deviation)


def gaussian_slopes(hmms: HmmSet, frames: Floats, entries: Entries) -> GaussianSlopes:
    touched = np.bincount(entries.component) > 0
    components = np.flatnonzero(touched)
    moments = Moments.zeros(len(components), hmms.size)
    moments.accumulate(
        frames, entries.frame, (np.cumsum(touched, dtype=np.int32) - 1)[entries.component], entries.weight
    )
    gaussians, weight = hmms.component_gaussian[components], moments.occupancy[:, None]
    means, variances = hmms.means[hmms.gaussian_mean[gaussians]], hmms.variances[hmms.gaussian_variance[gaussians]]
    return GaussianSlopes(components, moments.first - weight * means, moments.scatter(means) / variances - weight)
