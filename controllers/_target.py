"""Where to go, and whether the plant can stay there."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Structure, _checks
from rtmsphs._types import Array

Goal = ArrayLike | Callable[[float], ArrayLike]


class Target:
    """A fixed state, or a function of time."""

    def __init__(self, structure: Structure, goal: Goal) -> None:
        self._structure = structure
        self._still = np.zeros(structure.states)
        self.goal: Array | Callable[[float], ArrayLike] = goal if callable(goal) else self._state(goal)
        self.moves = callable(goal)

    def at(self, t: float, period: float) -> tuple[Array, Array]:
        """The target and its rate of change."""
        if not callable(self.goal):
            return self.goal, self._still
        step = period / 8
        before, now, after = (self._state(self.goal(s)) for s in (t - step, t, t + step))
        left, right = now - before, after - now
        # Of the two one-sided slopes take the gentler, so that a jump or a wrap asks for no impulse.
        return now, np.where(left * right > 0, np.where(np.abs(left) < np.abs(right), left, right), 0.0) / step

    def _state(self, value: ArrayLike) -> Array:
        state, n = np.atleast_1d(_checks.numbers("target", value)), self._structure.states
        if state.shape != (n,) or not np.isfinite(state).all():
            raise ValueError(f"target = {state} is not usable. Give a finite value for each of the {n} states.")
        return state


def parts(local: Local) -> tuple[Array, Array, Array]:
    """The means of ∇H, the drift and G."""
    n = len(local.hessian)
    return local.mean[1 : 1 + n], local.mean[1 + n : 1 + 2 * n], local.mean[1 + 2 * n :].reshape(n, -1)


def left_inverse(local: Local) -> Array:
    """G⁺, (m, n). States on which no input is known to act have no say in it."""
    n, G = len(local.hessian), parts(local)[2]
    known = (4 * np.diag(local.cov)[1 + 2 * n :].reshape(G.shape) < G**2).any(axis=1)
    return np.linalg.pinv(np.nan_to_num(G * known[:, None]))


def _at_rest(local: Local) -> tuple[Array, Array, Array]:
    """G⁺, the input that comes nearest to holding the state, and the covariance of dx/dt under that input."""
    n, inverse = len(local.hessian), left_inverse(local)
    u = -inverse @ parts(local)[1]
    weights = np.hstack([np.eye(n), (np.eye(n)[:, :, None] * u).reshape(n, -1)])
    return inverse, u, weights @ local.cov[1 + n :, 1 + n :] @ weights.T


def _std(weights: Array, cov: Array) -> Array:
    return np.sqrt(np.abs(np.sum(weights @ cov * weights, axis=1)))


def objection(local: Local, target: Array, deviations: float, limits: Array | None = None) -> str:
    """Why no input, or none within the limits, holds the target by so many standard deviations; or nothing."""
    (_, drift, G), (inverse, u, cov) = parts(local), _at_rest(local)
    left = drift + G @ u
    # A target typed to three or four digits should pass.
    rounding = 2e-3 * (np.abs(local.jacobian) @ np.abs(target)) + 1e-9 * np.abs(drift).max() + 1e-12
    for i in np.flatnonzero(np.abs(left) > deviations * _std(np.eye(len(G)) - G @ inverse, cov) + rounding):
        return (
            f"The target {target} cannot be held: it is not an equilibrium, since state {i} changes there at the rate "
            f"{left[i]:.3g} and no input can cancel that. Choose a target at rest, where the unactuated forces balance."
        )
    if limits is not None:
        for k in np.flatnonzero(np.abs(u - np.clip(u, *limits)) > deviations * _std(inverse, cov)):
            return (
                f"The target {target} cannot be held: it needs input {k} at {u[k]:.3g}, outside the limits "
                f"({limits[0, k]:g}, {limits[1, k]:g}). Widen the limits or move the target."
            )
    return ""
