"""The mean of a model on a tape, with no covariance to carry: at one state, at many, and along a path."""

import math

import numpy as np

from rtmsphs._kernels.field import run_tape, set_planes, velocity
from rtmsphs._kernels.jit import allocating_kernel, inner, kernel
from rtmsphs._kernels.layout import Field
from rtmsphs._types import Array

_STIFF = 2.0  # Radians of the fastest mode in a step. Runge-Kutta's method is stable up to 2.8.
_TAYLOR = 0.7  # Up to this many, four terms of the exponential are right to 0.1%.


@kernel
def expand(
    field: Field, z: Array, x: Array, u: Array, planes: Array, rate: Array, A: Array, B: Array, none: Array
) -> None:
    """Fill dx/dt and its slopes to x and u. `none` has the shape (n, 0)."""
    if len(planes):
        set_planes(field, len(x), planes, planes, 0.0)
    velocity(field, z, x, u, rate, A, B, none, 0, 0)


@kernel
def read(field: Field, z: Array, X: Array, first: int, out: Array) -> None:
    """Fill each row of `out` with the tape's outputs from `first` on, at that row of X."""
    for k in range(len(X)):
        _outputs(field, z, X[k], X[k, :0], first, out[k])


@inner
def _outputs(field: Field, z: Array, x: Array, u: Array, first: int, out: Array) -> None:
    run_tape(field, z, x, u, 0)
    for i in range(len(out)):
        out[i] = field.tape.registers[0, field.tape.outputs[first + i]]


@inner
def _fastest(A: Array) -> float:
    """About the largest size of an eigenvalue, from products that do not depend on the states' units."""
    most = 0.0
    for i in range(len(A)):
        total = 0.0
        for j in range(len(A)):
            total += abs(A[i, j] * A[j, i])
        most = max(most, total)
    return math.sqrt(most)


@inner
def _flow(A: Array, B: Array, rate: Array, h: float, work: Array) -> None:
    """work[0] = ∫ exp(A s) ds [A, B, rate] over the time h, by scaling and squaring. `work` is (3, n, n + m + 1)."""
    n, width = work.shape[1:]
    T, Z, old, halvings, turn = work[0], work[1], work[2], 0, abs(h) * _fastest(A)
    while turn > _TAYLOR and halvings < 40:
        h, turn, halvings = h / 2, turn / 2, halvings + 1
    for i in range(n):
        for j in range(width):
            T[i, j] = Z[i, j] = h * (A[i, j] if j < n else B[i, j - n] if j < width - 1 else rate[i])
    for stage in range(3 + halvings):
        for i in range(n):
            for j in range(width):
                old[i, j] = T[i, j]
        # Horner's rule T = Z + Z T / k for k = 4, 3, 2, and then T = 2 T + T T for each doubling.
        left, base, share = (Z, 1.0, 1.0 / (4 - stage)) if stage < 3 else (old, 2.0, 1.0)
        for i in range(n):
            for j in range(width):
                total = 0.0
                for r in range(n):
                    total += left[i, r] * old[r, j]
                T[i, j] = base * left[i, j] + share * total


@allocating_kernel
def roll(
    field: Field,
    z: Array,
    x0: Array,
    steps: Array,
    wanted: Array,
    around: Array,
    gains: Array,
    limits: Array,
    before: Array,
    leaps: Array,
    box: Array,
    slopes: bool,
) -> tuple[Array, Array, Array]:
    """See `Frozen.roll_out`. The arrays from `around` to `limits`, and the next two, are those of `Feedback`."""
    (N, m), n = wanted.shape, len(x0)
    X, U, F = np.empty((N + 1, n)), np.empty((N, m)), np.empty((N if slopes else 0, n, n + m))
    A, B, none, work = np.empty((n, n)), np.empty((n, m)), np.empty((n, 0)), np.empty((3, n, n + m + 1))
    rate, y, held, fastest = np.empty(n), np.empty(n), np.empty(n), 0.0
    for i in range(n):
        X[0, i] = x0[i]
    for k in range(N):
        x, u, h = X[k], U[k], steps[k]
        for a in range(m):
            u[a] = wanted[k, a]
            if len(gains):
                for i in range(n):
                    u[a] += gains[k, a, i] * (x[i] - around[k, i])
                for c in range(m if len(before) and k else 0):
                    u[a] += gains[k, a, n + c] * (U[k - 1, c] - before[k, c])
                if len(before):
                    last = U[k - 1, a] if k else before[0, a]
                    u[a] = min(max(u[a], last - leaps[k, a]), last + leaps[k, a])
                u[a] = min(max(u[a], limits[0, a]), limits[1, a])
        for i in range(n):
            X[k + 1, i] = y[i] = x[i]
        for stage in range(4):
            for i in range(box.shape[1]):
                held[i] = not box[0, i] <= y[i] <= box[1, i]
                y[i] = min(max(y[i], box[0, i]), box[1, i])
            # The start decides for the whole path whether it is stiff, so that paths from one state can be compared.
            if k + stage == 0 or abs(h) * fastest > _STIFF or (slopes and stage == 2):
                velocity(field, z, y, u, rate, A, B, none, 0, 0)
                for j in range(box.shape[1]):
                    for i in range(n if held[j] else 0):
                        A[i, j] = 0.0
                if k + stage == 0:
                    fastest = _fastest(A)
                if abs(h) * fastest > _STIFF:
                    break
            else:
                _outputs(field, z, y, u, 0, rate)
            for i in range(n):
                X[k + 1, i] += h * rate[i] / (6.0 if stage == 0 or stage == 3 else 3.0)
                y[i] = x[i] + h * rate[i] * (1.0 if stage == 2 else 0.5)
        stiff = abs(h) * fastest > _STIFF
        if stiff or slopes:
            _flow(A, B, rate, h, work)
        for i in range(n):
            if stiff:
                X[k + 1, i] += work[0, i, n + m]
            for j in range(n + m if slopes else 0):
                F[k, i, j] = work[0, i, j] + (1.0 if i == j else 0.0)
    return X, U, F
