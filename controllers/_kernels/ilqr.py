"""The Gauss-Newton step that lowers a plan's cost within the limits on the inputs and on their rates.

A plan has N inputs U, held for the times `steps`, and N + 1 states X. Its cost is Σ steps[k] |r[k]|² + |last|², where
the residuals r[k] depend on [X[k + 1], U[k], U[k - 1]] and `last` on X[N].
"""

import math

import numpy as np

from rtmsphs._kernels.jit import allocating_kernel, inner, kernel
from rtmsphs._kernels.tape import Tape, forward
from rtmsphs._types import Array

WILD = 1e30  # In any units, a state this large means that the model has blown up.


@allocating_kernel
def evaluate(tape: Tape, rows: Array, varied: int) -> tuple[Array, Array]:
    """A tape's outputs (N, p) at each row of inputs, and their slopes (N, p, varied) to the first of those."""
    code, registers, outputs = tape.code, tape.registers, tape.outputs
    first = registers.shape[1] - len(code)
    values, slopes = np.empty((len(rows), len(outputs))), np.empty((len(rows), len(outputs), varied))
    tangents = np.zeros((registers.shape[1], varied))
    for j in range(varied):
        tangents[j, j] = 1.0
    for k in range(len(rows)):
        for j in range(tape.inputs):
            registers[0, j] = rows[k, j]
        forward(tape)
        for i in range(len(code) if varied else 0):
            left, right = registers[1, first + i], registers[2, first + i]
            for j in range(varied):
                tangents[first + i, j] = left * tangents[code[i, 1], j] + right * tangents[code[i, 2], j]
        for i in range(len(outputs)):
            values[k, i] = registers[0, outputs[i]]
            for j in range(varied):
                slopes[k, i, j] = tangents[outputs[i], j]
    return values, slopes


@inner
def _solve_free(H: Array, side: Array, work: Array, columns: Array) -> None:
    """Solve H y = columns in place on the rows where side is 0, with y = 0 on the others. H is positive definite."""
    m, width = columns.shape
    for i in range(m):
        for j in range(m):
            work[i, j] = H[i, j] if side[i] == 0.0 and side[j] == 0.0 else 1.0 * (i == j)
        if side[i] != 0.0:
            for c in range(width):
                columns[i, c] = 0.0
    for i in range(m):
        for r in range(m):
            if r != i:
                share = work[r, i] / work[i, i]
                for j in range(i, m):
                    work[r, j] -= share * work[i, j]
                for c in range(width):
                    columns[r, c] -= share * columns[i, c]
    for i in range(m):
        for c in range(width):
            columns[i, c] /= work[i, i]


@inner
def _box_minimum(H: Array, g: Array, room: Array, d: Array, side: Array, work: Array, move: Array) -> None:
    """The d within room[0] ≤ d ≤ room[1] that minimises ½ dᵀH d + gᵀd, by a primal active set.

    `side` ends as -1 or 1 where d is held at a bound, and 0 elsewhere. The box must hold 0.
    """
    m = len(g)
    for i in range(m):
        d[i], side[i] = 0.0, 0.0
    # Each pass binds or frees one input, and each set is better than the last; the count only guards against rounding.
    for _ in range(4 * m + 1):
        for i in range(m):
            move[i, 0] = -g[i]
            for j in range(m):
                move[i, 0] -= H[i, j] * d[j]
        _solve_free(H, side, work, move)
        share, blocked = 1.0, -1
        for i in range(m):
            edge = room[1 if move[i, 0] > 0.0 else 0, i] - d[i]
            if abs(share * move[i, 0]) > abs(edge):
                share, blocked = edge / move[i, 0], i
        for i in range(m):
            d[i] += share * move[i, 0]
        if blocked >= 0:
            side[blocked] = 1.0 if move[blocked, 0] > 0.0 else -1.0
            continue
        strongest, freed = 0.0, -1
        for i in range(m):
            slope = g[i]
            for j in range(m):
                slope += H[i, j] * d[j]
            if side[i] * slope > strongest:
                strongest, freed = side[i] * slope, i
        if freed < 0:
            return
        side[freed] = 0.0


@inner
def _add_squares(residuals: Array, slopes: Array, weight: float, hessian: Array, gradient: Array) -> None:
    """Add weight · JᵀJ and weight · Jᵀr."""
    for p in range(len(residuals)):
        for i in range(slopes.shape[1]):
            if slopes[p, i] != 0.0:
                gradient[i] += weight * slopes[p, i] * residuals[p]
                for j in range(slopes.shape[1]):
                    hessian[i, j] += weight * slopes[p, i] * slopes[p, j]


@inner
def _through_step(F: Array, W: Array, w: Array, Q: Array, q: Array, work: Array) -> None:
    """Turn a quadratic W, w in [next state, input, last input] into Q, q in [state, last input, input]."""
    n, m = F.shape[0], F.shape[1] - F.shape[0]
    size = n + 2 * m
    for a in range(size):
        # Variable a moves the next state by this column of F, and is itself entry `own` of the old ones.
        column, own = (a, -1) if a < n else (-1, a + m) if a < n + m else (a - m, a - m)
        q[a] = w[own] if own >= 0 else 0.0
        for i in range(size):
            work[a, i] = W[own, i] if own >= 0 else 0.0
        for r in range(n if column >= 0 else 0):
            q[a] += F[r, column] * w[r]
            for i in range(size):
                work[a, i] += F[r, column] * W[r, i]
    for a in range(size):
        column, own = (a, -1) if a < n else (-1, a + m) if a < n + m else (a - m, a - m)
        for c in range(a + 1):
            entry = work[c, own] if own >= 0 else 0.0
            for r in range(n if column >= 0 else 0):
                entry += work[c, r] * F[r, column]
            Q[a, c] = Q[c, a] = entry


@allocating_kernel
def descend(
    steps: Array,
    flows: Array,
    residuals: Array,
    slopes: Array,
    last: Array,
    last_slopes: Array,
    U: Array,
    before: Array,
    leaps: Array,
    limits: Array,
    damping: float,
) -> tuple[Array, Array, float]:
    """The Riccati recursion: the inputs' change (N, m), their feedback gains (N, m, n + m), and the saving.

    `flows` (N, n, n + m) are each step's Jacobians, and `slopes` (N, p, n + 2m) those of the residuals. Input k stays
    within `leaps[k]` of the one `before[k]` it, so that one is part of the state and has gains too. W, w and Q, q are
    the halved Hessians and gradients of the cost to go, after a step and before it.
    """
    (N, m), n = U.shape, flows.shape[1]
    s, size, saving = n + m, n + 2 * m, 0.0
    change, gains = np.empty((N, m)), np.empty((N, m, s))
    W, w, Q, q = np.zeros((size, size)), np.zeros(size), np.empty((size, size)), np.empty(size)
    H, room, side, move = np.empty((m, m)), np.empty((2, m)), np.empty(m), np.empty((m, 1))
    work, ramps, pull = np.empty((size, size)), np.empty(m), np.empty((m, s + 1))
    _add_squares(last, last_slopes, 1.0, W, w)
    for k in range(N - 1, -1, -1):
        d, K = change[k], gains[k]
        _add_squares(residuals[k], slopes[k], steps[k], W, w)
        _through_step(flows[k], W, w, Q, q, work)
        for a in range(m):
            Q[s + a, s + a] += steps[k] * damping * (2.0 / (limits[1, a] - limits[0, a])) ** 2
            room[0, a] = min(max(limits[0, a], before[k, a] - leaps[k, a]) - U[k, a], 0.0)
            room[1, a] = max(min(limits[1, a], before[k, a] + leaps[k, a]) - U[k, a], 0.0)
            for c in range(m):
                H[a, c] = Q[s + a, s + c]
        _box_minimum(H, q[s:], room, d, side, work, move)
        # An input at the limit of its rate follows the one before it, and the free inputs answer that.
        for a in range(m):
            edge = before[k, a] + side[a] * leaps[k, a]
            ramps[a] = 1.0 if side[a] != 0.0 and limits[0, a] < edge < limits[1, a] else 0.0
        for a in range(m):
            for i in range(s):
                K[a, i] = -Q[s + a, i] - (H[a, i - n] * ramps[i - n] if i >= n else 0.0)
        _solve_free(H, side, work, K)
        for a in range(m):
            K[a, n + a] += ramps[a]
        # `pull` is the slope to the inputs that the policy leaves: H [K, d] + [Q, q] of the inputs' rows.
        for a in range(m):
            for i in range(s + 1):
                pull[a, i] = Q[s + a, i] if i < s else q[s + a]
                for c in range(m):
                    pull[a, i] += H[a, c] * (K[c, i] if i < s else d[c])
            saving -= d[a] * (pull[a, s] + q[s + a])
        for i in range(size):
            w[i] = q[i] if i < s else 0.0
            for a in range(m if i < s else 0):
                w[i] += K[a, i] * pull[a, s] + Q[s + a, i] * d[a]
            for j in range(i + 1):
                entry = Q[i, j] if i < s else 0.0
                for a in range(m if i < s else 0):
                    entry += K[a, i] * pull[a, j] + Q[s + a, i] * K[a, j]
                W[i, j] = W[j, i] = entry
    return change, gains, saving


@kernel
def shift(flows: Array, change: Array, gains: Array, X: Array, U: Array, moves: Array) -> None:
    """Take a step of `descend` on the linearised plant, in place. `moves` is (2, n + m) scratch space."""
    (N, m), n = U.shape, X.shape[1]
    last, now = moves[0], moves[1]  # How far the state and the input before it have moved
    for i in range(n + m):
        last[i] = 0.0
    for k in range(N):
        for a in range(m):
            now[n + a] = change[k, a]
            for i in range(n + m):
                now[n + a] += gains[k, a, i] * last[i]
            U[k, a] += now[n + a]
        for i in range(n):
            now[i] = 0.0
            for j in range(n + m):
                now[i] += flows[k, i, j] * (last[j] if j < n else now[j])
            X[k + 1, i] += now[i]
        last, now = now, last


@allocating_kernel
def holding(wanted: Array, G: Array, reach: Array, limits: Array) -> Array:
    """For each row, the u within the limits that brings G u nearest to `wanted`, with each state in units of `reach`.

    Of inputs that do equally well, the smallest is taken.
    """
    count, n, m = G.shape
    U, H, g, work = np.empty((count, m)), np.empty((m, m)), np.empty(m), np.empty((m, m))
    room, rest, side, move = np.empty((2, m)), np.empty(m), np.empty(m), np.empty((m, 1))
    for a in range(m):
        rest[a] = min(max(0.0, limits[0, a]), limits[1, a])
        room[0, a], room[1, a] = limits[0, a] - rest[a], limits[1, a] - rest[a]
    for k in range(count):
        for a in range(m):
            g[a] = 0.0
            for c in range(m):
                H[a, c] = 0.0
                for i in range(n):
                    H[a, c] += G[k, i, a] * G[k, i, c] / reach[i] ** 2
                g[a] += H[a, c] * rest[c]
            for i in range(n):
                g[a] -= G[k, i, a] * wanted[k, i] / reach[i] ** 2
            H[a, a] = H[a, a] * (1.0 + 1e-9) + 1e-300
        _box_minimum(H, g, room, U[k], side, work, move)
        for a in range(m):
            U[k, a] = rest[a] + U[k, a] if math.isfinite(U[k, a]) else rest[a]
    return U


@allocating_kernel
def margin_stds(steps: Array, slopes: Array, normals: Array, rate_cov: Array, state_cov: Array, window: int) -> Array:
    """The standard deviation (N + 1, barriers) of each margin along a plan whose gradients are `normals`.

    It is that of a prediction from `window` steps before, with the state then known to `state_cov`. dx/dt has the
    covariance rate_cov[k] on the way. A model's error persists from step to step, so its deviations add.
    """
    n = normals.shape[2]
    result, pull, earlier = np.zeros(normals.shape[:2]), np.empty(n), np.empty(n)
    for k in range(len(normals)):
        for b in range(normals.shape[1]):
            for i in range(n):
                pull[i] = normals[k, b, i]
            drifted = 0.0
            for j in range(k - 1, max(k - window, 0) - 1, -1):
                drifted += 0.5 * steps[j] * _deviation(pull, rate_cov[j])
                for i in range(n):
                    earlier[i] = 0.0
                    for r in range(n):
                        earlier[i] += pull[r] * slopes[j, r, i]
                pull, earlier = earlier, pull
                drifted += 0.5 * steps[j] * _deviation(pull, rate_cov[j])
            result[k, b] = math.hypot(drifted, _deviation(pull, state_cov))
    return result


@inner
def _deviation(weights: Array, cov: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        for j in range(len(weights)):
            total += weights[i] * cov[i, j] * weights[j]
    return math.sqrt(max(total, 0.0))
