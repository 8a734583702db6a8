"""Grow mixtures by splitting their heaviest components (MU)."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

import numpy as np

from hkutools.errors import HkuError
from hkutools.model.editing.parts import LinkedSet, Part, check_growth, walk
from hkutools.model.hmmset import MAX_COMPONENTS, MIN_WEIGHT

# The halves move this many standard deviations each way (Young et al., 2009, HHEd's MU).
PERTURBATION = 0.2
# A Gaussian whose gconst lies this many standard deviations below the set's mean is split last.
NARROW = 4.0
_LAST = 5000


def mix_up(linked: LinkedSet, states: Sequence[Part], count: int, relative: bool) -> None:
    """Give each state `count` live components, or with `relative` that many more than it has, live or defunct."""
    mixtures = (zip(s.children, s.values, strict=True) for s in walk(linked.physical()) if s.type == "s")
    live = dict.fromkeys(gaussian for mixture in mixtures for gaussian, weight in mixture if weight > MIN_WEIGHT)
    variances = [gaussian.children[1].values for gaussian in live]
    widths = np.log(np.array(variances)).sum(axis=1)
    too_narrow = widths.mean() - NARROW * widths.std() - 1e-9
    targets = [count + len(state.values) * relative for state in states]
    if max(targets) > MAX_COMPONENTS:
        raise HkuError(f"a state would have {max(targets)} components; the limit is {MAX_COMPONENTS}")
    splits = [max(n - int((state.values > MIN_WEIGHT).sum()), 0) for state, n in zip(states, targets, strict=True)]
    check_growth(len(variances) + sum(splits))
    for state, number in zip(states, splits, strict=True):
        if number:
            _split(state, number, too_narrow)


def _split(state: Part, times: int, too_narrow: float) -> None:
    weights, gaussians = state.values.tolist(), state.children
    defunct = [index for index, weight in enumerate(weights) if weight <= MIN_WEIGHT][::-1]
    # Those split least often come first, so that the splits are spread evenly; then the heaviest.
    queue = [
        (_LAST * int(np.log(gaussians[index].children[1].values).sum() < too_narrow), -weight, index)
        for index, weight in enumerate(weights)
        if weight > MIN_WEIGHT
    ]
    heapq.heapify(queue)
    for _ in range(times):
        splits, _, index = heapq.heappop(queue)
        other = defunct.pop() if defunct else len(weights)
        if other == len(weights):
            weights.append(0.0)
            gaussians.append(gaussians[index])
        mean, variance = (child.values for child in gaussians[index].children)
        step = PERTURBATION * np.sqrt(variance)
        weights[index] = weights[other] = weights[index] / 2
        for place, moved in ((index, mean + step), (other, mean - step)):
            gaussians[place] = Part("m", children=[Part("u", moved), Part("v", variance)])
            heapq.heappush(queue, (splits + 1, -weights[place], place))
    state.values = np.array(weights)
