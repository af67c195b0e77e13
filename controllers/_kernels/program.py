"""A step's QP in [u / scale, slack]. Row 0 is the law's soft row, and the others are the barriers'."""

import math

from rtmsphs._kernels.jit import kernel
from rtmsphs._types import Array

from .law import place

SOFTNESS = 0.3  # The soft row gives way by this much for a slack that costs as much as a full-scale input.
# What `pose` finds: the solution, that the limits are in its way, that a barrier is, or a value that is not finite.
SOLVED, LIMITED, HELD, BROKEN = range(4)


@kernel
def significance(mean: Array, cov: Array, n: int, m: int) -> float:
    """By how many standard deviations the least known input is known to act on some state."""
    least = math.inf
    for k in range(m):
        best = 0.0
        for i in range(n):
            j = place(n, m, 1 + k, i)
            if mean[j] != 0:
                best = max(best, abs(mean[j]) / math.sqrt(max(cov[j, j], 0.0)))
        least = min(least, best)
    return least


@kernel
def pose(
    law: Array,
    limits: Array,
    room: Array,
    scale: float,
    wanted: Array,
    rows: Array,
    bounds: Array,
    lower: Array,
    upper: Array,
    u: Array,
) -> tuple[int, float]:
    """Complete the QP whose barrier rows are written, and try the point that is best under the soft row alone.

    `room` is what the barriers leave of `limits`. If that point breaks nothing, it is the solution and no solver is
    needed. Return what was found and the point's slack; u takes its input, within the limits.
    """
    m = len(u)
    excess, norm = -law[2, 0], SOFTNESS * SOFTNESS
    for k in range(m):
        wanted[k], rows[0, k] = law[0, k] / scale, law[1, k] * scale
        lower[k], upper[k] = room[0, k] / scale, room[1, k] / scale
        excess += rows[0, k] * wanted[k]
        norm += rows[0, k] * rows[0, k]
    wanted[m], lower[m], upper[m], rows[0, m], bounds[0] = 0.0, -math.inf, math.inf, -SOFTNESS, law[2, 0]
    multiplier, found = max(excess, 0.0) / norm, SOLVED
    for k in range(m):
        free = (wanted[k] - multiplier * rows[0, k]) * scale
        u[k] = min(max(free, limits[0, k]), limits[1, k])
        if u[k] < room[0, k] or u[k] > room[1, k]:
            found = HELD
        elif u[k] != free and found == SOLVED:
            found = LIMITED
    total = excess + norm
    for i in range(1, len(bounds)):
        excess = -bounds[i]
        for k in range(m):
            excess += rows[i, k] * u[k] / scale
        total += excess
        if excess > 0:
            found = HELD
    return found if math.isfinite(total) else BROKEN, SOFTNESS * SOFTNESS * multiplier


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
