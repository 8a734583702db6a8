"""Estimates the noise and the channel for VTS: first from the ends of an utterance, then by EM (Li et al., 2007)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.topology import Topology
from hkutools.search.trellis.forward_backward import Occupancies, forward_backward
from hkutools.training.adaptation.vts.mismatch import (
    CompensatedGaussians,
    Compensator,
    Environment,
    Gaussians,
    as_columns,
    diagonals,
    multiply,
)
from hkutools.training.baum_welch.statistics import Moments

EDGE_FRAMES = 20
_MIN_OCCUPANCY = 0.01  # frames; a Gaussian with fewer is not worth compensating
_MIN_NOISE_VARIANCE = 0.02  # the floor on the noise's variance, as a share of the models' average variance
_CHANNEL_PRIOR = 50.0  # the weight, in frames, of a prior that the channel is zero
_DAMPING = 1.0  # the weight, in frames, of the previous estimate of the noise


class AlignedFrames(NamedTuple):
    """The occupancy, mean and variance of the frames aligned with each Gaussian, in the layout of `Gaussians`."""

    components: Ints
    clean: Gaussians
    occupancy: Floats  # (Gaussians,)
    means: Floats  # the mean of the frames that each Gaussian emitted
    variances: Floats

    @classmethod
    def of(cls, compensator: Compensator, components: Ints, moments: Moments) -> AlignedFrames:
        """Convert `moments`, which has a row for each of `components`. Those with hardly any frames are dropped."""
        kept = np.flatnonzero(moments.occupancy > _MIN_OCCUPANCY)
        occupancy, cepstra = moments.occupancy[kept], compensator.mismatch.cepstra
        means = moments.first[kept] / occupancy[:, None]
        variances = np.maximum(moments.second[kept] / occupancy[:, None] - means**2, 0)
        return cls(
            components[kept],
            compensator.clean.take(components[kept]),
            occupancy.astype(np.float32),
            as_columns(means, cepstra),
            as_columns(variances, cepstra),
        )

    def squares(self, noisy: CompensatedGaussians) -> Floats:
        """The frames' mean squared distance from the compensated means, in variances."""
        squares: Floats = (self.variances + (self.means - noisy.means) ** 2) / noisy.variances
        return squares


def edge_frames(frames: Floats) -> Floats:
    """The first and last frames, which are taken to hold no speech."""
    count = max(1, min(EDGE_FRAMES, len(frames) // 4))
    return np.concatenate([frames[:count], frames[-count:]])


def initial_environment(compensator: Compensator, noise: Floats) -> Environment:
    """The initial environment: no channel, and the mean and variance of these frames as the noise's."""
    blocks = noise.astype(np.float64).reshape(len(noise), *compensator.typical.shape)
    mean = blocks[:, 0].mean(axis=0)
    blocks[:, 0] -= mean
    spread = np.maximum((blocks**2).mean(axis=0), _MIN_NOISE_VARIANCE * compensator.typical)
    return Environment(mean, spread, np.zeros_like(mean))


def _objective(
    compensator: Compensator, statistics: AlignedFrames, environment: Environment, noisy: CompensatedGaussians
) -> float:
    """Twice EM's auxiliary function, with the channel's prior."""
    cost = (statistics.squares(noisy) + np.log(noisy.variances)).sum(axis=(0, 1)) @ statistics.occupancy.astype(
        np.float64
    )
    return -float(cost + _CHANNEL_PRIOR * (environment.channel**2 / compensator.typical[0]).sum())


def _em_step(
    compensator: Compensator, statistics: AlignedFrames, environment: Environment, noisy: CompensatedGaussians
) -> Environment:
    cepstra, jacobian = compensator.mismatch.cepstra, noisy.jacobian
    precision = statistics.occupancy / noisy.variances
    # One Gauss-Newton step for both: the static mean moves by (I - J) with the noise and by J with the channel.
    root = np.sqrt(precision[0])
    slopes = np.empty((2, *jacobian.shape), np.float32)
    np.multiply(jacobian.transpose(1, 0, 2), root, out=slopes[1])
    np.negative(slopes[1], out=slopes[0])
    slopes[0, range(cepstra), range(cepstra)] += root
    design = slopes.reshape(2 * cepstra, -1)
    prior = np.outer([_DAMPING, _CHANNEL_PRIOR], 1 / compensator.typical[0])
    gradient = (design @ (root * (statistics.means[0] - noisy.means[0])).ravel()).astype(np.float64)
    gradient[cepstra:] -= prior[1] * environment.channel
    step = np.linalg.solve(design @ design.T + np.diag(prior.ravel()), gradient)

    # Variances add, so the multiplicative rule of Févotte et al. (2009) applies, with weights (I - J)².
    both = np.concatenate([precision * statistics.squares(noisy), precision])
    sums = (multiply(jacobian, both, True, True) + (1 - 2 * diagonals(jacobian)) * both).sum(axis=-1)
    found, expected = np.split(np.maximum(sums, 0), 2) + _DAMPING / compensator.typical
    spread = np.maximum(environment.spread * found / expected, _MIN_NOISE_VARIANCE * compensator.typical)
    return Environment(environment.noise + step[:cepstra], spread, environment.channel + step[cepstra:])


def _backtracking_steps(old: Environment, new: Environment) -> Iterable[Environment]:
    for share in (1, 0.4, 0.1):
        yield Environment(*(before + share * (after - before) for before, after in zip(old, new, strict=True)))


def reestimate_environment(
    compensator: Compensator, statistics: AlignedFrames, environment: Environment, steps: int = 2
) -> tuple[Environment, CompensatedGaussians]:
    """Re-estimate the environment without losing likelihood. Returns it, and the Gaussians compensated for it."""
    noisy = compensator.noisy(statistics.clean, environment)
    best = _objective(compensator, statistics, environment, noisy)
    for _ in range(steps):
        for trial in _backtracking_steps(environment, _em_step(compensator, statistics, environment, noisy)):
            moved = compensator.noisy(statistics.clean, trial)
            if (value := _objective(compensator, statistics, trial, moved)) > best:
                environment, noisy, best = trial, moved, value
                break
        else:
            break
    return environment, noisy


def aligned(
    compensator: Compensator, acoustics: Acoustics, frames: Floats, chain: Ints, beam: Beam
) -> tuple[Occupancies, AlignedFrames]:
    """Align one utterance under compensated `acoustics`. With no path, the statistics are empty."""
    found = forward_backward(acoustics, frames, np.array([0, len(frames)]), [chain], beam)
    visited = np.bincount(found.component, minlength=1) > 0
    moments = Moments.zeros(int(visited.sum()), frames.shape[1])
    moments.accumulate(frames, found.frame, (np.cumsum(visited, dtype=np.int32) - 1)[found.component], found.weight)
    return found, AlignedFrames.of(compensator, np.flatnonzero(visited), moments)


def estimate_environment(
    compensator: Compensator, topology: Topology, frames: Floats, chain: Ints, beam: Beam, rounds: int
) -> Environment:
    """Estimate the noise and channel of one utterance whose transcript is known, by `rounds` of EM."""
    environment = initial_environment(compensator, edge_frames(frames))
    for _ in range(rounds):
        acoustics = Acoustics(topology, compensator.mixtures(environment, chain))
        environment = reestimate_environment(
            compensator, aligned(compensator, acoustics, frames, chain, beam)[1], environment
        )[0]
    return environment
