"""Where to go, and whether the plant can stay there."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model, Structure
from rtmsphs._findings import Finding
from rtmsphs._plants import checks
from rtmsphs._plants.structure import generic_state
from rtmsphs._types import Array, Indices

from ._local import left_inverse, parts
from ._thresholds import EVIDENCE, TARGET

Goal = ArrayLike | Callable[[float], ArrayLike]


class Target:
    """A fixed state, or a function of time, as the model's sensors would read it.

    A model's state is in its sensors' coordinates, where dq/dt = unit · (v - zero). The user need know neither.
    An angle that the `box` confines to less than a turn gets the target of that turn.
    """

    def __init__(self, structure: Structure, goal: Goal, box: Array, frees_states: bool) -> None:
        self._structure, self._frees_states = structure, frees_states
        self._bounded = np.array([i for i in structure.angles if np.ptp(box[:, i]) < math.tau], dtype=np.int64)
        self.turning = np.setdiff1d(structure.angles, self._bounded).astype(np.int64)  # The other angles
        self._middles = box[:, self._bounded].mean(axis=0)
        self._still = np.zeros(structure.states)
        self.goal: Array | Callable[[float], ArrayLike] = goal if callable(goal) else self._state(goal)
        self.moves = callable(goal)
        self.partial = not callable(self.goal) and bool(np.isnan(self.goal).any())
        self._pairs = np.zeros((2, 0), dtype=np.int64)
        self._zero, self._unit = np.zeros(0), np.zeros(0)
        self._is_plain = True  # Whether the velocities read dq/dt
        # What `at` gives at any time, unless the target moves
        self.fixed = None if callable(self.goal) else (self.goal, self._still)

    def at(self, t: float, period: float) -> tuple[Array, Array]:
        """The target and its rate of change."""
        if self.fixed is not None:
            return self.fixed
        assert callable(self.goal)
        step = period / 8
        before, now, after = (self._state(self.goal(s)) for s in (t - step, t, t + step))
        left, right = now - before, after - now
        # Of the two one-sided slopes take the gentler, so that a jump or a wrap asks for no impulse.
        rate = np.maximum(np.minimum(left, right), np.minimum(np.maximum(left, right), 0.0)) / step
        rate[np.isnan(rate)] = 0.0
        if self._is_plain:
            return now, rate
        # A velocity may be given as dq/dt or in the sensor's unit. The positions' own rate tells which.
        q, v = self._pairs
        factor = np.where(np.abs(now[v] - rate[q]) < np.abs(self._unit * now[v] - rate[q]), 1 / self._unit, 1.0)
        now[v], rate[v] = self._zero + factor * now[v], factor * rate[v]
        return now, rate

    def equals(self, other: "Target") -> bool:
        """Whether the two were given the same."""
        if callable(self.goal) or callable(other.goal):
            return self.moves and other.moves and self.goal == other.goal
        return np.array_equal(self.goal, other.goal, equal_nan=True)

    def calibrate(self, model: Model, pairs: Indices, t: float) -> None:
        """Find what the velocities read at rest. `pairs` holds the indices of the positions and of their velocities."""
        q, v = pairs
        goal = self._state(self.goal(t) if callable(self.goal) else self.goal)
        free, goal = np.isnan(goal), np.nan_to_num(goal)
        if not len(q) or (goal[v].any() and not self.moves):
            return  # A fixed target with velocities is taken as read, so it may be the sensors' reading at rest.
        goal[v], unit = 0.0, np.ones(len(q))
        local = model.linearize(goal)
        if self._structure.dof is not None:
            unit = np.where(np.abs(local.jacobian[q, v]) > 0, local.jacobian[q, v], 1.0)
        # Newton steps on dq/dt = 0. One is exact unless the kinetic energy is learned too.
        for _ in range(2):
            rates = parts(local)[1][q]
            stds = np.sqrt(np.abs(np.diag(local.cov)[1 + len(goal) + q]))
            if not np.any(np.abs(rates) > EVIDENCE.velocity_zero * stds):
                break
            trial = goal.copy()
            trial[v] -= np.linalg.lstsq(np.nan_to_num(local.jacobian[np.ix_(q, v)]), np.nan_to_num(rates), None)[0]
            local = model.linearize(trial)
            if not np.linalg.norm(parts(local)[1][q]) < np.linalg.norm(rates):
                break
            goal = trial
        self._pairs, self._zero, self._unit = pairs, goal[v], unit
        self._is_plain = bool(np.all(unit == 1) and not goal[v].any())
        self.fixed = None if self.moves else (np.where(free, np.nan, goal), self._still)

    def follow(self, other: "Target") -> None:
        """Take over another target's calibration."""
        self._pairs, self._zero, self._unit = other._pairs, other._zero, other._unit
        self._is_plain = other._is_plain
        if not callable(self.goal) and self._zero.any() and not np.nan_to_num(self.goal[self._pairs[1]]).any():
            goal = self.goal.copy()
            goal[self._pairs[1]] += self._zero
            self.fixed = goal, self._still

    def _state(self, value: ArrayLike) -> Array:
        state, n = np.atleast_1d(checks.numbers("target", value)), self._structure.states
        is_finite = state.ndim == 1 and math.isfinite(sum(state.tolist()))
        if state.shape != (n,) or not (is_finite or (self._frees_states and not np.isinf(state).any())):
            free = ", or NaN where any will do." if self._frees_states else ". Only Planner takes NaN for any value."
            raise ValueError(f"target = {state} is not usable. Give a finite value for each of the {n} states{free}")
        if len(self._bounded):
            state[self._bounded] -= math.tau * np.rint((state[self._bounded] - self._middles) / math.tau)
        return state


def velocity_pairs(structure: Structure) -> Indices:
    """The positions and the velocities or momenta that move them, as (2, k). k is 0 if the structure has no such split.

    A position is a state that neither an input nor a loss acts on.
    """
    n = structure.states
    if structure.dof is not None:
        return np.arange(n, dtype=np.int64).reshape(2, -1)
    J, R, G = structure.matrices(generic_state(n), structure.generic_params())
    q = np.flatnonzero(~G.any(axis=1) & ~R.any(axis=1))
    v = np.flatnonzero(J[q].any(axis=0))
    split = len(q) == len(v) and not np.isin(q, v).any()
    return np.array([q, v] if split else [q[:0], v[:0]], dtype=np.int64)


def _at_rest(local: Local) -> tuple[Array, Array, Array]:
    """G⁺, the input that comes nearest to holding the state, and the covariance of dx/dt under that input."""
    n, inverse = len(local.hessian), left_inverse(local)
    u = -inverse @ parts(local)[1]
    weights = np.hstack([np.eye(n), (np.eye(n)[:, :, None] * u).reshape(n, -1)])
    return inverse, u, weights @ local.cov[1 + n :, 1 + n :] @ weights.T


def _std(weights: Array, cov: Array) -> Array:
    return np.sqrt(np.abs(np.sum(weights @ cov * weights, axis=1)))


def objection(
    local: Local,
    target: Array,
    shown: Array,
    deviations: float,
    limits: Array | None = None,
    rows: Indices | None = None,
) -> Finding | None:
    """Why no input, or none within the limits, holds the target by so many standard deviations, if that is so.

    Only the rates of the states in `rows` count, if those are given.
    """
    (_, drift, G), (inverse, u, cov) = parts(local), _at_rest(local)
    left = drift + G @ u
    rounding = TARGET.rounding * (np.abs(local.jacobian) @ np.abs(target)) + 1e-9 * np.abs(drift).max() + 1e-12
    moving = np.flatnonzero(np.abs(left) > deviations * _std(np.eye(len(G)) - G @ inverse, cov) + rounding)
    for i in moving if rows is None else np.intersect1d(moving, rows):
        return Finding("no equilibrium", figures={"target": shown, "state": i, "rate": left[i]})
    if limits is not None:
        for k in np.flatnonzero(np.abs(u - np.clip(u, *limits)) > deviations * _std(inverse, cov)):
            figures = {"target": shown, "input": k, "needed": u[k], "low": limits[0, k], "high": limits[1, k]}
            return Finding("beyond the limits", figures=figures)
    return None
