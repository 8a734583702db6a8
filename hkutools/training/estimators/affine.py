"""Estimates a CMLLR (fMLLR) transform: the maximum-likelihood affine map x = A y + b under diagonal Gaussians.

The method is that of Gales (1998). With ξ = [1 y'], row i of [b A] maximises

    β log |det A| - w G_i w' / 2 + w k_i'        G_i = Σ γ ξξ' / σ²_i    k_i = Σ γ μ_i ξ / σ²_i    β = Σ γ

A is block-diagonal, so a row's *coefficients* are its offset and then its own block's columns, padded with zeros
to the widest block. Coefficients have the shape (size, width), where width is one more than that block.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.formats.transforms.xform import block_slices
from hkutools.runtime.compiled.jit import fast_kernel, unsigned
from hkutools.search.trellis.forward_backward import Occupancies

SWEEPS = 10
_CHUNK = 128  # points whose outer products are held at once; they then stay in the cache
_MIN_PIVOT = 1e-7  # a system scaled to a unit diagonal counts as singular if a pivot is below this


@dataclass
class CmllrStatistics:
    """The CMLLR statistics β, G and k of several classes, each of which is to get a transform of its own."""

    blocks: tuple[int, ...]
    occupancy: Floats  # (classes,)
    grams: Floats  # (classes, size, width, width)
    targets: Floats  # (classes, size, width)

    @classmethod
    def zeros(cls, classes: int, blocks: tuple[int, ...]) -> CmllrStatistics:
        """Empty sums for matrices with diagonal blocks of these sizes."""
        shape = (classes, sum(blocks), 1 + max(blocks))
        return cls(blocks, np.zeros(classes), np.zeros((*shape, shape[-1])), np.zeros(shape))

    def add(self, other: CmllrStatistics) -> None:
        """Add the sums of another batch."""
        self.occupancy += other.occupancy
        self.grams += other.grams
        self.targets += other.targets

    def add_points(self, index: int, points: Floats, occupancy: float, weights: Floats, weighted_means: Floats) -> None:
        """Add `points` (n, size) to one class, with each one's Σ γ/σ² and Σ γ μ/σ², both (n, size)."""
        self.occupancy[index] += occupancy
        for span in block_slices(self.blocks):
            extended = np.ones((len(points), 1 + span.stop - span.start))
            extended[:, 1:] = points[:, span]
            width = extended.shape[1]
            self.grams[index, span, :width, :width] += _weighted_squares(extended, weights[:, span])
            self.targets[index, span, :width] += weighted_means[:, span].T @ extended

    def add_aligned(self, frames: Floats, occupancies: Occupancies, gaussians: Gaussians) -> None:
        """Add frames to the classes of the Gaussians that emitted them."""
        frame, component, weight = occupancies.frame, occupancies.component, occupancies.weight
        classes = gaussians.classes[component]
        order = np.argsort(classes.astype(np.min_scalar_type(len(self.occupancy))), kind="stable")
        bounds = np.cumsum([0, *np.bincount(classes, minlength=len(self.occupancy))])
        for index in np.flatnonzero(np.diff(bounds)).tolist():
            own = order[bounds[index] : bounds[index + 1]]
            present = np.bincount(frame[own], minlength=len(frames)) > 0
            row = (np.cumsum(present) - 1)[frame[own]]
            points = frames[present]
            weights, weighted_means = np.zeros(points.shape), np.zeros(points.shape)
            _sum_terms(row, component[own], weight[own], gaussians.means, gaussians.precisions, weights, weighted_means)
            self.add_points(index, points, float(weight[own].sum(dtype=np.float64)), weights, weighted_means)


@dataclass(frozen=True)
class Gaussians:
    """The mean, precision and regression class of each component, which accumulation needs."""

    means: Floats  # (components, size)
    precisions: Floats  # (components, size)
    classes: Ints  # (components,)


@fast_kernel
def _sum_terms(
    row: Ints,
    component: Ints,
    weight: Floats,
    means: Floats,
    precisions: Floats,
    weights: Floats,
    weighted_means: Floats,
) -> None:
    """Add each entry's γ/σ² and γ μ/σ² to its row of `weights` and `weighted_means` (rows, size).

    `row`, `component` and `weight` are (entries,); `means` and `precisions` are (components, size).
    """
    for i in range(len(row)):
        r, c = unsigned(row[i]), unsigned(component[i])
        for d in range(means.shape[1]):
            term = weight[i] * precisions[c, d]
            weights[r, d] += term
            weighted_means[r, d] += term * means[c, d]


def _weighted_squares(points: Floats, weights: Floats) -> Floats:
    """(k, n, n) the sums of the outer products of `points` (count, n), under each column of `weights` (count, k)."""
    rows, columns = np.tril_indices(points.shape[1])
    products, sums = np.empty((_CHUNK, len(rows))), np.zeros((weights.shape[1], len(rows)))
    for first in range(0, len(points), _CHUNK):
        chunk = points[first : first + _CHUNK]
        _lower_products(chunk, products)
        sums += weights[first : first + _CHUNK].T @ products[: len(chunk)]
    squares = np.empty((len(sums), points.shape[1], points.shape[1]))
    squares[:, rows, columns] = squares[:, columns, rows] = sums
    return squares


@fast_kernel
def _lower_products(points: Floats, products: Floats) -> None:
    """Write the lower triangle of each of `points` (count, n) times itself to a row of `products` (>= count, cells)."""
    for t in range(len(points)):
        for i in range(points.shape[1]):
            first, value = i * (i + 1) // 2, points[t, i]
            for j in range(i + 1):
                products[t, unsigned(first + j)] = value * points[t, j]


def coefficients(matrix: Floats, offset: Floats | float, blocks: Sequence[int]) -> Floats:
    """Pack a matrix and an offset into coefficients, of shape (size, width)."""
    packed = np.zeros((len(matrix), 1 + max(blocks)))
    packed[:, 0] = offset
    for span in block_slices(blocks):
        packed[span, 1 : 1 + span.stop - span.start] = matrix[span, span]
    return packed


def matrix_of(packed: Floats, blocks: Sequence[int]) -> Floats:
    """Unpack the (size, size) matrix from coefficients. Their offsets are `packed[:, 0]`."""
    matrix = np.zeros((len(packed), len(packed)))
    for span in block_slices(blocks):
        matrix[span, span] = packed[span, 1 : 1 + span.stop - span.start]
    return matrix


def free_coefficients(blocks: Sequence[int], finer: Sequence[int], offset: bool) -> Bools:
    """Mark the coefficients, (size, width), within the `finer` blocks. With none, only offsets are free."""
    block_of = np.repeat(np.arange(len(finer)), finer) if finer else np.full(sum(blocks), np.nan)
    return coefficients(np.equal.outer(block_of, block_of), offset, blocks) > 0


def free_inverses(grams: Floats, free: Bools) -> Floats | None:
    """The inverse of each row's G in its `free` coefficients, with zeros elsewhere; None if any is singular."""
    diagonal = np.einsum("dii->di", grams)
    if (diagonal[free] <= 0).any():
        return None
    scale = free / np.sqrt(np.where(free, diagonal, 1.0))
    scales = scale[:, :, None] * scale[:, None, :]
    systems = grams * scales
    np.einsum("dii->di", systems)[:] = 1.0
    try:
        if not np.einsum("dii->di", np.linalg.cholesky(systems)).min() ** 2 > _MIN_PIVOT:
            return None
    except np.linalg.LinAlgError:
        return None
    return np.multiply(np.linalg.inv(systems), scales)


def estimate_cmllr(
    sums: CmllrStatistics, index: int, start: Floats, free: Bools, sweeps: int = SWEEPS
) -> Floats | None:
    """Estimate one class's coefficients by `sweeps` rounds of row-by-row updates, which never lose likelihood.

    Those that are not `free` keep their values from `start`. None if the class has too little data to fix the others.
    """
    grams = sums.grams[index]
    inverses = free_inverses(grams, free)
    if inverses is None or not sums.occupancy[index] > 0:
        return None
    fixed = np.where(free, 0.0, start)
    # Where each row would go but for the Jacobian.
    fitted = fixed + np.einsum("dij,dj->di", inverses, sums.targets[index] - np.einsum("dij,dj->di", grams, fixed))
    result = start.copy()
    for span in block_slices(sums.blocks):
        inverse = np.linalg.inv(result[span, 1 : 1 + span.stop - span.start])
        _sweep(result[span], inverse, fitted[span], inverses[span], float(sums.occupancy[index]), sweeps)
    return result if np.isfinite(result).all() else None


@fast_kernel
def _sweep(rows: Floats, inverse: Floats, fitted: Floats, inverses: Floats, occupancy: float, sweeps: int) -> None:
    """Update one block's `rows` (n, width) in turn and in place, keeping `inverse` (n, n) that of their matrix.

    `fitted` (n, width) is k G⁻¹ and `inverses` (n, width, width) is G⁻¹. A row becomes (α c + k) G⁻¹, where c is its
    cofactors. Column i of `inverse` serves for those, as their scale does not matter.
    """
    n = len(rows)
    cofactors, direction, change = np.empty(n), np.empty(n + 1), np.empty(n)
    for _ in range(sweeps):
        for i in range(n):
            for j in range(n):
                cofactors[j] = inverse[j, i]
            for j in range(n + 1):
                direction[j] = 0.0
                for k in range(n):
                    direction[j] += inverses[i, j, k + 1] * cofactors[k]
            a, b = 0.0, 0.0
            for j in range(n):
                a += cofactors[j] * direction[j + 1]
                b += cofactors[j] * fitted[i, j + 1]
            # Of the two roots of a α² + b α = β, that with b's sign has the higher likelihood.
            root = math.sqrt(b * b + 4 * a * occupancy)
            alpha = 2 * occupancy / (b + root if b >= 0 else b - root)
            rows[i, 0] = fitted[i, 0] + alpha * direction[0]
            change[:] = 0.0
            for j in range(n):
                new = fitted[i, j + 1] + alpha * direction[j + 1]
                for k in range(n):
                    change[k] += (new - rows[i, j + 1]) * inverse[j, k]
                rows[i, j + 1] = new
            # Sherman and Morrison's update; the determinant has grown by a α + b.
            for j in range(n):
                for k in range(n):
                    inverse[j, k] -= cofactors[j] * change[k] / (a * alpha + b)
