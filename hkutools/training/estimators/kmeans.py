"""k-means clustering from several random starts."""

import warnings

import numpy as np

from hkutools.arrays import Floats, Ints

_ROUNDS = 20


def k_means(
    points: Floats, count: int, generator: np.random.Generator, starts: int, sample: Floats | None = None
) -> Floats:
    """Return the `count` centroids of the best of `starts` runs on `points`. Each run is fitted to `sample` if given.

    A centre may be left with no point, which is for the caller to mend or report.
    """
    from scipy.cluster.vq import kmeans2

    fitted = points if sample is None else sample
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tries = [kmeans2(fitted, count, iter=_ROUNDS, minit="++", seed=generator)[0] for _ in range(starts)]
    best: Floats = min(tries, key=lambda centres: _distances(points, centres).min(axis=1).sum())
    return best


def nearest(points: Floats, centres: Floats) -> Ints:
    """The index of each point's nearest centre, of shape (points,)."""
    return _distances(points, centres).argmin(axis=1)


def _distances(points: Floats, centres: Floats) -> Floats:
    """Squared distances, less each point's own square."""
    return np.subtract((centres**2).sum(axis=1), 2 * points @ centres.T)
