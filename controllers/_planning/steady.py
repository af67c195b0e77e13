"""The steady state that a task asks for, where the target leaves states free: a steady-state target optimiser."""

from collections.abc import Callable

import numpy as np

from rtmsphs import Frozen
from rtmsphs._types import Array

from .function import Function
from .terms import user_row

Residuals = Callable[[Array], tuple[Array, Array]]  # At [x, u]: the values and their slopes
_REST = 30.0  # The weight on being at rest, where the cost of being one unit off is 1.
_ITERATIONS = 12


def steady_state(
    frozen: Frozen, cost: Residuals | None, start: Array, rate: Array, units: Array, box: Array, pace: float
) -> Array:
    """The [x, u] near `start` and within the `box` (2, n + m) at which dx/dt = rate, and of those the cheapest.

    `units` are the sizes of x and u, and 0 for a state that is fixed. The cost is lowered alone first, since the way
    from one equilibrium to a better one leads through states that are none.
    """
    n = len(rate)
    weights = _REST * pace / np.abs(units[:n])

    def residuals(z: Array) -> tuple[Array, Array]:
        values, slopes = weights * (frozen(z[:n], z[n:]) - rate), np.hstack(frozen.jacobians(z[:n], z[n:]))
        if cost is None:
            return values, weights[:, None] * slopes
        own, own_slopes = cost(z)
        return np.append(values, own), np.vstack([weights[:, None] * slopes, own_slopes])

    moving = np.where(box[0] < box[1], units, 0.0)
    return _least_squares(residuals, start if cost is None else _least_squares(cost, start, moving, box), moving, box)


def residuals_of(cost: Function, n: int, t: float, weight: float) -> Residuals:
    """The user's residuals at the time t."""

    def residuals(z: Array) -> tuple[Array, Array]:
        values, slopes = cost(user_row(z[:n], z[n:], t)[None], len(z))
        return weight * values[0], weight * slopes[0]

    return residuals


def _least_squares(residuals: Residuals, z: Array, units: Array, box: Array) -> Array:
    """Levenberg and Marquardt's method. Unlike scipy's it takes a fraction of a millisecond, and fixed variables."""
    (values, slopes), damping = residuals(z), 1e-3
    for _ in range(_ITERATIONS):
        scaled = slopes * units
        step = -np.linalg.solve(scaled.T @ scaled + damping * np.eye(len(z)), scaled.T @ values)
        if not np.abs(step).max() > 1e-4:
            break
        trial = np.clip(z + units * step / max(2 * np.abs(step).max(), 1.0), *box)
        found = residuals(trial)
        if found[0] @ found[0] < values @ values:
            z, (values, slopes), damping = trial, found, damping / 3
        else:
            damping *= 30
    return z
