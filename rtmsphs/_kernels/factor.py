"""Operations on a Gaussian kept as a mean and an upper-triangular U with covariance UᵀU, in its first `size` entries.

Rows of U are contiguous, so each inner loop runs along one and vectorises.
"""

import numpy as np

from .._types import Array
from .jit import inner


@inner
def dot(a: Array, b: Array) -> float:
    """aᵀb over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add(target: Array, weight: float, source: Array) -> None:
    """target += weight · source."""
    for i in range(len(target)):
        target[i] += weight * source[i]


@inner
def assign(target: Array, weight: float, source: Array) -> None:
    """target = weight · source."""
    for i in range(len(target)):
        target[i] = weight * source[i]


@inner
def project(factor: Array, size: int, row: Array, out: Array) -> None:
    """out[:size] = U row, so that the variance of rowᵀz is outᵀout."""
    for j in range(size):
        start = j & ~3  # U is zero left of its diagonal; starting early keeps the loop in whole vectors.
        out[j] = dot(factor[j, start:size], row[start:size])


@inner
def variance(factor: Array, index: int) -> float:
    """The variance of z[index]."""
    total = 0.0
    for j in range(index + 1):
        total += factor[j, index] ** 2
    return total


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
    total, root = noise, np.sqrt(noise)
    for j in range(index, -1, -1):
        entry = factor[j, index] + weight * factor[j, earlier]
        total += entry * entry
        grown = np.sqrt(total)
        inverse = 1.0 / (root * grown)
        keep, take = root * root * inverse, entry * inverse
        root = grown
        row, part = factor[j, j & ~3 : size], gain[j & ~3 : size]
        for i in range(len(row)):
            old = row[i]
            row[i] = keep * old - take * part[i]
            part[i] += entry * old
    add(mean, residual / total, gain)


@inner
def marginalize(mean: Array, factor: Array, size: int, start: int, count: int) -> None:
    """Remove z[start : start + count], move the later entries up, and restore the triangle by Givens rotations."""
    kept = size - count
    for i in range(start, kept):
        mean[i] = mean[i + count]
    for j in range(size):
        for i in range(start, kept):
            factor[j, i] = factor[j, i + count]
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
