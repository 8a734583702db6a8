"""The optimisers that train a bottleneck network: Muon and Adam.

Muon, or orthogonalised momentum (Jordan and others, 2024), updates the weight matrices below the output layer. It needs
about a third as many steps here as Adam (Kingma and Ba, 2015), which updates the rest.
"""

import numpy as np

from hkutools.arrays import Floats

_MOMENTUM = 0.9
_SQUARES_DECAY = 0.99
_WEIGHT_DECAY = 0.02  # decoupled weight decay, which is multiplied by the learning rate
_ADAM_STEP_RMS = 0.2  # the usual RMS of Adam's step at a rate of 1; Muon's is scaled to it, so that both share a rate
# The Newton-Schulz coefficients of x, x^3 and x^5. Five rounds take a singular value to about 1.
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_TINY = 1e-8


class Adam:
    """The Adam optimiser for one array, which it updates in place."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._mean = np.zeros_like(values)
        self._squares = np.zeros_like(values)
        self._steps = 0

    def step(self, gradient: Floats, rate: float) -> None:
        """Take one step with this gradient and learning rate."""
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._squares += (1 - _SQUARES_DECAY) * (gradient * gradient - self._squares)
        unbiased = (1 - _SQUARES_DECAY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        self._values -= rate * unbiased * self._mean / (np.sqrt(self._squares) + _TINY)


class Muon:
    """The Muon optimiser for one matrix, which it updates in place."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._momentum = np.zeros_like(values)

    def step(self, gradient: Floats, rate: float) -> None:
        """Take one step along the orthogonalised Nesterov momentum, with weight decay."""
        self._momentum *= _MOMENTUM
        self._momentum += gradient
        direction = orthogonalised(gradient + _MOMENTUM * self._momentum)
        self._values *= 1 - rate * _WEIGHT_DECAY
        self._values -= rate * _ADAM_STEP_RMS * max(direction.shape) ** 0.5 * direction


def orthogonalised(matrix: Floats) -> Floats:
    """The matrix with its singular values brought near 1, by Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    result: Floats = matrix / (np.linalg.norm(matrix) + _TINY)
    for _ in range(5):
        gram = result @ result.T
        result = (linear * np.eye(len(gram), dtype=gram.dtype) + cubic * gram + quintic * (gram @ gram)) @ result
    return result
