"""The covariance of H and ∇H with the exact estimator's rows. `rtmsphs._exact.prior` states the formulas."""

import math

import numpy as np
from numpy.typing import NDArray

from .._types import Array, Indices
from .jit import allocating_kernel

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
    d, s, drift = np.empty(learned), np.empty(learned), np.empty((1 + learned, n, count))
    for q in range(len(X)):
        for p in range(count):
            exponent = 0.0
            for i in range(learned):
                delta, weight = X[q, i] - nodes[p, i], weights[i]
                if periodic[i]:
                    d[i], s[i] = weight * math.sin(delta), weight * math.cos(delta)
                    exponent += 2 * weight * math.sin(delta / 2) ** 2
                else:
                    d[i], s[i] = weight * delta, weight
                    exponent += 0.5 * d[i] * delta
            k = math.exp(-exponent) if exponent < FAR else 0.0
            for component in range(n):
                along = 0.0
                for i in range(learned):
                    along += coupling[p, component, i] * d[i]
                drift[0, component, p] = k * along
                for i in range(learned):
                    drift[1 + i, component, p] = k * (coupling[p, component, i] * s[i] - d[i] * along)
        for i in range(1 + learned):
            for component in range(n):
                at_nodes = drift[i, component]
                for block in range(len(node)):
                    total = 0.0
                    for j in range(node.shape[1]):
                        total += b[block, j] * at_nodes[node[block, j]]
                    out[q, i, n * block + component] = total if measured[block, component] else 0.0
