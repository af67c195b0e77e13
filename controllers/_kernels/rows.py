"""From barriers to the rows of a QP.

A condition is a (2, 1 + m, 1 + m) array [M, S]. With v = [1, u] it reads vᵀM v + √(vᵀS v) ≤ 0, where M's block for
u is diagonal and not negative, so the safe inputs are a convex set.
"""

import math

import numpy as np

from rtmsphs._kernels.jit import inner, kernel
from rtmsphs._types import Array

from .law import place

SHARE = 0.25  # The share of its margin that a barrier may lose in one hold: a hold four times as long is still safe.
APPROACH = 0.1  # The share of the distance to a position limit that may be covered in one hold.
NARROW = 0.03  # A band of H is doubled when its standard deviation is this share of the cap,
WIDENING = 3.0  # and at most tripled.


def barrier_work(n: int, m: int) -> Array:
    """The scratch space of `barrier_condition` and `barrier_rows`."""
    return np.zeros((8, 1 + m, 1 + n * (2 + m)))


@inner
def _spread(a: Array, cov: Array, b: Array) -> float:
    """aᵀ cov b, over as many leading entries as `cov` has rows."""
    total = 0.0
    for i in range(len(cov)):
        if a[i] != 0:
            for j in range(len(cov)):
                total += a[i] * cov[i, j] * b[j]
    return total


@inner
def _root(value: float) -> float:
    """The square root of a variance that rounding may have made negative."""
    return math.sqrt(max(value, 0.0))


@kernel
def barrier_condition(
    value: float,
    slope: Array,
    curvature: Array,
    cap: float | None,
    walls: Array | None,
    mean: Array,
    cov: Array,
    jacobian: Array,
    state_cov: Array,
    authority: Array,
    period: float,
    z: float,
    conditions: Array,
    index: int,
    work: Array,
) -> float:
    """Fill conditions[index], which keeps h(x) ≥ 0 through one hold, and return h less z standard deviations.

    `value`, `slope` and `curvature` are h and its derivatives. With a `cap`, h is the cap minus H and shares its
    uncertainty, and the derivatives given are those of H. Any other h may be a limit on a position, and needs
    the (n,) scratch space `walls`. numba compiles no branch for an argument that is None. The arguments are not
    grouped, as passing tuples adds about 4% to a pass of the loop.
    """
    n, m = len(slope), len(authority)
    energy = cap is not None
    sign = -1.0 if energy else 1.0
    # Row 0 of `flow` is the drift and row 1 + k is column k of G.
    flow, bend, square = work[0], work[1], work[2]  # ∇²h flow and flowᵀ ∇²h flow
    rate, turn, second = work[3, 0], work[3, 1], work[4, 0]  # ∇h·flow, ∇(∇h·drift) and turn·flow
    weights, blur = work[5], work[6]  # The slopes of the condition's terms to `mean` and to the state
    for k in range(1 + m):
        rate[k] = second[k] = 0.0
        for i in range(n):
            flow[k, i] = mean[place(n, m, k, i)]
            rate[k] += sign * slope[i] * flow[k, i]
    for k in range(1 + m):
        for i in range(n):
            bend[k, i] = 0.0
            for j in range(n):
                bend[k, i] += sign * curvature[i, j] * flow[k, j]
    for i in range(n):
        turn[i] = bend[0, i]
        for j in range(n):
            turn[i] += sign * slope[j] * jacobian[j, i]
    direct = energy
    for k in range(1 + m):
        for i in range(len(mean)):
            weights[k, i] = 0.0
        for j in range(1 + m):
            square[k, j] = conditions[index, 0, k, j] = 0.0
            for i in range(n):
                square[k, j] += bend[k, i] * flow[j, i]
        of_rate, of_square = 0.0, 0.0
        for i in range(n):
            second[k] += turn[i] * flow[k, i]
            for j in range(n):
                entry = cov[place(n, m, k, i), place(n, m, k, j)]
                of_rate += slope[i] * entry * slope[j]
                of_square += bend[k, i] * entry * bend[k, j]
        # The input acts on h' itself if it does so by three standard deviations.
        if k and (abs(rate[k]) > 3 * _root(of_rate) or abs(square[k, k]) > 3 * _root(of_square)):
            direct = True

    margin = value - z * _root(_spread(slope, state_cov, slope))
    spendable = margin
    if cap is not None and cov[0, 0] > 0:
        # A wide band comes from a posterior linearised about a poor guess, whose tails are heavier than a Gaussian's.
        width = _root(cov[0, 0]) / (NARROW * abs(cap))
        band = z * _root(cov[0, 0]) * min(1 + width, WIDENING)
        spendable = margin = margin - band
        if margin < 0 and band > 0:
            # Braking does not narrow a band; moving does. Out of ignorance, ask only that the energy does not rise.
            spendable = min(margin * max(1 - width / 2, 0.0), value + band)

    M, S = conditions[index, 0], conditions[index, 1]
    if direct:
        # h' + ½ period h'' ≥ -SHARE margin / period: the mean rate over the hold.
        M[0, 0] = -rate[0] - period / 2 * second[0] - SHARE * spendable / period
        for k in range(1 + m):
            if k:
                M[0, k] = M[k, 0] = -(rate[k] + period / 2 * (second[k] + square[k, 0])) / 2
                bound = -square[k, k]
                for j in range(1, 1 + m):
                    bound += abs(square[k, j]) if j != k else 0.0
                M[k, k] = period / 2 * max(bound, 0.0)
            for i in range(n):
                weights[k, place(n, m, k, i)] = slope[i]
                weights[k, 1 + i] = flow[k, i] if energy else 0.0
                blur[k, i] = turn[i] if k == 0 else bend[k, i]
    elif walls is not None:
        # The input reaches h only through h''. Keep the speed of approach under one from which the plant can stop.
        # That is a matter of distance. A margin such as b² - q² is flat in the middle, where the input would seem
        # unable to brake. So it is straightened: the parabola along its slope gives the way to the wall on each side.
        steep, bow = 0.0, 0.0
        for i in range(n):
            steep += slope[i] * slope[i]
        if steep > 0:
            bow = max(-_spread(slope, curvature, slope) / steep, 0.0)
        # The slope at the wall, over that here.
        stretch = _root(1 + 2 * bow * max(margin, 0.0) / steep) if bow > 0 else 1.0
        gain, veer, last_room = APPROACH / period, walls, 0.0
        for attempt in range(3):  # The near wall, the far one, and the near one again if it leaves less room
            factor = -stretch if attempt == 1 else stretch
            gap = stretch * ((stretch + 1) * steep / bow if attempt == 1 else 2 * margin / (1 + stretch))
            for i in range(n):
                flattening = bow * slope[i] * rate[0] / steep if bow > 0 else 0.0
                veer[i] = bend[0, i] + flattening + factor * (turn[i] - bend[0, i])
            brake = 0.0
            for k in range(1 + m):
                second[k] = 0.0
                for i in range(n):
                    second[k] += veer[i] * flow[k, i]
                brake += abs(second[k]) * authority[k - 1] if k and second[k] != 0 else 0.0
            # Plan on half of the braking that is left, and on a fifth of all of it where the drift takes the rest.
            brake = max(brake + min(second[0], 0.0), 0.2 * brake) / 2
            ratio = _root(1 + 2 * gain * gain * gap / brake) if gap > 0 and brake > 0 else 1.0
            room = factor * rate[0] + 2 * gain * gap / (1 + ratio) - z * _root(_spread(veer, state_cov, veer))
            if not bow > 0 or (attempt == 1 and room < last_room):
                break
            last_room = room
        M[0, 0] = -second[0] - gain / ratio * factor * rate[0] - SHARE * room / period
        for k in range(1 + m):
            if k:
                M[0, k] = M[k, 0] = -second[k] / 2
            for i in range(n):
                extra = factor * slope[i] * (gain / ratio + SHARE / period) if k == 0 else 0.0
                weights[k, place(n, m, k, i)], blur[k, i] = veer[i] + extra, 0.0
    for k in range(1 + m):
        for j in range(1 + m):
            S[k, j] = z * z * (_spread(weights[k], cov, weights[j]) + _spread(blur[k], state_cov, blur[j]))
        if energy and k:
            # The product of two uncertain factors is uncertain even where both means are zero.
            for i in range(n):
                S[k, k] += z * z * cov[1 + i, 1 + i] * cov[place(n, m, k, i), place(n, m, k, i)]
    return margin


@kernel
def barrier_rows(
    conditions: Array, limits: Array, scale: float, rows: Array, bounds: Array, room: Array, work: Array
) -> None:
    """Write the QP's rows from 1 on, and into `room` the range that the conditions leave to each input.

    Each condition becomes 2ᵐ rows, one for each pattern of the inputs' signs, which lie on its safe side: √(vᵀS v) is
    at most √S₀₀ + Σ √Sₖₖ |uₖ|, and Mₖₖ uₖ² lies under its chord from 0 to the end of the range that the condition
    leaves to uₖ. A condition that is not finite gives bounds that are not.
    """
    m = limits.shape[1]
    slopes, relief = work[7], work[4, 1]  # slopes[0] is for negative inputs and slopes[1] for positive ones.
    for k in range(m):
        room[0, k], room[1, k] = limits[0, k], limits[1, k]
    for c in range(len(conditions)):
        M, S = conditions[c, 0], conditions[c, 1]
        budget = -M[0, 0] - _root(S[0, 0])
        reliefs, total = 0.0, S[0, 0]
        for k in range(m):
            std, square = _root(S[1 + k, 1 + k]), M[1 + k, 1 + k]
            slopes[0, k], slopes[1, k] = std - 2 * M[0, 1 + k], std + 2 * M[0, 1 + k]
            helps = max(2 * abs(M[0, 1 + k]) - std, 0.0)
            relief[k] = helps * helps / (4 * square) if square > 0 else helps * scale
            reliefs += relief[k]
            total += square + S[1 + k, 1 + k]
        size = max(abs(budget), 1e-300)
        for k in range(m):
            square, spare = M[1 + k, 1 + k], max(budget + (reliefs - relief[k]), 0.0)
            for side in range(2):
                slope = slopes[side, k]
                if square > 0:
                    if slope > 0:
                        reach = 2 * spare / (slope + _root(slope * slope + 4 * square * spare))
                    else:
                        reach = -slope / (2 * square) + _root(budget / square)
                    end = min(max((2 * side - 1) * reach, limits[0, k]), limits[1, k])
                    slopes[side, k] += square * abs(end)
                    room[side, k] = min(room[1, k], end) if side else max(room[0, k], end)
                size = max(size, scale * abs(slopes[side, k]))
        for signs in range(1 << m):
            row = 1 + (c << m) + signs
            bounds[row] = budget / size if math.isfinite(total) else math.nan
            for k in range(m):
                side = (signs >> k) & 1
                rows[row, k] = (2 * side - 1) * slopes[side, k] * scale / size
