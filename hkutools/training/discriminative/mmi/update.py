"""The extended Baum-Welch (EBW) update, with the constants and the I-smoothing of Povey et al. (2008)."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.baum_welch.statistics import PassLikelihood, Statistics
from hkutools.training.baum_welch.update import UpdateRules, updated
from hkutools.training.discriminative.mmi.settings import Smoothing
from hkutools.training.discriminative.mmi.statistics import MmiStatistics
from hkutools.training.estimators.moments import Moments

_MIN_CONSTANT = 1e-3  # the least smoothing constant D, in frames, so that a Gaussian with no data stays as it is
WEIGHT_TAU = 10.0  # the old mixture weights count for this many frames in each state
_WEIGHT_STEPS = 50


def extended_update(hmms: HmmSet, statistics: MmiStatistics, smoothing: Smoothing) -> HmmSet:
    """Make one EBW update, and return a new set, under which the criterion should be higher."""
    numerator, denominator = statistics.numerator, statistics.denominator
    means, variances = hmms.means[hmms.component_mean], hmms.variances[hmms.component_variance]
    moments = Moments._make(mine - theirs for mine, theirs in zip(numerator, denominator, strict=True))
    constant = smoothing.e * denominator.occupancy + smoothing.tau
    constant = np.maximum(constant, 2 * _min_constant(moments, means, variances))
    constant = np.maximum(constant, _MIN_CONSTANT) / smoothing.step
    moments.add(Moments(constant, constant[:, None] * means, constant[:, None] * (variances + means**2)))
    # From here on it is the maximum-likelihood update, which knows about tying and floors.
    smoothed = Statistics(moments, np.zeros(0), np.zeros(len(hmms.hmms), np.int64), PassLikelihood())
    rules = UpdateRules(smoothing.flags.replace("w", ""), min_examples=0, min_variance=smoothing.min_variance)
    new = updated(hmms, smoothed, rules)
    if "w" in smoothing.flags:
        change = _weights(hmms, numerator.occupancy, denominator.occupancy) - hmms.component_weight
        new.component_weight += smoothing.step * change
    return new


def _min_constant(difference: Moments, means: Floats, variances: Floats) -> Floats:
    """Return each Gaussian's smallest smoothing constant D that keeps all its new variances positive.

    With sums n, x and s about the old mean, that is the larger root D of (s + D variance)(n + D) = x^2.
    """
    count = difference.occupancy[:, None]
    shift = (difference.first - count * means) ** 2 / variances
    spread = difference.scatter(means) / variances
    roots: Floats = (np.sqrt((spread - count) ** 2 + 4 * shift) - spread - count) / 2
    return roots.max(axis=1)


def _weights(hmms: HmmSet, numerator: Floats, denominator: Floats) -> Floats:
    """Maximise the sum of numerator log w - denominator w / old w in each state, by the iteration of Povey (2003)."""
    old, owner = hmms.component_weight, hmms.component_state
    is_live = old > MIN_WEIGHT
    numerator = numerator + WEIGHT_TAU * old
    cost = np.divide(denominator, old, out=np.zeros(len(old)), where=is_live)
    slack = np.maximum.reduceat(cost, hmms.state_start[:-1])[owner] - cost
    weights = old
    for _ in range(_WEIGHT_STEPS):
        weights = np.where(is_live, numerator + slack * weights, 0.0)
        weights /= np.bincount(owner, weights)[owner]
        weights = np.where(is_live, np.maximum(weights, 2 * MIN_WEIGHT), 0.0)
    return weights
