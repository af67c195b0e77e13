"""A plan's cost, and the Gauss-Newton step that lowers it within the input limits.

A plan has N inputs U, held for the times `steps`, and N + 1 states X. With e = X - goals, its cost is

    Σ steps[k] (Σ weights[i] ρ(e[k + 1, i]) + Σ weights[n + j] (U[k, j] - holds[k, j])²
                + strain[k] Σ excess(U[k, j])² + Σ min(rooms[k + 1], 0)²)
    + knee · log(1 + e[N]ᵀ P e[N] / knee)

ρ(e) is e², or 2 - 2 cos e for an angle. `excess` is how far an input eats into the reserve, and `rooms` are the
barriers' weighted margins. P is the cost to go of the linear regulator at the goal. That holds only near the goal, so
beyond `knee` the last term flattens.
"""

import math
from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.jit import allocating_kernel, inner, kernel
from rtmsphs._types import Array

# A plan that needs all of the input has none left to correct a model's error with, and an unstable plant then falls.
# So beyond this share of the way from the holding input to a limit, a future input costs extra.
EASY = 0.7
WILD = 1e30  # In any units, a state this large means that the model has blown up.


class Cost(NamedTuple):
    """The terms of the formula above that change only with the model."""

    weights: Array  # (n + m,)
    periodic: Array  # (n,): 1 for an angle
    to_go: Array  # (n, n): P
    knee: float
    limits: Array  # (2, m)
    strain: Array  # (N,)


@inner
def _excess(cost: Cost, u: float, hold: float, j: int) -> float:
    """How far u lies outside the easy range, as a share of half the range between the limits."""
    low, high = cost.limits[0, j], cost.limits[1, j]
    return (u - min(max(u, hold + EASY * (low - hold)), hold + EASY * (high - hold))) * 2.0 / (high - low)


@inner
def _gap(cost: Cost, x: Array, goal: Array, i: int) -> float:
    e = x[i] - goal[i]
    return e - math.tau * np.rint(e / math.tau) if cost.periodic[i] else e


@inner
def _still_to_go(cost: Cost, x: Array, goal: Array) -> float:
    """eᵀ P e."""
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total += _gap(cost, x, goal, i) * cost.to_go[i, j] * _gap(cost, x, goal, j)
    return max(total, 0.0)


@kernel
def price(
    cost: Cost, steps: Array, goals: Array, holds: Array, X: Array, U: Array, rooms: Array
) -> tuple[float, float]:
    """The cost of a plan, which is infinite if the model has blown up along it, and its last term."""
    n, total = X.shape[1], 0.0
    for k in range(len(U)):
        rate = 0.0
        for i in range(n):
            e = X[k + 1, i] - goals[k + 1, i]
            if not abs(e) < WILD:
                return math.inf, math.inf
            rate += cost.weights[i] * (2.0 * math.sin(0.5 * e) if cost.periodic[i] else e) ** 2
        for j in range(U.shape[1]):
            rate += cost.weights[n + j] * (U[k, j] - holds[k, j]) ** 2
            rate += cost.strain[k] * _excess(cost, U[k, j], holds[k, j], j) ** 2
        for b in range(rooms.shape[1]):
            if not rooms[k + 1, b] >= 0.0:
                rate += rooms[k + 1, b] ** 2
        total += steps[k] * rate
    last = cost.knee * math.log1p(_still_to_go(cost, X[len(U)], goals[len(U)]) / cost.knee)
    return (total + last, last) if total + last < math.inf else (math.inf, math.inf)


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


@allocating_kernel
def descend(
    cost: Cost,
    steps: Array,
    goals: Array,
    holds: Array,
    X: Array,
    U: Array,
    slopes: Array,
    rooms: Array,
    normals: Array,
    change: Array,
    gains: Array,
) -> float:
    """The Riccati recursion: fill the inputs' `change` (N, m) and feedback `gains` (N, m, n), and return the saving.

    `slopes` (N, n, n + m) are each step's Jacobians, and `normals` (N + 1, barriers, n) the gradients of `rooms`.
    V, v and Q, q are the halved Hessians and gradients of the cost to go, before and after an input is chosen.
    """
    (N, m), n = U.shape, X.shape[1]
    V, v, Q, q, VF = np.empty((n, n)), np.zeros(n), np.empty((n + m, n + m)), np.empty(n + m), np.empty((n, n + m))
    H, work, room, side, move = np.empty((m, m)), np.empty((m, m)), np.empty((2, m)), np.empty(m), np.empty((m, 1))
    fade, saving = 1.0 / (1.0 + _still_to_go(cost, X[N], goals[N]) / cost.knee), 0.0
    for i in range(n):
        for j in range(n):
            V[i, j] = fade * cost.to_go[i, j]
            v[i] += V[i, j] * _gap(cost, X[N], goals[N], j)
    for k in range(N - 1, -1, -1):
        F, d, K, h = slopes[k], change[k], gains[k], steps[k]
        for i in range(n):
            e = X[k + 1, i] - goals[k + 1, i]
            v[i] += h * cost.weights[i] * (math.sin(e) if cost.periodic[i] else e)
            V[i, i] += h * cost.weights[i] * (0.5 + 0.5 * math.cos(e) if cost.periodic[i] else 1.0)
        for b in range(rooms.shape[1]):
            if rooms[k + 1, b] < 0.0:
                for i in range(n):
                    v[i] += h * rooms[k + 1, b] * normals[k + 1, b, i]
                    for j in range(n):
                        V[i, j] += h * normals[k + 1, b, i] * normals[k + 1, b, j]
        for a in range(n + m):
            total = 0.0
            for i in range(n):
                entry = 0.0
                for j in range(n):
                    entry += V[i, j] * F[j, a]
                VF[i, a] = entry
                total += F[i, a] * v[i]
            q[a] = total
            for c in range(a + 1):
                entry = 0.0
                for i in range(n):
                    entry += F[i, c] * VF[i, a]
                Q[a, c] = Q[c, a] = entry
        for a in range(m):
            excess, zoom = _excess(cost, U[k, a], holds[k, a], a), 2.0 / (cost.limits[1, a] - cost.limits[0, a])
            q[n + a] += h * (cost.weights[n + a] * (U[k, a] - holds[k, a]) + cost.strain[k] * excess * zoom)
            Q[n + a, n + a] += h * (cost.weights[n + a] + (cost.strain[k] * zoom * zoom if excess else 0.0))
            room[0, a], room[1, a] = cost.limits[0, a] - U[k, a], cost.limits[1, a] - U[k, a]
            for c in range(m):
                H[a, c] = Q[n + a, n + c]
            for i in range(n):
                K[a, i] = -Q[n + a, i]
        _box_minimum(H, q[n:], room, d, side, work, move)
        _solve_free(H, side, work, K)
        for a in range(m):
            saving -= 2.0 * q[n + a] * d[a]
            for c in range(m):
                saving -= d[a] * H[a, c] * d[c]
        # A free input has no slope left and a bound one no gain, so the other terms of V and v cancel.
        for i in range(n):
            v[i] = q[i]
            for a in range(m):
                v[i] += Q[n + a, i] * d[a]
            for j in range(i + 1):
                entry = Q[i, j]
                for a in range(m):
                    entry += Q[n + a, i] * K[a, j]
                V[i, j] = V[j, i] = entry
    return saving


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
def doubts(steps: Array, slopes: Array, normals: Array, rate_cov: Array, state_cov: Array, window: int) -> Array:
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
