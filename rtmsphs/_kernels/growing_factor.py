"""A Cholesky factor that gains rows at one end and loses them at the other.

K = UᵀU, with U in the upper triangle of `upper[:size, :size]`. Nothing here writes to that triangle, so whoever still
holds the old size still holds the old factor.
"""

import math

from .._types import Array
from .jit import kernel

# A pivot this small beside its row's own variance is rounding error.
PIVOT_FLOOR = 1e-15


@kernel
def forward(upper: Array, size: int, vectors: Array) -> None:
    """Replace the first `size` entries of each row v of `vectors` by U⁻ᵀv, in one pass over U."""
    for start in range(0, size, 4):
        stop = min(start + 4, size)
        for k in range(len(vectors)):
            v = vectors[k]
            for j in range(start, stop):
                v[j] /= upper[j, j]
                for i in range(j + 1, stop):
                    v[i] -= v[j] * upper[j, i]
            if stop < size:
                # Four rows at a time: memory delivers four streams faster than one.
                v0, v1, v2, v3, rest = v[start], v[start + 1], v[start + 2], v[start + 3], v[stop:size]
                u0, u1 = upper[start, stop:size], upper[start + 1, stop:size]
                u2, u3 = upper[start + 2, stop:size], upper[start + 3, stop:size]
                for i in range(len(rest)):
                    rest[i] -= v0 * u0[i] + v1 * u1[i] + v2 * u2[i] + v3 * u3[i]


@kernel
def backward(upper: Array, size: int, vector: Array) -> None:
    """Replace `vector` by U⁻¹ vector."""
    for j in range(size - 1, -1, -1):
        row, rest = upper[j, j + 1 : size], vector[j + 1 : size]
        total = 0.0
        for i in range(len(row)):
            total += row[i] * rest[i]
        vector[j] = (vector[j] - total) / upper[j, j]


@kernel
def append_rows(upper: Array, size: int, vectors: Array) -> bool:
    """Grow the factor of K to that of [[K, C], [Cᵀ, V]] in O(size²), or return False if that is not positive definite.

    `vectors` holds the rows [Cᵀ, V], and below them one more vector y, which is replaced by U⁻ᵀy for the grown U.
    """
    forward(upper, size, vectors)
    for k in range(len(vectors) - 1):
        new = size + k
        variance = vectors[k, new]
        for later in range(k, len(vectors)):
            total = 0.0
            for i in range(new):
                total += vectors[k, i] * vectors[later, i]
            vectors[later, new] -= total
        if not PIVOT_FLOOR * variance < vectors[k, new] < math.inf:
            return False
        pivot = math.sqrt(vectors[k, new])
        for later in range(k, len(vectors)):
            vectors[later, new] /= pivot
        for i in range(new + 1):
            upper[i, new] = vectors[k, i]
    return True


@kernel
def drop_rows(upper: Array, size: int, leaving: Array, out: Array) -> None:
    """Write to `out` the factor of K without its first rows and columns: one rank-one update for each, by rotations.

    `leaving` is a copy of the rows of U that go, without the columns that go. It is used up.
    """
    count = len(leaving)
    kept = size - count
    for j in range(kept):
        row, source = out[j, j:kept], upper[count + j, count + j : size]
        for i in range(len(row)):
            row[i] = source[i]
        for k in range(count):
            spare = leaving[k, j:kept]
            radius = math.hypot(row[0], spare[0])
            cos, sin = row[0] / radius, spare[0] / radius
            for i in range(len(row)):
                row[i], spare[i] = cos * row[i] + sin * spare[i], cos * spare[i] - sin * row[i]
