"""Updates an HMM set from its Baum-Welch statistics, by maximum likelihood or MAP, with HERest's rules."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.config.reader import Config
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.search.topology import matrix_offsets
from hkutools.training.baum_welch.statistics import Statistics


@dataclass(frozen=True)
class UpdateRules:
    """Which parameters are updated (t, m, v, w; p for MAP), the least number of examples, and the floors."""

    flags: str = "tmvw"
    min_examples: int = 3
    min_variance: float = 0.0  # used where the set has no varFloor1
    weight_floor: float = 0.0  # in units of MIN_WEIGHT
    floor_percentile: float = 0.0  # no variance ends below this percentile of its dimension
    map_frames: float = 20.0  # the MAP prior's weight: how many frames the old parameters count for
    allow_unseen: tuple[str, ...] = ()  # patterns of the models whose states may get no data without a warning

    @property
    def prior(self) -> float:
        """The weight of the old parameters in a MAP update, in frames; 0 for maximum likelihood."""
        return self.map_frames if "p" in self.flags else 0.0

    def configured(self, config: Config) -> UpdateRules:
        """Return the rules with VARFLOORPERCENTILE applied, and for MAP with HMap's minimum and floors."""
        percentile = config.number("VARFLOORPERCENTILE", self.floor_percentile)
        if not 0 <= percentile < 100:
            raise config.error("VARFLOORPERCENTILE", "expected a percentage, from 0 to below 100")
        if "p" not in self.flags:
            return replace(self, floor_percentile=percentile)
        return UpdateRules(
            flags=self.flags,
            min_examples=int(_not_negative(config, "MINEGS", 0)),
            min_variance=_not_negative(config, "MINVAR", 0.0),
            weight_floor=_not_negative(config, "MIXWEIGHTFLOOR", 0.0),
            floor_percentile=percentile,
            map_frames=_not_negative(config, "MAPTAU", self.map_frames),
            allow_unseen=self.allow_unseen,
        )


def _not_negative(config: Config, key: str, default: float) -> float:
    if not 0 <= (value := config.number(key, default, "HMAP")) <= 1e15:
        raise config.error(key, "expected a number from 0 to 1e15", "HMAP")
    return value


class Update(NamedTuple):
    """A re-estimated HMM set, and which of its estimated variances were floored."""

    hmms: HmmSet
    floored: Bools  # (estimated variances, size)


def warn_if_floor_overridden(hmms: HmmSet, min_variance: float) -> None:
    """Warn that `min_variance` has no effect if the set has a variance floor of its own."""
    if min_variance and hmms.variance_floor is not None:
        log.warning("-v has no effect, as %s has the floor varFloor1", hmms.source)


def pooled(values: Floats, rows: Ints, count: int) -> Floats:
    """Sum `values` into `count` rows, adding those of tied parameters, which have the same entry in `rows`."""
    sums = np.zeros((count, *values.shape[1:]))
    if np.bincount(rows, minlength=1).max() <= 1:
        sums[rows] = values
    else:
        np.add.at(sums, rows, values)
    return sums


def updated(hmms: HmmSet, statistics: Statistics, rules: UpdateRules) -> HmmSet:
    """Return the re-estimated set. Whatever has too little data keeps its parameters, with a warning."""
    return update(hmms, statistics, rules).hmms


def update(hmms: HmmSet, statistics: Statistics, rules: UpdateRules) -> Update:
    """Return the re-estimated set, and which variances were floored. MAP follows Gauvain and Lee (1994)."""
    new = hmms.copy()
    trained = [hmms.hmms[i] for i in np.flatnonzero(statistics.examples >= rules.min_examples).tolist()]
    rare = (hmms.hmms[i].name for i in np.flatnonzero(statistics.examples < rules.min_examples))
    _warn(f"models with fewer than {rules.min_examples} examples (-m) keep their untied parameters", rare)

    moments, owner = statistics.moments, hmms.component_state
    state_occupancy = np.bincount(owner, moments.occupancy, hmms.n_states).astype(np.float64)
    if not rules.prior and (unseen := set(np.flatnonzero(state_occupancy <= 0).tolist())):
        checked = (hmm for hmm in trained if not any(fnmatchcase(hmm.name, name) for name in rules.allow_unseen))
        empty = (f"{hmm.name}[{j}]" for hmm in checked for j, state in enumerate(hmm.states, 2) if state in unseen)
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
        _update_weights(new, moments.occupancy, state_occupancy, live, rules)
    active = live[owner] & (new.component_weight > MIN_WEIGHT)
    if "m" in rules.flags:
        rows, counts = _rows_with_data(hmms.component_mean, moments.occupancy, active, len(hmms.means))
        first = pooled(moments.first, hmms.component_mean, len(hmms.means))[rows]
        new.means[rows] = (first + rules.prior * hmms.means[rows]) / (counts + rules.prior)
    floored = np.zeros((0, hmms.size), bool)
    if "v" in rules.flags:
        floored = _update_variances(hmms, new, statistics, active, rules)
    if rules.floor_percentile:
        _floor_at_percentile(new, rules.floor_percentile)
    return Update(new, floored)


def _warn(problem: str, names: Iterable[str]) -> None:
    listed = list(names)
    if listed:
        more = f" and {len(listed) - 30} more" if len(listed) > 30 else ""
        log.warning("%s: %s%s", problem, " ".join(listed[:30]), more)


def _rows_with_data(rows: Ints, occupancy: Floats, active: Bools, count: int) -> tuple[Ints, Floats]:
    counts = np.bincount(rows, occupancy, count).astype(np.float64)
    chosen = np.flatnonzero((np.bincount(rows, active, count) > 0) & (counts > 0))
    return chosen, counts[chosen, None]


def _update_weights(new: HmmSet, occupancy: Floats, state_occupancy: Floats, live: Bools, rules: UpdateRules) -> None:
    owner, floor = new.component_state, rules.weight_floor * MIN_WEIGHT
    if rules.prior:
        # The mode of a Dirichlet prior, which HERest also scales by the size of the vectors.
        occupancy = occupancy + np.maximum(new.component_weight * new.size * rules.prior - 1, 0)
        state_occupancy = np.bincount(owner, occupancy, new.n_states).astype(np.float64)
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


def _update_variances(old: HmmSet, new: HmmSet, statistics: Statistics, active: Bools, rules: UpdateRules) -> Bools:
    count, moments = len(old.variances), statistics.moments
    # As in HERest, a variance that several Gaussians share is measured about their old means.
    shared = (np.bincount(old.gaussian_variance, minlength=count) > 1)[old.component_variance]
    centres = np.where(shared[:, None], old.means[old.component_mean], new.means[old.component_mean])
    rows, counts = _rows_with_data(old.component_variance, moments.occupancy, active, count)
    scatter = pooled(moments.scatter(centres), old.component_variance, count)[rows]
    estimated = (scatter + rules.prior * old.variances[rows]) / (counts + rules.prior)
    floor = old.variance_floor
    variances = np.maximum(estimated, rules.min_variance if floor is None else floor)
    collapsed = variances <= 1e-10 * old.variances[rows]
    if collapsed.any():
        log.warning(
            "%d variances fell to zero and keep their old values; set a floor with -v or hmm-init -f", collapsed.sum()
        )
    new.variances[rows] = np.where(collapsed, old.variances[rows], variances)
    return variances > estimated


def _floor_at_percentile(new: HmmSet, percentile: float) -> None:
    """Floor each dimension's variances at a percentile of them. Each Gaussian counts once, even if tied."""
    rows = new.gaussian_variance[np.unique(new.component_gaussian)]
    variances, rank = new.variances[rows], int(percentile * 0.01 * len(rows))
    new.variances[rows] = np.maximum(variances, np.partition(variances, rank, axis=0)[rank])
