"""A Cholesky factor that gains rows at one end and loses them at the other.

K = LLᵀ. An update reads four rows of L at a time and is bound by the speed of memory, which is quickest on long
unbroken streams. So `packed` has four lanes, and row i follows row i - 4 in lane i % 4. New rows go at the lanes'
ends, and whoever still holds the old size still holds the old factor.
"""

import math

from rtmsphs._kernels.jit import inner, kernel
from rtmsphs._types import Array

# A pivot this small beside its row's own variance is rounding error.
PIVOT_FLOOR = 1e-15


@inner
def at(i: int) -> int:
    """Where row i of L starts in its lane. Each row takes as much room as the longest of its four."""
    return 2 * (i // 4) * (i // 4 + 1)


@inner
def dot(a: Array, b: Array, count: int) -> float:
    """a[:count] · b[:count]."""
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@kernel
def forward(packed: Array, size: int, vectors: Array) -> None:
    """Replace the first `size` entries of each row v of `vectors` by L⁻¹v, in one pass over L."""
    count, whole = len(vectors), size - size % 4
    for j in range(0, whole, 4):
        # Four rows against three vectors: twelve running sums fit the registers, and need only seven loads a step.
        r0, r1, r2, r3 = packed[0][at(j) :], packed[1][at(j) :], packed[2][at(j) :], packed[3][at(j) :]
        for first in range(0, count, 3):
            a, b, c = vectors[first], vectors[min(first + 1, count - 1)], vectors[min(first + 2, count - 1)]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = 0.0
            for i in range(j):
                a0, a1, a2, a3 = a0 + r0[i] * a[i], a1 + r1[i] * a[i], a2 + r2[i] * a[i], a3 + r3[i] * a[i]
                b0, b1, b2, b3 = b0 + r0[i] * b[i], b1 + r1[i] * b[i], b2 + r2[i] * b[i], b3 + r3[i] * b[i]
                c0, c1, c2, c3 = c0 + r0[i] * c[i], c1 + r1[i] * c[i], c2 + r2[i] * c[i], c3 + r3[i] * c[i]
            sums = (a0, a1, a2, a3), (b0, b1, b2, b3), (c0, c1, c2, c3)
            for k in range(min(3, count - first)):
                v, (s0, s1, s2, s3) = vectors[first + k], sums[k]
                v[j] = (v[j] - s0) / r0[j]
                v[j + 1] = (v[j + 1] - s1 - r1[j] * v[j]) / r1[j + 1]
                v[j + 2] = (v[j + 2] - s2 - r2[j] * v[j] - r2[j + 1] * v[j + 1]) / r2[j + 2]
                v[j + 3] = (v[j + 3] - s3 - r3[j] * v[j] - r3[j + 1] * v[j + 1] - r3[j + 2] * v[j + 2]) / r3[j + 3]
    for j in range(whole, size):
        row = packed[j % 4][at(j) :]
        for k in range(count):
            vectors[k, j] = (vectors[k, j] - dot(row, vectors[k], j)) / row[j]


@kernel
def backward(packed: Array, size: int, vector: Array) -> None:
    """Replace `vector` by L⁻ᵀ vector."""
    for j in range(size - 1, -1, -1):
        row = packed[j % 4][at(j) :]
        vector[j] = solved = vector[j] / row[j]
        for i in range(j):
            vector[i] -= solved * row[i]


@kernel
def append_rows(packed: Array, size: int, vectors: Array) -> bool:
    """Grow the factor of K to that of [[K, C], [Cᵀ, V]] in O(size²), or return False if that is not positive definite.

    `vectors` holds the rows [Cᵀ, V], and below them one more vector y, which is replaced by L⁻¹y for the grown L.
    """
    forward(packed, size, vectors)
    for k in range(len(vectors) - 1):
        new = size + k
        variance = vectors[k, new]
        for later in range(k, len(vectors)):
            vectors[later, new] -= dot(vectors[k], vectors[later], new)
        if not PIVOT_FLOOR * variance < vectors[k, new] < math.inf:
            return False
        pivot = math.sqrt(vectors[k, new])
        for later in range(k, len(vectors)):
            vectors[later, new] /= pivot
        row = packed[new % 4][at(new) :]
        for i in range(new + 1):
            row[i] = vectors[k, i]
    return True


@kernel
def drop_rows(packed: Array, size: int, cosines: Array, sines: Array, out: Array) -> None:
    """Write to `out` the factor of K without its first rows and columns: one rank-one update for each, by rotations.

    `cosines` and `sines` are scratch, of shape (rows that go, rows that stay).
    """
    count = len(cosines)
    kept = size - count
    for start in range(0, kept, 4):
        # Along a row each rotation waits for the last, so four rows go together. Past the end, the last one repeats.
        i0, i1, i2, i3 = start, min(start + 1, kept - 1), min(start + 2, kept - 1), min(start + 3, kept - 1)
        k0, k1, k2, k3 = count + i0, count + i1, count + i2, count + i3
        old = packed[k0 % 4][at(k0) :], packed[k1 % 4][at(k1) :], packed[k2 % 4][at(k2) :], packed[k3 % 4][at(k3) :]
        new = out[i0 % 4][at(i0) :], out[i1 % 4][at(i1) :], out[i2 % 4][at(i2) :], out[i3 % 4][at(i3) :]
        r0, r1, r2, r3 = new
        sources = old[0][count:], old[1][count:], old[2][count:], old[3][count:]
        for k in range(count):
            cos, sin, (s0, s1, s2, s3) = cosines[k], sines[k], sources
            v0, v1, v2, v3 = old[0][k], old[1][k], old[2][k], old[3][k]
            for j in range(start):
                c, s, x0, x1, x2, x3 = cos[j], sin[j], s0[j], s1[j], s2[j], s3[j]
                r0[j], r1[j], r2[j], r3[j] = c * x0 + s * v0, c * x1 + s * v1, c * x2 + s * v2, c * x3 + s * v3
                v0, v1, v2, v3 = c * v0 - s * x0, c * v1 - s * x1, c * v2 - s * x2, c * v3 - s * x3
            for i in range(start, i3 + 1):
                row, source, v = new[i - start], sources[i - start], (v0, v1, v2, v3)[i - start]
                for j in range(start, i):
                    row[j], v = cos[j] * source[j] + sin[j] * v, cos[j] * v - sin[j] * source[j]
                radius = math.hypot(source[i], v)
                cos[i], sin[i], row[i] = source[i] / radius, v / radius, radius
            sources = new
