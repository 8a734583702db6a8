"""Estimate the noise and the channel: a start from the ends of an utterance, then EM (Li et al., 2007)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.topology import Topology
from hkutools.search.trellis.forward_backward import Occupancies, forward_backward
from hkutools.training.adaptation.vts.mismatch import (
    Compensator,
    Environment,
    Gaussians,
    Noisy,
    as_columns,
    diagonals,
    multiply,
)
from hkutools.training.baum_welch.statistics import Moments

EDGE_FRAMES = 20
_LEAST_OCCUPANCY = 0.01  # frames; a Gaussian with fewer is not worth compensating
_LEAST_SPREAD = 0.02  # as a share of the models' average variance
_CHANNEL_PRIOR = 50.0  # frames that say that there is no channel
_DAMPING = 1.0  # frames that say that the noise is where it was


class Evidence(NamedTuple):
    """What an alignment says about the Gaussians that it visits, laid out as they are."""

    components: Ints
    clean: Gaussians
    occupancy: Floats  # (Gaussians,)
    means: Floats  # of the frames that each emitted
    variances: Floats

    @classmethod
    def of(cls, compensator: Compensator, components: Ints, moments: Moments) -> Evidence:
        """`moments` has a row for each of `components`."""
        kept = np.flatnonzero(moments.occupancy > _LEAST_OCCUPANCY)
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

    def squares(self, noisy: Noisy) -> Floats:
        """The frames' mean squared distance from the compensated means, in variances."""
        squares: Floats = (self.variances + (self.means - noisy.means) ** 2) / noisy.variances
        return squares


def edges(frames: Floats) -> Floats:
    """The first and last frames, which are taken to hold no speech."""
    count = max(1, min(EDGE_FRAMES, len(frames) // 4))
    return np.concatenate([frames[:count], frames[-count:]])


def first_guess(compensator: Compensator, noise: Floats) -> Environment:
    """The environment with no channel, and the noise of these frames."""
    blocks = noise.astype(np.float64).reshape(len(noise), *compensator.typical.shape)
    mean = blocks[:, 0].mean(axis=0)
    blocks[:, 0] -= mean
    spread = np.maximum((blocks**2).mean(axis=0), _LEAST_SPREAD * compensator.typical)
    return Environment(mean, spread, np.zeros_like(mean))


def _objective(compensator: Compensator, evidence: Evidence, environment: Environment, noisy: Noisy) -> float:
    """Twice EM's auxiliary function, with the channel's prior."""
    cost = (evidence.squares(noisy) + np.log(noisy.variances)).sum(axis=(0, 1)) @ evidence.occupancy.astype(np.float64)
    return -float(cost + _CHANNEL_PRIOR * (environment.channel**2 / compensator.typical[0]).sum())


def _proposal(compensator: Compensator, evidence: Evidence, environment: Environment, noisy: Noisy) -> Environment:
    cepstra, jacobian = compensator.mismatch.cepstra, noisy.jacobian
    precision = evidence.occupancy / noisy.variances
    # One Gauss-Newton step for both: the static mean moves by (I - J) with the noise and by J with the channel.
    root = np.sqrt(precision[0])
    slopes = np.empty((2, *jacobian.shape), np.float32)
    np.multiply(jacobian.transpose(1, 0, 2), root, out=slopes[1])
    np.negative(slopes[1], out=slopes[0])
    slopes[0, range(cepstra), range(cepstra)] += root
    design = slopes.reshape(2 * cepstra, -1)
    prior = np.outer([_DAMPING, _CHANNEL_PRIOR], 1 / compensator.typical[0])
    gradient = (design @ (root * (evidence.means[0] - noisy.means[0])).ravel()).astype(np.float64)
    gradient[cepstra:] -= prior[1] * environment.channel
    step = np.linalg.solve(design @ design.T + np.diag(prior.ravel()), gradient)

    # Variances add, so the multiplicative rule of Févotte et al. (2009) applies, with weights (I - J)².
    both = np.concatenate([precision * evidence.squares(noisy), precision])
    sums = (multiply(jacobian, both, True, True) + (1 - 2 * diagonals(jacobian)) * both).sum(axis=-1)
    found, expected = np.split(np.maximum(sums, 0), 2) + _DAMPING / compensator.typical
    spread = np.maximum(environment.spread * found / expected, _LEAST_SPREAD * compensator.typical)
    return Environment(environment.noise + step[:cepstra], spread, environment.channel + step[cepstra:])


def _shorter(old: Environment, new: Environment) -> Iterable[Environment]:
    for share in (1, 0.4, 0.1):
        yield Environment(*(before + share * (after - before) for before, after in zip(old, new, strict=True)))


def refined(
    compensator: Compensator, evidence: Evidence, environment: Environment, steps: int = 2
) -> tuple[Environment, Noisy]:
    """An environment that fits the evidence no worse, and the evidence's Gaussians in it."""
    noisy = compensator.noisy(evidence.clean, environment)
    best = _objective(compensator, evidence, environment, noisy)
    for _ in range(steps):
        for trial in _shorter(environment, _proposal(compensator, evidence, environment, noisy)):
            moved = compensator.noisy(evidence.clean, trial)
            if (value := _objective(compensator, evidence, trial, moved)) > best:
                environment, noisy, best = trial, moved, value
                break
        else:
            break
    return environment, noisy


def aligned(
    compensator: Compensator, acoustics: Acoustics, frames: Floats, chain: Ints, beam: Beam
) -> tuple[Occupancies, Evidence]:
    """Align one utterance under compensated `acoustics`. With no path, the evidence is empty."""
    found = forward_backward(acoustics, frames, np.array([0, len(frames)]), [chain], beam)
    visited = np.bincount(found.component, minlength=1) > 0
    moments = Moments.zeros(int(visited.sum()), frames.shape[1])
    moments.accumulate(frames, found.frame, (np.cumsum(visited, dtype=np.int32) - 1)[found.component], found.weight)
    return found, Evidence.of(compensator, np.flatnonzero(visited), moments)


def estimate_environment(
    compensator: Compensator, topology: Topology, frames: Floats, chain: Ints, beam: Beam, rounds: int
) -> Environment:
    """The environment of one utterance whose models are known."""
    environment = first_guess(compensator, edges(frames))
    for _ in range(rounds):
        acoustics = Acoustics(topology, compensator.mixtures(environment, chain))
        environment = refined(compensator, aligned(compensator, acoustics, frames, chain, beam)[1], environment)[0]
    return environment
