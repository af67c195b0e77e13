"""Operations on a Gaussian kept as a mean and an upper-triangular U with covariance UᵀU, in its first `size` entries.

Rows of U are contiguous, so each inner loop runs along one and vectorises.
"""

import numpy as np

from rtmsphs._types import Array

from . import LANES
from .jit import inner
from .lanes import add, assign, dot, shear


@inner
def _start(j: int, size: int) -> int:
    """Where to begin row j of U. It is zero left of its diagonal, so it may begin early and fill whole vectors."""
    return max(size - ((size - j + LANES - 1) & -LANES), 0)


@inner
def project(factor: Array, size: int, rows: Array, out: Array) -> None:
    """out[i, :size] = U rows[i], so that the covariance of rows z is out outᵀ. U is read once for all the rows."""
    for j in range(size):
        start = _start(j, size)
        part = factor[j, start:size]
        for i in range(len(rows)):
            out[i, j] = dot(part, rows[i, start:])


@inner
def covariance(factor: Array, index: int, earlier: int) -> float:
    """The covariance of z[index] and z[earlier], which lies no later."""
    even, odd = 0.0, 0.0 if earlier & 1 else factor[earlier, index] * factor[earlier, earlier]
    for j in range(0, earlier, 2):  # Two sums, since each addition waits for the last.
        even += factor[j, index] * factor[j, earlier]
        odd += factor[j + 1, index] * factor[j + 1, earlier]
    return even + odd


@inner
def variance(factor: Array, index: int) -> float:
    """The variance of z[index]."""
    return covariance(factor, index, index)


@inner
def condition(
    mean: Array, factor: Array, index: int, earlier: int, weight: float, residual: float, noise: float, gain: Array
) -> None:
    """Condition on a measurement of aᵀz = z[index] + weight · z[earlier], in place, in O(size²) for size = len(mean).

    It lies `residual` above its mean, and its error has the variance `noise` > 0. This is the rank-one downdate
    UᵀU - g gᵀ / s with g = UᵀU a and s = aᵀg + noise, in Carlson's form: it only ever adds squares, so the factor stays
    valid whatever the rounding.
    """
    size = len(mean)
    for i in range(size):
        gain[i] = 0.0
    total, root, entry, keep, take = noise, np.sqrt(noise), 0.0, 1.0, 0.0
    for j in range(index, -2, -1):
        # Row j's root and quotient are slow, so they are begun before the row below it is turned.
        above = factor[j, index] + weight * factor[j, earlier] if j >= 0 else 0.0
        total += above * above
        grown = np.sqrt(total)
        inverse = 1.0 / (root * grown)
        if j < index:
            start = _start(j + 1, size)
            shear(factor[j + 1, start:size], keep, take, gain[start:size], entry)
        entry, keep, take, root = above, root * root * inverse, above * inverse, grown
    add(mean, residual / total, gain)


@inner
def marginalize(mean: Array, factor: Array, size: int, start: int, count: int) -> None:
    """Remove z[start : start + count], move the later entries up, and restore the triangle by Givens rotations."""
    kept = size - count
    assign(mean[start:kept], 1.0, mean[start + count :])
    for j in range(size):
        assign(factor[j, start:kept], 1.0, factor[j, start + count :])
    for j in range(start, kept):
        for below in range(j + 1, j + count + 1):
            a, b = factor[j, j], factor[below, j]
            length = np.sqrt(a * a + b * b)
            if length > 0.0:
                cosine, sine = a / length, b / length
                for i in range(j, kept):
                    a, b = factor[j, i], factor[below, i]
                    factor[j, i], factor[below, i] = cosine * a + sine * b, cosine * b - sine * a
            factor[below, j] = 0.0


@inner
def add_variance(factor: Array, start: int, size: int, change: Array) -> None:
    """Add c cᵀ to the covariance of z[start:size] by Givens rotations, for c = change[start:size], which is used up."""
    for j in range(start, size):
        length = np.sqrt(factor[j, j] * factor[j, j] + change[j] * change[j])
        if change[j] != 0.0 and length > 0.0:
            cosine, sine = factor[j, j] / length, change[j] / length
            for i in range(j, size):
                a, b = factor[j, i], change[i]
                factor[j, i], change[i] = cosine * a + sine * b, cosine * b - sine * a


@inner
def root_in_place(matrix: Array) -> None:
    """Replace a positive semi-definite matrix by the upper-triangular U with UᵀU equal to it."""
    for j in range(len(matrix)):
        pivot = np.sqrt(max(matrix[j, j], 0.0))
        for i in range(len(matrix)):
            matrix[j, i] = matrix[j, i] / pivot if i >= j and pivot > 0.0 else 0.0
        for k in range(j + 1, len(matrix)):
            for i in range(k, len(matrix)):
                matrix[k, i] -= matrix[j, k] * matrix[j, i]


@inner
def invert_in_place(matrix: Array) -> None:
    """Gauss–Jordan inversion of a matrix near the identity, up to a change of units, so with no pivoting."""
    for j in range(len(matrix)):
        inverse = 1.0 / matrix[j, j]
        matrix[j, j] = 1.0
        for i in range(len(matrix)):
            matrix[j, i] *= inverse
        for k in range(len(matrix)):
            if k != j:
                weight, matrix[k, j] = matrix[k, j], 0.0
                for i in range(len(matrix)):
                    matrix[k, i] -= weight * matrix[j, i]
