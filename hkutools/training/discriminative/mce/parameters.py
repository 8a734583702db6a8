"""The parameters under MCE training, and their updates by generalised probabilistic descent (GPD)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.training.discriminative.mce.competitors import Candidates
from hkutools.training.discriminative.mce.loss import Loss, gaussian_gradients, utterance_loss
from hkutools.training.discriminative.mce.settings import MAPPING_PARAMETERS
from hkutools.training.estimators.frame_gradients import frame_gradients
from hkutools.training.mapping.model import Mapping

_LONGEST_LOG_STEP = 0.1  # the largest change of a log standard deviation in one update
_DIVERGED = 1e18


class Step(NamedTuple):
    """The preconditioned negative gradient for some rows of one kind of parameter. Rows may repeat."""

    parameter: str
    rows: Ints
    direction: Floats


class BiasWeights(NamedTuple):
    """An utterance's class, and how much of each of that class's biases each frame gets. Training changes neither."""

    environment: int
    weights: Floats  # (frames, components)


@dataclass
class Accumulator:
    """The loss, the string errors and the summed steps of some utterances."""

    loss: float = 0.0
    errors: int = 0
    utterances: int = 0
    frames: int = 0
    sums: dict[str, Floats] = field(default_factory=dict)  # in batch mode, each parameter's summed steps

    def add(self, other: Accumulator) -> None:
        """Add another's sums to these, in place."""
        self.loss += other.loss
        self.errors += other.errors
        self.utterances += other.utterances
        self.frames += other.frames
        for parameter, values in other.sums.items():
            self.sums[parameter] = self.sums.get(parameter, 0) + values


def _copy(mapping: Mapping) -> Mapping:
    matrices = None if mapping.matrices is None else mapping.matrices.copy()
    return replace(mapping, biases=mapping.biases.copy(), matrices=matrices)


def _mapping_steps(
    mapping: Mapping, biases: BiasWeights, unmapped: Floats, slopes: Floats, parameters: Sequence[str]
) -> Iterator[Step]:
    """Yield the mapping's steps, from `slopes` (frames, size), the negative gradient by each mapped frame."""
    classes = mapping.environments
    rows = np.arange(classes.start[biases.environment], classes.start[biases.environment + 1])
    if "biases" in parameters:
        # Wu and Huo (2006), Eq. 21. Scaling the step by the variance of the bias's own component is ours.
        yield Step("biases", rows, (biases.weights.T @ slopes) * classes.variances[rows])
    if "matrices" in parameters:
        # The Jacobian is the same for every string, so it cancels. The scaling takes the features' units out.
        weights, variances = classes.weights[rows], classes.variances[rows]
        mean_squares = weights @ (variances + classes.means[rows] ** 2)
        direction = (slopes.T @ unmapped) * np.outer(weights @ variances, 1 / mean_squares)
        yield Step("matrices", np.array([biases.environment]), direction.reshape(1, -1))


class System:
    """The HMMs and the optional mapping that MCE trains. They are copies, which are updated in place."""

    def __init__(self, hmms: HmmSet, mapping: Mapping | None, loss: Loss, beams: Sequence[float]) -> None:
        self.hmms = hmms.copy()
        self.mapping = None if mapping is None else _copy(mapping)
        self.acoustics = Acoustics.of(hmms)
        self.loss = loss
        self.beams = np.array(list(dict.fromkeys([*beams, np.inf])))
        self.rows = {"means": hmms.component_mean, "variances": hmms.component_variance}
        self.tied = any(np.bincount(rows).max() > 1 for rows in self.rows.values())
        floor = hmms.variance_floor
        self.floor = 0.01 * hmms.variances if floor is None else np.minimum(floor, hmms.variances)

    def values(self, parameter: str) -> Floats:
        """Return the array that holds the biases, matrices, means or variances. A matrix is one row of it."""
        if parameter == "matrices" and self.mapping is not None and self.mapping.matrices is not None:
            return self.mapping.matrices.reshape(len(self.mapping.matrices), -1)
        if parameter == "biases" and self.mapping is not None:
            return self.mapping.biases
        return self.hmms.means if parameter == "means" else self.hmms.variances

    def bias_weights(self, batch: Batch) -> Sequence[BiasWeights | None]:
        """Return each utterance's class and bias weights, or None for each if there is no mapping."""
        if self.mapping is None:
            return [None] * len(batch)
        return [
            BiasWeights(environment, self.mapping.bias_weights(environment, frames))
            for environment, frames in zip(self.mapping.labels(batch).tolist(), batch.utterances(), strict=True)
        ]

    def steps(
        self,
        frames: Floats,
        biases: BiasWeights | None,
        candidates: Candidates,
        parameters: Sequence[str],
        accumulator: Accumulator,
    ) -> list[Step]:
        """Compute the steps of the `parameters` for one utterance's unmapped `frames`, and accumulate its loss."""
        unmapped = frames
        if self.mapping and biases:
            frames = self.mapping.mapped(biases.environment, unmapped, biases.weights)
        outcome = utterance_loss(self.acoustics, frames, candidates, self.loss, self.beams)
        accumulator.add(Accumulator(outcome.loss, int(outcome.wrong), 1, len(frames)))
        if len(outcome.entries.frame) == 0:
            return []
        steps: list[Step] = []
        if self.mapping and biases and MAPPING_PARAMETERS.intersection(parameters):
            slopes, _ = frame_gradients(self.acoustics.mixtures, frames, *outcome.entries)
            steps += _mapping_steps(self.mapping, biases, unmapped, slopes, parameters)
        if "means" in parameters or "variances" in parameters:
            found = gaussian_gradients(self.hmms, frames, outcome.entries)
            for parameter, direction in (("means", found.means), ("variances", found.deviations)):
                if parameter in parameters:
                    steps.append(Step(parameter, self.rows[parameter][found.components], direction))
        return steps

    def take(self, step: Step, rate: float) -> None:
        """Move the parameters by `rate` times the step."""
        values = self.values(step.parameter)
        rows, change = step.rows, rate * step.direction
        if self.tied and step.parameter not in MAPPING_PARAMETERS:
            rows, place = np.unique(rows, return_inverse=True)
            change = np.zeros((len(rows), values.shape[1]))
            np.add.at(change, place, rate * step.direction)
        if step.parameter == "variances":
            factors = np.exp(2 * np.clip(change, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
            values[rows] = np.maximum(values[rows] * factors, self.floor[rows])
        else:
            values[rows] += change
        if not np.abs(values[rows]).max() < _DIVERGED:
            raise HkuError(f"the {step.parameter} ran away, so nothing was written; lower their rate")
        if step.parameter not in MAPPING_PARAMETERS:
            changed = np.zeros(len(values), bool)
            changed[rows] = True
            self._rescore(np.flatnonzero(changed[self.rows[step.parameter]]))

    def _rescore(self, components: Ints) -> None:
        hmms, table = self.hmms, self.acoustics.mixtures
        means = hmms.means[self.rows["means"][components]]
        variances = hmms.variances[self.rows["variances"][components]]
        table.assign(components, hmms.component_weight[components], means, variances)
