"""The joint linear system of the source means and the biases (Gong, 1997, Eq. 22 and 23).

Eq. 23 is diagonal in the biases, which are eliminated. What remains is solved for the change of the means by
conjugate gradients (ours). Those need the environments only one at a time, and each step raises the likelihood.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.training.adaptation.normalisation.environment import ComponentLayout, Environment, EnvironmentStatistics

_MAX_STEPS = 100
# Slows the biases by this share. Where the system is singular, the means then take the common shift.
_DAMPING = 1e-6


class _Block:
    """One environment's terms of the linear system."""

    def __init__(self, system: JointSystem, environment: Environment, counts: EnvironmentStatistics) -> None:
        self.environment, self.counts, self.rows = environment, counts, counts.rows
        self.occupancy, self.precisions = counts.occupancy[:, None], system.precisions[counts.rows]
        parts = environment.parts(system.layout, counts.rows)
        self.groups = [(np.flatnonzero(parts == i), part.matrix) for i, part in enumerate(environment.transform.parts)]
        self.places = system.layout.places[counts.rows]
        self.by_place = np.equal.outer(np.arange(len(environment.biases)), self.places).astype(float)
        free = self.by_place @ self.occupancy > system.bias_frames
        gram = self.by_place @ (self.occupancy * self.precisions) * (1 + _DAMPING)  # Eq. 17
        self.inverse = np.divide(1.0, gram, out=np.zeros_like(gram), where=free)

    def forward(self, change: Floats) -> Floats:
        """Multiply a change x of the source means by n W."""
        moved = change[self.rows]
        for members, matrix in self.groups:
            moved[members] = moved[members] @ matrix.T
        return np.multiply(moved, self.occupancy)

    def backward(self, values: Floats, power: int = 1) -> Floats:
        """Multiply `values` by W', in place; with `power`, by that power of each of its entries."""
        for members, matrix in self.groups:
            values[members] = values[members] @ matrix**power
        return values

    def bias_change(self, residual: Floats) -> Floats:
        """The change of the biases that best explains a residual (Eq. 23)."""
        return np.multiply(self.by_place @ (self.precisions * residual), self.inverse)

    def mean_gradient(self, residual: Floats) -> Floats:
        """The term of Eq. 22, once the biases have taken their part of the residual."""
        return self.backward(self.precisions * (residual - self.occupancy * self.bias_change(residual)[self.places]))


@dataclass(frozen=True)
class JointSystem:
    """The linear system for the source means and the biases, from one pass's statistics."""

    environments: Sequence[Environment]
    counts: Iterable[EnvironmentStatistics]  # of each environment; read many times
    layout: ComponentLayout
    precisions: Floats  # (components, size)
    bias_frames: float  # a bias with no more than this stays as it is

    def _blocks(self) -> Iterator[_Block]:
        return (_Block(self, *pair) for pair in zip(self.environments, self.counts, strict=True))

    def solve(self, means: Floats, free: Bools, tolerance: float) -> tuple[Floats, list[Environment]]:
        """New means, where they are `free`, and biases. Stops at a step whose gain is below `tolerance`."""
        remainder, diagonal = np.zeros_like(means), np.zeros_like(means)
        for block in self._blocks():
            remainder[block.rows] += block.mean_gradient(self._residual(block, means))
            diagonal[block.rows] += block.backward(block.occupancy * block.precisions, 2)  # of Eq. 19
        scale = np.divide(1.0, diagonal, out=np.zeros_like(means), where=free[:, None] & (diagonal > 0))
        means, direction = means.copy(), scale * remainder
        norm = np.vdot(remainder, direction)
        for _ in range(_MAX_STEPS):
            image = np.zeros_like(means)
            for block in self._blocks():
                image[block.rows] += block.mean_gradient(block.forward(direction))
            if not (curvature := np.vdot(direction, image)) > 0:
                break
            means += norm / curvature * direction
            remainder -= norm / curvature * image
            if norm**2 / curvature / 2 < tolerance:
                break
            before, norm = norm, np.vdot(remainder, scale * remainder)
            direction = scale * remainder + norm / before * direction
        changes = ((block.environment, block.bias_change(self._residual(block, means))) for block in self._blocks())
        return means, [replace(environment, biases=environment.biases + change) for environment, change in changes]

    def _residual(self, block: _Block, means: Floats) -> Floats:
        return block.counts.residual(block.environment.means(means, self.layout, block.rows))
