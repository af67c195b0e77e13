"""The values and covariances of the exact estimator's rows. `rtmsphs._learners.exact.prior` states the formulas."""

import math

import numpy as np
from numpy.typing import NDArray

from rtmsphs._kernels.jit import allocating_kernel, inner, kernel
from rtmsphs._types import Array, Indices

FAR = 200.0  # Past this exponent the kernel counts as 0, which keeps the slow subnormal numbers out.


@allocating_kernel
def row_covariance(
    X: Array,
    nodes: Array,
    coupling: Array,
    node: Indices,
    b: Array,
    measured: NDArray[np.bool_],
    weights: Array,
    periodic: NDArray[np.bool_],
    out: Array,
) -> None:
    """out[q, :, r] = Cov([H, ∇H](X[q]), row r) at unit signal, where `weights` is 1/ℓ²."""
    count, n, learned = coupling.shape
    # The nodes are the last axis of every array of pairs, which keeps the inner loops long.
    d, s, k = np.empty((learned, count)), np.empty((learned, count)), np.empty(count)
    along, slope = np.empty(count), np.empty(count)
    for q in range(len(X)):
        for p in range(count):
            k[p] = 0.0
        for i in range(learned):
            x, weight = X[q, i], weights[i]
            if periodic[i]:
                for p in range(count):
                    sine, cosine = math.sin((x - nodes[p, i]) / 2), math.cos((x - nodes[p, i]) / 2)
                    d[i, p], s[i, p] = 2 * weight * sine * cosine, weight * (1 - 2 * sine**2)
                    k[p] += 2 * weight * sine**2
            else:
                for p in range(count):
                    d[i, p], s[i, p] = weight * (x - nodes[p, i]), weight
                    k[p] += 0.5 * d[i, p] * (x - nodes[p, i])
        for p in range(count):
            k[p] = math.exp(-k[p]) if k[p] < FAR else 0.0
        for component in range(n):
            for p in range(count):
                along[p] = 0.0
            for i in range(learned):
                for p in range(count):
                    along[p] += k[p] * coupling[p, component, i] * d[i, p]
            to_rows(along, node, b, measured, component, out[q, 0])
            for i in range(learned):
                for p in range(count):
                    slope[p] = k[p] * coupling[p, component, i] * s[i, p] - d[i, p] * along[p]
                to_rows(slope, node, b, measured, component, out[q, 1 + i])


@inner
def to_rows(f: Array, node: Indices, b: Array, measured: NDArray[np.bool_], component: int, out: Array) -> None:
    """Write one component's rows of B f, where f has a value at each node."""
    n, width = measured.shape[1], node.shape[1]
    for k in range(len(node)):
        total = b[k, 0] * f[node[k, 0]]
        if width == 4:  # As in every multistep block. Written out, the sum needs no inner loop.
            total += b[k, 1] * f[node[k, 1]] + b[k, 2] * f[node[k, 2]] + b[k, 3] * f[node[k, 3]]
        else:
            for j in range(1, width):
                total += b[k, j] * f[node[k, j]]
        out[n * k + component] = total if measured[k, component] else 0.0


@kernel
def noise_covariance(node: Indices, a: Array, measured: NDArray[np.bool_], noise: Array, out: Array) -> None:
    """Add to `out` the last block's rows of σ² A Aᵀ: rows that share a node share its measurement error.

    The row of a component that was not measured is an independent unit variable.
    """
    last, n = len(node) - 1, len(noise)
    for k in range(last, -1, -1):
        if node[k, -1] < node[last, 0]:
            break  # Each block ends at a newer node than the one before it.
        overlap = 0.0
        for i in range(node.shape[1]):
            for j in range(node.shape[1]):
                if node[k, i] == node[last, j]:
                    overlap += a[k, i] * a[last, j]
        for i in range(n):
            if measured[k, i] and measured[last, i]:
                out[i, n * k + i] += overlap * noise[i] ** 2
    for i in range(n):
        if not measured[last, i]:
            out[i, n * last + i] += 1.0


@kernel
def row_targets(
    x: Array,
    known: Array,
    ports: Array,
    node: Indices,
    a: Array,
    b: Array,
    inputs: Array,
    measured: NDArray[np.bool_],
    out: Array,
) -> None:
    """out = A X - B (known + G U), one row a block, and 0 for a component that was not measured."""
    for k in range(len(node)):
        for i in range(x.shape[1]):
            total = 0.0
            for j in range(node.shape[1]):
                p = node[k, j]
                rate = known[p, i]
                for port in range(inputs.shape[2]):
                    rate += ports[p, i, port] * inputs[k, j, port]
                # The a sum to 0, and differences keep the digits that a large offset would take.
                total += a[k, j] * (x[p, i] - x[node[k, -1], i]) - b[k, j] * rate
            out[k, i] = total if measured[k, i] else 0.0
