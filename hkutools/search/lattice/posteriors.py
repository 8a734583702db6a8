"""Forward-backward on a lattice: the posterior probability of each arc, for confidences and for MMI."""

import math

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.runtime.compiled.jit import inline, kernel


def arc_posteriors(source: Ints, target: Ints, score: Floats, start: int, end: int) -> tuple[Floats, float]:
    """Return each arc's posterior, and the log of the summed weight of all paths from node `start` to node `end`.

    The arrays are (arcs,), in topological order: an arc comes after all those that enter its source. `score` is the
    log weight, already scaled. If there is no path, every posterior is 0.
    """
    nodes = int(max(source.max(initial=start), target.max(initial=end))) + 1
    source, target = np.ascontiguousarray(source, np.int32), np.ascontiguousarray(target, np.int32)
    posteriors = np.zeros(len(score))
    total = _forward_backward(source, target, np.ascontiguousarray(score, np.float64), nodes, start, end, posteriors)
    return posteriors, total


@inline
def _log_add(one: float, other: float) -> float:
    """Return log(exp(one) + exp(other)), where either may be -inf."""
    high, low = max(one, other), min(one, other)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@kernel
def _forward_backward(
    source: Ints, target: Ints, score: Floats, nodes: int, start: int, end: int, posteriors: Floats
) -> float:
    """Fill `posteriors` (arcs,), which starts as zeros, and return the forward log probability of `end`."""
    alpha = np.full(nodes, -np.inf)
    alpha[start] = 0.0
    for arc in range(len(source)):
        alpha[target[arc]] = _log_add(alpha[target[arc]], alpha[source[arc]] + score[arc])
    # The backward pass needs no betas: each node's posterior is divided among the arcs into it.
    node_posteriors = np.zeros(nodes)
    node_posteriors[end] = alpha[end] > -np.inf
    for arc in range(len(source) - 1, -1, -1):
        if node_posteriors[target[arc]] > 0:
            share = math.exp(alpha[source[arc]] + score[arc] - alpha[target[arc]])
            posteriors[arc] = share * node_posteriors[target[arc]]
            node_posteriors[source[arc]] += posteriors[arc]
    return float(alpha[end])
