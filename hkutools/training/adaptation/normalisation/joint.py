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
# The biases' diagonal is raised by this share. A shift that all environments share could go to the means or to the
# biases, which makes the system singular; with damping it goes to the means.
_DAMPING = 1e-6


class _EnvironmentTerms:
    """One environment's terms of the linear system."""

    def __init__(self, system: JointSystem, environment: Environment, counts: EnvironmentStatistics) -> None:
        self.environment, self.counts, self.rows = environment, counts, counts.rows
        self.occupancy, self.precisions = counts.occupancy[:, None], system.precisions[counts.rows]
        parts = environment.parts(system.layout, counts.rows)
        self.groups = [(np.flatnonzero(parts == i), part.matrix) for i, part in enumerate(environment.transform.parts)]
        self.mixture_index = system.layout.mixture_index[counts.rows]
        # A 0/1 matrix (mixture indices, rows), which sums over the components that share a bias.
        self.index_members = np.equal.outer(np.arange(len(environment.biases)), self.mixture_index).astype(float)
        free = self.index_members @ self.occupancy > system.bias_frames
        gram = self.index_members @ (self.occupancy * self.precisions) * (1 + _DAMPING)  # Eq. 17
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
        return np.multiply(self.index_members @ (self.precisions * residual), self.inverse)

    def mean_gradient(self, residual: Floats) -> Floats:
        """The term of Eq. 22, once the biases have taken their part of the residual."""
        return self.backward(
            self.precisions * (residual - self.occupancy * self.bias_change(residual)[self.mixture_index])
        )


@dataclass(frozen=True)
class JointSystem:
    """The linear system for the source means and the biases, from one pass's statistics."""

    environments: Sequence[Environment]
    counts: Iterable[EnvironmentStatistics]  # each environment's statistics, which are iterated over many times
    layout: ComponentLayout
    precisions: Floats  # (components, size)
    bias_frames: float  # a bias is updated only if it has more frames than this

    def _blocks(self) -> Iterator[_EnvironmentTerms]:
        return (_EnvironmentTerms(self, *pair) for pair in zip(self.environments, self.counts, strict=True))

    def solve(self, means: Floats, free: Bools, tolerance: float) -> tuple[Floats, list[Environment]]:
        """Return the new source means, of which only the `free` ones change, and the environments with new biases.

        The iteration stops at a step that gains less than `tolerance` in log likelihood.
        """
        gradient, diagonal = np.zeros_like(means), np.zeros_like(means)
        for block in self._blocks():
            gradient[block.rows] += block.mean_gradient(self._residual(block, means))
            diagonal[block.rows] += block.backward(block.occupancy * block.precisions, 2)  # the diagonal of Eq. 19
        preconditioner = np.divide(1.0, diagonal, out=np.zeros_like(means), where=free[:, None] & (diagonal > 0))
        means, direction = means.copy(), preconditioner * gradient
        norm = np.vdot(gradient, direction)
        for _ in range(_MAX_STEPS):
            product = np.zeros_like(means)
            for block in self._blocks():
                product[block.rows] += block.mean_gradient(block.forward(direction))
            if not (curvature := np.vdot(direction, product)) > 0:
                break
            means += norm / curvature * direction
            gradient -= norm / curvature * product
            if norm**2 / curvature / 2 < tolerance:
                break
            before, norm = norm, np.vdot(gradient, preconditioner * gradient)
            direction = preconditioner * gradient + norm / before * direction
        changes = ((block.environment, block.bias_change(self._residual(block, means))) for block in self._blocks())
        return means, [replace(environment, biases=environment.biases + change) for environment, change in changes]

    def _residual(self, block: _EnvironmentTerms, means: Floats) -> Floats:
        return block.counts.residual(block.environment.means(means, self.layout, block.rows))
