"""Initialises a model by uniform segmentation of its examples, and k-means clustering of each state's frames."""

import itertools
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.mmf.pools import SMALLEST
from hkutools.model.hmmset import HmmSet
from hkutools.training.baum_welch.examples import Examples
from hkutools.training.baum_welch.update import UpdateRules
from hkutools.training.estimators.moments import Moments

_CONVERGED = 0.001  # the relative fall in distortion at which k-means stops
_PERTURBATION, _MIN_PERTURBATION = (
    0.01,
    1e-4,
)  # how far each half of a split centre moves: a share of its size, and at least


@dataclass(frozen=True)
class Clustering:
    """The limits of k-means clustering, from the keys MAXCLUSTITER and MINCLUSTSIZE."""

    max_iterations: int = 10
    min_size: int = 3


def uniform_start(hmms: HmmSet, examples: Examples, rules: UpdateRules, clustering: Clustering) -> HmmSet:
    """Initialise those of the one model's means, variances and weights that `rules.flags` names."""
    (model,) = hmms.hmms
    new = hmms.copy()
    floor = rules.min_variance if hmms.variance_floor is None else hmms.variance_floor
    places = [_uniform_segmentation(np.diff(batch.starts), len(model.states)) for batch in examples.batches]
    for place, state in enumerate(model.states):
        frames = np.concatenate([b.frames[p == place] for b, p in zip(examples.batches, places, strict=True)])
        components = np.arange(hmms.state_start[state], hmms.state_start[state + 1])
        moments = _cluster_moments(frames, len(components), clustering)
        if moments is None:
            raise HkuError(
                f"the {len(frames)} frames of state {place + 2} do not make {len(components)} clusters of at least"
                f" {clustering.min_size} (MINCLUSTSIZE); use fewer components, or more examples"
            )
        means, variances = moments.gaussians()
        if "w" in rules.flags:
            new.component_weight[components] = moments.occupancy / len(frames)
        if "m" in rules.flags:
            new.means[hmms.component_mean[components]] = means
        if "v" in rules.flags:
            variances = np.maximum(variances, floor)
            if (variances < np.maximum(SMALLEST, 1e-14 * means**2)).any():
                raise HkuError(f"a value is the same in all frames of a cluster of state {place + 2}; raise -v")
            new.variances[hmms.component_variance[components]] = variances
    return new


def _uniform_segmentation(lengths: Ints, states: int) -> Ints:
    """(frames,) each frame's emitting state, from 0, when every example is cut into equal parts."""
    time = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    # In single precision and counted from state 2, so that a frame on a boundary falls on HInit's side of it.
    frames_per_state = np.repeat(lengths.astype(np.float32) / np.float32(states), lengths)
    number = (time.astype(np.float32) / frames_per_state + np.float32(2)).astype(np.int64)
    return np.minimum(number - 2, states - 1)


def _cluster_moments(frames: Floats, count: int, clustering: Clustering) -> Moments | None:
    """The sums of `count` clusters, or None if they cannot all be filled.

    K-means in Euclidean distance, grown a cluster at a time by splitting the widest (Linde, Buzo and Gray, 1980).
    """
    points = frames.astype(np.float64)
    norms = np.einsum("ij,ij->i", points, points)
    owner: Ints = np.zeros(len(points), np.int64)
    centres = np.tile(points.mean(axis=0), (count, 1))
    widest = 0
    for size in range(2, count + 1):
        _split(centres, widest, size - 1)
        previous = np.inf
        for iteration in itertools.count():
            found = _assign_points(points, norms, centres[:size], max(clustering.min_size, 1))
            if found is None:
                return None
            owner, distances = found
            members = owner == np.arange(size)[:, None]
            sizes = members.sum(axis=1)
            centres[:size] = members @ points / sizes[:, None]
            widest = int((members @ distances / sizes).argmax())
            distortion = float(distances.sum())
            if iteration >= clustering.max_iterations or distortion > (1 - _CONVERGED) * previous:
                break
            previous = distortion
    moments = Moments.zeros(count, points.shape[1])
    for cluster in range(count):
        moments.add_frames(cluster, points[owner == cluster])
    return moments


def _assign_points(points: Floats, norms: Floats, centres: Floats, min_size: int) -> tuple[Ints, Floats] | None:
    """Each point's nearest centre and distance from it. A centre with too few points moves beside the fullest."""
    for _ in range(len(centres) + 1):
        squares = (centres**2).sum(axis=1) - 2 * (points @ centres.T)
        owner = squares.argmin(axis=1)
        sizes = np.bincount(owner, minlength=len(centres))
        if sizes.min() >= min_size:
            return owner, np.sqrt(np.maximum(norms + squares[np.arange(len(points)), owner], 0))
        _split(centres, int(sizes.argmax()), int((sizes < min_size).argmax()))
    return None


def _split(centres: Floats, source: int, target: int) -> None:
    perturbation = np.maximum(_PERTURBATION * np.abs(centres[source]), _MIN_PERTURBATION)
    centres[target] = centres[source] - perturbation
    centres[source] += perturbation
