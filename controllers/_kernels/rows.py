"""From barriers to the rows of a QP.

A condition is a (2, 1 + m, 1 + m) array [M, S]. With v = [1, u] it reads vᵀM v + √(vᵀS v) ≤ 0, where M's block for
u is diagonal and not negative, so the safe inputs are a convex set.
"""

import math

import numpy as np

from rtmsphs._kernels.jit import allocating_kernel, kernel
from rtmsphs._types import Array

SHARE = 0.25  # The share of its margin that a barrier may lose in one hold: a hold four times as long is still safe.
APPROACH = 0.1  # The share of the distance to a position limit that may be covered in one hold.
NARROW = 0.03  # A band of H is doubled when its standard deviation is this share of the cap,
WIDENING = 3.0  # and at most tripled.
SOFTNESS = 0.3  # The soft row gives way by this much for a slack that costs as much as a full-scale input.


@kernel
def spread(a: Array, cov: Array, b: Array) -> float:
    """aᵀ cov b."""
    total = 0.0
    for i in range(len(a)):
        if a[i] != 0:
            for j in range(len(b)):
                total += a[i] * cov[i, j] * b[j]
    return total


@allocating_kernel
def barrier_condition(
    value: float,
    slope: Array,
    curvature: Array,
    energy: bool,
    mean: Array,
    cov: Array,
    jacobian: Array,
    state_cov: Array,
    authority: Array,
    period: float,
    z: float,
    condition: Array,
) -> float:
    """Fill the condition that keeps h(x) ≥ 0 through one hold, and return h less z standard deviations.

    `value`, `slope` and `curvature` are h and its derivatives. With `energy`, h is a cap minus H and shares its
    uncertainty, and the derivatives given are those of H.
    """
    n, m = len(slope), len(authority)
    sign = -1.0 if energy else 1.0
    # Row 0 of `flow` is the drift and row 1 + k is column k of G; `place` says where each entry lies in `mean`.
    flow, place = np.empty((1 + m, n)), np.empty((1 + m, n), np.int64)
    for k in range(1 + m):
        for i in range(n):
            place[k, i] = 1 + n + i if k == 0 else 2 * n + i * m + k
            flow[k, i] = mean[place[k, i]]
    rate, bend, turn = np.zeros(1 + m), np.zeros((1 + m, n)), np.zeros(n)  # ∇h·flow, ∇²h flow and ∇(∇h·drift)
    for k in range(1 + m):
        for i in range(n):
            rate[k] += sign * slope[i] * flow[k, i]
            for j in range(n):
                bend[k, i] += sign * curvature[i, j] * flow[k, j]
    for i in range(n):
        turn[i] = bend[0, i]
        for j in range(n):
            turn[i] += sign * slope[j] * jacobian[j, i]
    second, square = np.zeros(1 + m), np.zeros((1 + m, 1 + m))  # turn·flow and flowᵀ ∇²h flow
    for k in range(1 + m):
        for i in range(n):
            second[k] += turn[i] * flow[k, i]
            for j in range(1 + m):
                square[k, j] += bend[k, i] * flow[j, i]

    margin = value - z * math.sqrt(max(spread(slope, state_cov, slope), 0.0))
    spendable = margin
    if energy and cov[0, 0] > 0:
        # A wide band comes from a posterior linearised about a poor guess, whose tails are heavier than a Gaussian's.
        width = math.sqrt(cov[0, 0]) / (NARROW * abs(value + mean[0]))
        band = z * math.sqrt(cov[0, 0]) * min(1 + width, WIDENING)
        spendable = margin = margin - band
        if margin < 0 and band > 0:
            # Braking does not narrow a band; moving does. Out of ignorance, ask only that the energy does not rise.
            spendable = min(margin * max(1 - width / 2, 0.0), value + band)
    direct = energy
    for k in range(1, 1 + m):
        direct = direct or _known(rate[k], slope, cov, place[k]) or _known(square[k, k], bend[k], cov, place[k])

    M, S = condition[0], condition[1]
    weights, blur = np.zeros((1 + m, len(mean))), np.zeros((1 + m, n))
    if direct:
        # h' + ½ period h'' ≥ -SHARE margin / period: the mean rate over the hold.
        M[0, 0] = -rate[0] - period / 2 * second[0] - SHARE * spendable / period
        for k in range(1, 1 + m):
            M[0, k] = M[k, 0] = -(rate[k] + period / 2 * (second[k] + square[k, 0])) / 2
            bound = -square[k, k]
            for j in range(1, 1 + m):
                bound += abs(square[k, j]) if j != k else 0.0
            M[k, k] = period / 2 * max(bound, 0.0)
        for k in range(1 + m):
            for i in range(n):
                weights[k, place[k, i]] = slope[i]
                weights[k, 1 + i] = flow[k, i] if energy else 0.0
                blur[k, i] = turn[i] if k == 0 else bend[k, i]
    else:
        # The input reaches h only through h''. Keep the speed of approach under one from which the plant can stop.
        brake = 0.0
        for k in range(m):
            brake += abs(second[1 + k]) * authority[k] if second[1 + k] != 0 else 0.0
        brake = max(brake + min(second[0], 0.0), 0.2 * brake) / 2
        gain = APPROACH / period
        ratio = math.sqrt(1 + 2 * gain**2 * margin / brake) if margin > 0 and brake > 0 else 1.0
        room = rate[0] + 2 * gain * margin / (1 + ratio) - z * math.sqrt(max(spread(turn, state_cov, turn), 0.0))
        M[0, 0] = -second[0] - gain / ratio * rate[0] - SHARE * room / period
        for k in range(1 + m):
            if k:
                M[0, k] = M[k, 0] = -second[k] / 2
            for i in range(n):
                weights[k, place[k, i]] = turn[i] + (slope[i] * (gain / ratio + SHARE / period) if k == 0 else 0.0)
    for k in range(1 + m):
        for j in range(1 + m):
            S[k, j] = z**2 * (spread(weights[k], cov, weights[j]) + spread(blur[k], state_cov, blur[j]))
        if energy and k:
            # The product of two uncertain factors is uncertain even where both means are zero.
            for i in range(n):
                S[k, k] += z**2 * cov[1 + i, 1 + i] * cov[place[k, i], place[k, i]]
    return margin


@kernel
def _known(value: float, weights: Array, cov: Array, place: Array) -> bool:
    """Whether `value`, a weighted sum of the entries at `place`, differs from zero beyond doubt."""
    variance = 0.0
    for i in range(len(place)):
        for j in range(len(place)):
            variance += weights[i] * cov[place[i], place[j]] * weights[j]
    return value != 0 and value**2 > 9 * variance


@allocating_kernel
def assemble(
    law: Array, conditions: Array, limits: Array, scale: float
) -> tuple[tuple[Array, Array, Array, Array, Array], bool]:
    """The QP in [u / scale, slack], and whether all of it is finite.

    Row 0 is the law's soft row. Each condition becomes 2ᵐ rows, one for each pattern of the inputs' signs, which lie
    on its safe side: √(vᵀS v) is at most √S₀₀ + Σ √Sₖₖ |uₖ|, and Mₖₖ uₖ² lies under its chord from 0 to the end of the
    range that the condition leaves to uₖ.
    """
    m = law.shape[1]
    count = len(conditions) * 2**m
    wanted, lower, upper = np.zeros(m + 1), np.empty(m + 1), np.empty(m + 1)
    rows, bounds = np.zeros((1 + count, m + 1)), np.empty(1 + count)
    for k in range(m):
        wanted[k], rows[0, k] = law[0, k] / scale, law[1, k] * scale
        lower[k], upper[k] = limits[0, k] / scale, limits[1, k] / scale
    lower[m], upper[m], rows[0, m], bounds[0] = -math.inf, math.inf, -SOFTNESS, law[2, 0]

    slopes, relief = np.empty((2, m)), np.empty(m)  # [0] is for negative inputs and [1] for positive ones.
    for c in range(len(conditions)):
        M, S = conditions[c, 0], conditions[c, 1]
        budget = -M[0, 0] - math.sqrt(max(S[0, 0], 0.0))
        for k in range(m):
            doubt, square = math.sqrt(max(S[1 + k, 1 + k], 0.0)), M[1 + k, 1 + k]
            slopes[0, k], slopes[1, k] = doubt - 2 * M[0, 1 + k], doubt + 2 * M[0, 1 + k]
            helps = max(-slopes[0, k], -slopes[1, k], 0.0)
            relief[k] = helps**2 / (4 * square) if square > 0 else helps * scale
        for k in range(m):
            square, spare = M[1 + k, 1 + k], max(budget + relief.sum() - relief[k], 0.0)
            if square > 0:
                for side in range(2):
                    slope = slopes[side, k]
                    if slope > 0:
                        reach = 2 * spare / (slope + math.sqrt(slope**2 + 4 * square * spare))
                    else:
                        reach = -slope / (2 * square) + math.sqrt(max(budget, 0.0) / square)
                    end = min(max((2 * side - 1) * reach, limits[0, k]), limits[1, k])
                    slopes[side, k] += square * abs(end)
                    if side:
                        upper[k] = min(upper[k], end / scale)
                    else:
                        lower[k] = max(lower[k], end / scale)
        size = max(abs(budget), 1e-300)
        for k in range(m):
            size = max(size, scale * abs(slopes[0, k]), scale * abs(slopes[1, k]))
        for signs in range(2**m):
            row = 1 + c * 2**m + signs
            bounds[row] = budget / size
            for k in range(m):
                side = (signs >> k) & 1
                rows[row, k] = (2 * side - 1) * slopes[side, k] * scale / size
    finite = math.isfinite(wanted.sum() + rows.sum() + bounds.sum() + conditions.sum())
    return (wanted, rows, bounds, lower, upper), finite


@kernel
def violation(point: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> float:
    """The most by which a point breaks a row or a bound, relative to the size of its terms. Infinite for NaN."""
    worst = 0.0
    for k in range(len(point)):
        if not math.isfinite(point[k]):
            return math.inf
        worst = max(worst, max(lower[k] - point[k], point[k] - upper[k]) / max(1.0, abs(point[k])))
    for i in range(len(bounds)):
        excess, size = -bounds[i], abs(bounds[i])
        for k in range(len(point)):
            excess += rows[i, k] * point[k]
            size += abs(rows[i, k]) * max(1.0, abs(point[k]))
        if excess > 0:
            worst = max(worst, excess / size)
    return worst


@kernel
def to_input(point: Array, limits: Array, scale: float, u: Array) -> float:
    """Fill u with the input that a QP's finite solution stands for, exactly within the limits. Return the slack."""
    for k in range(len(u)):
        u[k] = min(max(point[k] * scale, limits[0, k]), limits[1, k])
    return max(SOFTNESS * point[-1], 0.0)


@kernel
def stack(wanted: Array, bounds: Array, lower: Array, upper: Array, cost: Array, low: Array, high: Array) -> None:
    """Lay a QP out as daqp reads it: a linear cost, and the bounds on the variables before those on the rows."""
    for k in range(len(wanted)):
        cost[k], low[k], high[k] = -wanted[k], lower[k], upper[k]
    for i in range(len(bounds)):
        high[len(wanted) + i] = bounds[i]
