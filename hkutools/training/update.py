"""The maximum-likelihood update of an HMM set from its statistics, with HERest's rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.search.topology import matrix_offsets
from hkutools.training.statistics import Statistics


@dataclass(frozen=True)
class UpdateRules:
    """HERest's -u, -m, -v and -w."""

    flags: str = "tmvw"
    min_examples: int = 3
    min_variance: float = 0.0  # used where the set has no varFloor1
    weight_floor: float = 0.0  # in units of MIN_WEIGHT


def pooled(values: Floats, rows: Ints, count: int) -> Floats:
    """Add up the values that tying sends to the same row."""
    sums = np.zeros((count, *values.shape[1:]))
    if np.bincount(rows, minlength=1).max() <= 1:
        sums[rows] = values
    else:
        np.add.at(sums, rows, values)
    return sums


def updated(hmms: HmmSet, statistics: Statistics, rules: UpdateRules) -> HmmSet:
    """A new set. Whatever has too little data keeps its parameters, with a warning."""
    new = hmms.copy()
    trained = [hmm for hmm, count in zip(hmms.hmms, statistics.examples, strict=True) if count >= rules.min_examples]
    rare = (hmms.hmms[i].name for i in np.flatnonzero(statistics.examples < rules.min_examples))
    _warn(f"models with fewer than {rules.min_examples} examples (-m) keep their untied parameters", rare)

    moments, owner = statistics.moments, hmms.component_state
    state_occupancy = np.bincount(owner, moments.occupancy, hmms.n_states).astype(np.float64)
    empty = (f"{h.name}[{j}]" for h in trained for j, s in enumerate(h.states, 2) if state_occupancy[s] <= 0)
    _warn("states with no data keep their parameters", empty)
    live = np.zeros(hmms.n_states, bool)
    live[[state for hmm in trained for state in hmm.states]] = True
    live &= state_occupancy > 0

    if "t" in rules.flags:
        offsets = matrix_offsets(hmms)
        for index in {hmm.transitions for hmm in trained}:
            matrix = new.transitions[index]
            counts = statistics.transitions[offsets[index] : offsets[index + 1]].reshape(matrix.shape)
            sums = counts.sum(axis=1, keepdims=True)
            np.divide(counts, sums, out=matrix, where=sums > 0)
    if "w" in rules.flags:
        _update_weights(new, moments.occupancy, state_occupancy, live, rules.weight_floor * MIN_WEIGHT)
    active = live[owner] & (new.component_weight > MIN_WEIGHT)
    if "m" in rules.flags:
        rows, counts = _rows_with_data(hmms.component_mean, moments.occupancy, active, len(hmms.means))
        new.means[rows] = pooled(moments.first, hmms.component_mean, len(hmms.means))[rows] / counts
    if "v" in rules.flags:
        _update_variances(hmms, new, statistics, active, rules)
    return new


def _warn(problem: str, names: Iterable[str]) -> None:
    listed = list(names)
    if listed:
        more = f" and {len(listed) - 30} more" if len(listed) > 30 else ""
        log.warning("%s: %s%s", problem, " ".join(listed[:30]), more)


def _rows_with_data(rows: Ints, occupancy: Floats, active: Bools, count: int) -> tuple[Ints, Floats]:
    counts = np.bincount(rows, occupancy, count).astype(np.float64)
    chosen = np.flatnonzero((np.bincount(rows, active, count) > 0) & (counts > 0))
    return chosen, counts[chosen, None]


def _update_weights(new: HmmSet, occupancy: Floats, state_occupancy: Floats, live: Bools, floor: float) -> None:
    owner = new.component_state
    weights = occupancy / np.where(live, state_occupancy, 1.0)[owner]
    weights[weights <= MIN_WEIGHT] = 0.0
    if floor > 0:
        widest = int(np.diff(new.state_start).max())
        if floor * widest >= 1:
            raise HkuError(f"-w asks for weights of at least {floor:g}, too much for {widest} components; lower it")
        low = weights <= floor
        rest = np.maximum(np.bincount(owner, weights * ~low), MIN_WEIGHT)
        weights = np.where(low, floor, weights * ((1 - floor * np.bincount(owner, low)) / rest)[owner])
    new.component_weight = np.where(live[owner], weights, new.component_weight)


def _update_variances(old: HmmSet, new: HmmSet, statistics: Statistics, active: Bools, rules: UpdateRules) -> None:
    count, moments = len(old.variances), statistics.moments
    # As in HERest, a variance that several Gaussians share is measured about their old means.
    shared = (np.bincount(old.gaussian_variance, minlength=count) > 1)[old.component_variance]
    centres = np.where(shared[:, None], old.means[old.component_mean], new.means[old.component_mean])
    rows, counts = _rows_with_data(old.component_variance, moments.occupancy, active, count)
    variances = pooled(moments.scatter(centres), old.component_variance, count)[rows] / counts
    floor = old.variance_floor
    variances = np.maximum(variances, rules.min_variance if floor is None else floor)
    collapsed = variances <= 1e-10 * old.variances[rows]
    if collapsed.any():
        log.warning(
            "%d variances fell to zero and keep their old values; set a floor with -v or hmm-init -f", collapsed.sum()
        )
    new.variances[rows] = np.where(collapsed, old.variances[rows], variances)
