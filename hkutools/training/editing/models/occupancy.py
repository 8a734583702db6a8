"""State occupancies from training (HHEd's LS and RO), and the statistics that tree building derives from them."""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, did_you_mean, log
from hkutools.formats.model_edits.occupation import read_occupation
from hkutools.model.parts import LinkedSet, Part, gaussian_rows

# The log likelihood of frames whose variance is not positive.
IMPOSSIBLE = -1e10


class Occupancies:
    """The occupancy of each state that a statistics file names; any other has 0."""

    def __init__(self) -> None:
        self.loaded = False
        self.minimum = 0.0  # RO: the least that a cluster may have
        self.of_state: dict[Part, float] = {}

    def load(self, linked: LinkedSet, path: str) -> None:
        """Read the file that hmm-reest -s wrote for these models."""
        named = set()
        for name, occupancies, line in read_occupation(path):
            if name not in linked.models:
                problem = f"there is no model {name}{did_you_mean(name, linked.models)}"
                raise HkuError(f"{problem}; use the model list that the statistics were made with", path, line)
            states = linked.models[name].children[:-1]
            if len(occupancies) != len(states):
                problem = f"{name} has {len(states)} emitting states, but there are {len(occupancies)} occupancies"
                raise HkuError(f"{problem}; write the file again with hmm-reest -s", path, line)
            self.of_state.update(zip(states, occupancies, strict=True))
            named.add(linked.models[name])
        if absent := [model.name for model in linked.physical() if model not in named]:
            log.warning("%s has no line for %d models, such as %s; they count as unseen", path, len(absent), absent[0])
        self.loaded = True

    def of(self, states: Sequence[Part]) -> Floats:
        """The occupancy of each of these states, of shape (states,)."""
        if not self.loaded:
            raise HkuError("no statistics have been loaded; write them with hmm-reest -s, and name them in LS or RO")
        return np.array([self.of_state.get(state, 0.0) for state in states])


def state_gaussians(states: Sequence[Part]) -> tuple[Floats, Floats]:
    """The mean and the variance of each state's whole mixture, each (states, size)."""
    means, variances = gaussian_rows(gaussian for state in states for gaussian in state.children)
    if len(means) == len(states):
        return means, variances
    counts = np.array([len(state.children) for state in states])
    starts = np.cumsum(counts) - counts
    weights = np.concatenate([state.values for state in states])[:, None]
    centres = np.add.reduceat(weights * means, starts)
    spread = variances + (means - np.repeat(centres, counts, axis=0)) ** 2
    return centres, np.add.reduceat(weights * spread, starts)


def sums_of(occupancy: Floats, means: Floats, variances: Floats) -> Floats:
    """The sufficient statistics behind each Gaussian: count, sum and sum of squares, as (Gaussians, 1 + 2 * size)."""
    count = occupancy[:, None]
    return np.hstack([count, means * count, (variances + means * means) * count])


def fitted(sums: Floats) -> tuple[Floats, Floats]:
    """The means and variances, each (..., size), for sums laid out as by `sums_of`. The counts must be positive."""
    size = sums.shape[-1] // 2
    count, first, second = sums[..., :1], sums[..., 1 : size + 1], sums[..., size + 1 :]
    return first / count, (second - first * first / count) / count


def log_likelihood(sums: Floats) -> Floats:
    """The log likelihood of frames with these sums, under the one Gaussian that fits them best.

    This is the criterion of Young, Odell and Woodland (1994). With no frames it is 0.
    """
    count = sums[..., 0].astype(np.float64)
    with np.errstate(all="ignore"):
        variances = fitted(sums)[1].astype(np.float64, copy=False)
        per_frame = np.log(variances).sum(axis=-1) + variances.shape[-1] * (1 + np.log(2 * np.pi))
        result = np.where(np.isfinite(per_frame), -0.5 * count * per_frame, IMPOSSIBLE)
    return np.where(count > 0, result, 0.0).astype(sums.dtype, copy=False)
