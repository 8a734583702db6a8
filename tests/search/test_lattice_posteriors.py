"""Forward-backward on a lattice, against a list of every path."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from hkutools.search.lattice.posteriors import arc_posteriors


def test_posteriors_are_sums_over_all_paths_and_dead_ends_get_none():
    arcs = [(a, b) for b in range(6) for a in range(b) if a != 2]  # node 2 leads nowhere, and node 5 is past the end
    source, target = np.array(arcs).T
    score = np.random.default_rng(0).normal(0, 2, len(arcs)) - 900 * (target - source)
    score[arcs.index((1, 3))] = -np.inf
    subsets = (list(one) for count in range(1, 5) for one in itertools.combinations(range(len(arcs)), count))
    paths = [path for path in subsets if [0, *target[path]] == [*source[path], 4]]
    weights = [score[path].sum() for path in paths]
    expected = np.zeros(len(arcs))
    for path, posterior in zip(paths, softmax(weights), strict=True):
        expected[path] += posterior

    posteriors, total = arc_posteriors(source, target, score, 0, 4)
    assert posteriors == pytest.approx(expected) and total == pytest.approx(logsumexp(weights))


def test_a_lattice_with_no_path_gives_zeros():
    posteriors, total = arc_posteriors(np.array([0, 1]), np.array([1, 2]), np.array([-np.inf, 0.0]), 0, 2)
    assert posteriors.tolist() == [0, 0] and total == -np.inf
