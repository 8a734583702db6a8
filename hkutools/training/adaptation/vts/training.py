"""Noise-adaptive training (Kalinli and others, 2010).

The models describe clean speech, but are fitted to noisy speech through each utterance's compensation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.compiled.jit import fast_kernel
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.topology import Topology, topology
from hkutools.training.adaptation.vts.estimation import (
    AlignedFrames,
    aligned,
    estimate_environment,
    reestimate_environment,
)
from hkutools.training.adaptation.vts.mismatch import (
    CompensatedGaussians,
    Compensator,
    Environment,
    Mismatch,
    as_rows,
    multiply,
)
from hkutools.training.baum_welch.statistics import Moments, PassLikelihood, Statistics, total
from hkutools.training.baum_welch.update import UpdateRules, pooled, updated

_DAMPING = 1.0  # the weight, in frames, of a Gaussian's previous parameters
_DAMPING_SHARE = 0.01  # this share of its occupancy is added to that weight, to hold directions that noise hides
_LONGEST_STEP = 1.0  # the limit on the RMS change of a mean, in standard deviations


@dataclass
class _VtsStatistics:
    """The statistics of noise-adaptive training, with a row for each component.

    Below, P is the compensated precisions times the occupancy, and d is a frame's distance from the compensated mean.
    """

    plain: Statistics  # the Baum-Welch statistics, whose moments hold only the occupancies
    slopes: Floats  # (components, 3, size): J' P d, J²' P d²/variance and J²' P
    curvature: Floats  # (components, blocks, cepstra, cepstra): J' P J
    environments: list[Environment]

    def add(self, other: _VtsStatistics) -> None:
        self.plain.add(other.plain)
        self.slopes += other.slopes
        self.curvature += other.curvature
        self.environments += other.environments

    def accumulate(self, aligned_frames: AlignedFrames, noisy: CompensatedGaussians) -> None:
        rows, jacobian, precision = (
            aligned_frames.components,
            noisy.jacobian,
            aligned_frames.occupancy / noisy.variances,
        )
        parts = (
            multiply(jacobian, precision * (aligned_frames.means - noisy.means), False, True),
            multiply(jacobian, precision * aligned_frames.squares(noisy), True, True),
            multiply(jacobian, precision, True, True),
        )
        self.slopes[rows] += as_rows(np.concatenate(parts)).reshape(len(rows), *self.slopes.shape[1:])
        _add_curvature(jacobian, precision, rows, self.curvature)


@fast_kernel
def _add_curvature(jacobian: Floats, precision: Floats, rows: Ints, curvature: Floats) -> None:
    """Add J' diag(precision) J of each Gaussian and block to its row of `curvature`, in the lower triangles only.

    `jacobian` is (cepstra, cepstra, Gaussians), `precision` (blocks, cepstra, Gaussians), `rows` (Gaussians,) and
    `curvature` (all Gaussians, blocks, cepstra, cepstra).
    """
    blocks, size, count = precision.shape
    sums = np.empty((size, size, count), np.float32)
    for b in range(blocks):
        for j in range(size):
            for k in range(j + 1):
                target = sums[j, k]
                target[:] = 0
                for i in range(size):
                    left, right, weight = jacobian[i, j], jacobian[i, k], precision[b, i]
                    for g in range(count):
                        target[g] += left[g] * right[g] * weight[g]
        for g in range(count):
            matrix = curvature[rows[g], b]
            for j in range(size):
                for k in range(j + 1):
                    matrix[j, k] += sums[j, k, g]


@dataclass(frozen=True)
class _VtsPass:
    compensator: Compensator
    topology: Topology
    beam: Beam


def _batch_statistics(job: _VtsPass, batch: Batch, known: Sequence[tuple[Ints, Environment | None]]) -> _VtsStatistics:
    compensator = job.compensator
    (blocks, cepstra, count), models = compensator.clean.means.shape, len(job.topology.tee)
    plain = Statistics(
        Moments.zeros(count, 0), np.zeros(len(job.topology.matrices)), np.zeros(models, int), PassLikelihood()
    )
    sums = _VtsStatistics(
        plain, np.zeros((count, 3, blocks * cepstra)), np.zeros((count, blocks, cepstra, cepstra)), []
    )
    log_likelihood = np.empty(len(batch))
    for u, (frames, (chain, environment)) in enumerate(zip(batch.utterances(), known, strict=True)):
        if environment is None:
            environment = estimate_environment(compensator, job.topology, frames, chain, job.beam, 1)
        acoustics = Acoustics(job.topology, compensator.mixtures(environment, chain))
        found, aligned_frames = aligned(compensator, acoustics, frames, chain, job.beam)
        log_likelihood[u] = found.log_likelihood[0]
        if found.aligned[0]:
            environment, noisy = reestimate_environment(compensator, aligned_frames, environment, steps=1)
            sums.accumulate(aligned_frames, noisy)
            plain.moments.occupancy[:] += np.bincount(found.component, found.weight, count)
            plain.transitions += found.transitions
            plain.examples += np.bincount(chain, minlength=models)
        sums.environments.append(environment)
    plain.fit = PassLikelihood.of(batch, log_likelihood)
    return sums


def _updated(hmms: HmmSet, sums: _VtsStatistics, rules: UpdateRules) -> HmmSet:
    new = updated(hmms, sums.plain, replace(rules, flags=rules.flags.replace("m", "").replace("v", "")))
    variances = hmms.variances[hmms.component_variance]
    damping = (_DAMPING + _DAMPING_SHARE * sums.plain.moments.occupancy[:, None]) / variances
    if "m" in rules.flags:
        # A damped Gauss-Newton step, for the statics and for each order of derivatives.
        rows = np.unique(hmms.component_mean)
        lower, gradient, held, precision = (
            pooled(part, hmms.component_mean, len(hmms.means))[rows]
            for part in (sums.curvature, sums.slopes[:, 0], damping, 1 / variances)
        )
        shape = lower.shape[:3]
        curvature = lower + np.tril(lower, -1).swapaxes(-1, -2) + held.reshape(*shape, 1) * np.eye(shape[2])
        step = np.linalg.solve(curvature, gradient.reshape(*shape, 1))[..., 0]
        length = np.sqrt((step**2 * precision.reshape(shape)).mean(axis=-1, keepdims=True))
        new.means[rows] += (step / np.maximum(length / _LONGEST_STEP, 1)).reshape(len(rows), -1)
    if "v" in rules.flags:
        # The multiplicative rule, which with no noise is Baum-Welch's.
        rows = np.unique(hmms.component_variance)
        found, expected = (
            pooled(sums.slopes[:, part] + damping, hmms.component_variance, len(hmms.variances))[rows]
            for part in (1, 2)
        )
        floor = rules.min_variance if hmms.variance_floor is None else hmms.variance_floor
        new.variances[rows] = np.maximum(hmms.variances[rows] * found / expected, floor)
    return new


def train_adaptively(
    hmms: HmmSet,
    mismatch: Mismatch,
    corpus: Corpus,
    chains: Sequence[Ints],
    iterations: int,
    beam: Beam,
    rules: UpdateRules,
) -> Iterator[tuple[HmmSet, PassLikelihood]]:
    """Yield each pass's new models, and the likelihood of the old. Environments carry over between passes."""
    environments: Sequence[Environment | None] = [None] * len(chains)
    for _ in range(iterations):
        job = _VtsPass(Compensator.of(hmms, mismatch), topology(hmms), beam)
        sums = total(
            corpus.map_with(_batch_statistics, job, "VTS training", list(zip(chains, environments, strict=True)))
        )
        sums.plain.fit.report_skipped()
        hmms, environments = _updated(hmms, sums, rules), sums.environments
        yield hmms, sums.plain.fit
