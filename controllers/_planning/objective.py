"""The planner's cost and horizon, taken from the model and the limits so that no unit matters.

Everything follows from one time, the *pace*: how long the inputs at their limits need to carry the plant, linearised at
its goal, as far as it has to go. How far they can move each state in that time is its *reach*, and is its unit in the
cost. The constants below were chosen on cart-poles, rotary pendulums and arms of a dozen sizes and limits.
Their mean time to the top is flat around these values.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rtmsphs._types import Array, Indices

from .._kernels.ilqr import Cost

KNOTS = 32
PACES = 3.2  # The horizon: a push, a swing back and the catch. Longer plans of an unstable plant are ill-conditioned.
ANGLE_WEIGHT = 4.0  # 2 - 2 cos e is only 4 at half a turn, and must still outweigh the moves that a swing needs.
RATE_WEIGHT = 0.1  # Enough that spinning for ever, which passes the goal at every turn, does not pay.
INPUT_WEIGHT = 0.005
STRAIN = 1.0  # The weight on the inputs' reserve, in full from one pace ahead.
KNEE = 0.2  # As a share of the cost of being one reach off for one pace.
# With these weights an error of 1 / 30 of a position's reach, or 1 / 5 of a rate's, asks for the whole input.
# So for noise to move the input by under a tenth, the reach must be this many times the noise.
_QUIET_PLACE, _QUIET_RATE = 300.0, 60.0
# A wrong model would run a cart far for the sake of an angle, and tracks end. So with no trust a length weighs this
# much more. Tighter limits would not do, as they also weaken the brake.
_SHY = 2.0
_SAMPLES_A_PACE = 20  # Feedback is about six times faster than the pace, and must stay well below the sample rate.
_WIDEST_TURN = 0.7  # Radians of the fastest oscillation in one step: nine steps a cycle.
_GROWTH = 1e3  # Once the linearised plant has grown by this much, it says nothing of the real one.


class Task(NamedTuple):
    """What the user asked for. `horizon` and `weights` are None for their defaults."""

    limits: Array
    periodic: Array
    lengths: Indices  # A mechanism's positions that are not angles
    horizon: float | None
    weights: Array | None


class Situation(NamedTuple):
    """What the model and the run so far say."""

    A: Array  # The Jacobians at the goal
    B: Array
    distance: Array  # How far each state has had to go
    noise: Array  # Each state's jitter from one call to the next
    period: float
    longest: float  # The pace is at most this.
    trust: float  # In the model along the plan, from 0 to 1


class Objective(NamedTuple):
    """The cost, the grid of `knots` steps that it is summed on, and the regulator u = gain · error at the goal.

    `cost` is scaled so that being one reach off for one pace costs 1. `weights` are its weights before that.
    """

    cost: Cost
    weights: Array
    step: float
    knots: int
    pace: float
    reach: Array
    gain: Array


def objective(task: Task, situation: Situation, last: Objective | None) -> Objective:
    """The objective. The grid of the `last` one is kept if it nearly fits, since moving a plan to another blurs it."""
    A, B, distance, noise, period, longest, trust = situation
    n, authority = len(A), (task.limits[1] - task.limits[0]) / 2
    places, modes = _places(A, B), np.linalg.eigvals(A)
    way = np.where(places, np.where(task.periodic, math.pi, distance), 0.0)
    quiet = np.where(places, _QUIET_PLACE, _QUIET_RATE) * noise
    clock, table = _reaches(A, B * authority, np.maximum(way, quiet), period, longest)
    # A short way must not make the loop hasty. But to be slower than the plant itself would not calm it any further.
    calm = min(max(_time_for(quiet, clock, table), _SAMPLES_A_PACE * period), 1 / max(np.abs(modes).max(), 1e-300))
    pace = max(min(max(_time_for(way, clock, table), calm), longest), 2 * period)
    reach = np.exp([np.interp(math.log(pace), clock, row) for row in table])
    # A state that the inputs hardly move would otherwise get all the weight.
    reach = np.maximum(reach, way / 30)
    moved = reach > 1e-100
    reach = np.where(moved, reach, 1.0)

    span = task.horizon or min(PACES * pace, KNOTS * _WIDEST_TURN / max(np.abs(modes.imag).max(), 1e-300))
    # A horizon that the user chose gets more knots rather than longer steps, up to a point.
    step = max(min(span, PACES * pace) / KNOTS, span / (4 * KNOTS), period)
    if last is not None and 0.8 < step / last.step < 1.25:
        step, knots = last.step, last.knots
    else:
        knots = max(round(span / step), 2)
        step = max(span / knots, period)

    states = moved * np.where(places, np.where(task.periodic, ANGLE_WEIGHT, 1.0), RATE_WEIGHT) / reach**2
    if task.periodic.any():
        states[task.lengths] *= 1 + _SHY * (1 - trust)
    weights = np.concatenate([states, INPUT_WEIGHT / authority**2])
    if task.weights is not None:
        weights *= np.max(task.weights[:n] * reach**2) / np.max(states * reach**2, initial=RATE_WEIGHT)
        weights[: len(task.weights)] = task.weights
    scaled = weights / (pace * np.max(weights[:n] * reach**2, initial=1e-300))
    to_go, gain = _regulator(A, B, scaled, step, reach, authority)
    strain = STRAIN / pace * np.minimum(np.arange(knots) * step / pace, 1.0)
    return Objective(
        Cost(scaled, task.periodic, to_go, KNEE, task.limits, strain), weights, step, knots, pace, reach, gain
    )


def _places(A: Array, B: Array) -> Array:
    """Which states say where the plant is. The others are driven by an input, or are another's rate."""
    follows_one = np.count_nonzero(np.hstack([A, B]), axis=1) == 1
    rates = (follows_one[:, None] & (A != 0) & ~np.eye(len(A), dtype=bool)).any(axis=0) | B.any(axis=1)
    return rates if rates.all() else ~rates


def _reaches(A: Array, B: Array, way: Array, period: float, longest: float) -> tuple[Array, Array]:
    """The logarithms of some times, and of how far inputs of size 1 can move each state in them (n, times).

    Inputs of mean square 1 reach √(t W[i, i]) in the time t, where W is the controllability Gramian. The times double
    until every state has come its `way`.
    """
    n = len(A)
    # The exponential of -A must stay small.
    t = min(2 * period, 1 / max(np.abs(np.diag(A)).max(), 1e-300))
    units = np.where(B.any(axis=1), np.abs(B).max(axis=1), 1.0).max()
    both = expm(np.block([[-A, B @ B.T / units**2], [np.zeros((n, n)), A.T]]) * t)
    flow = both[n:, n:].T
    W, times, squares = flow @ both[:n, n:] * units**2, [], []
    for _ in range(40):
        times.append(t)
        squares.append(np.maximum(t * np.diag(W), 1e-300))
        arrived = (squares[-1] >= way**2) | (squares[-1] <= 1e-300)
        done = (
            t >= longest or not abs(np.trace(flow)) < n + _GROWTH or (arrived.all() and t >= _SAMPLES_A_PACE * period)
        )
        if done and t >= 2 * period:
            break
        W, flow, t = W + flow @ W @ flow.T, flow @ flow, 2 * t
    return np.log(times), np.log(squares).T / 2


def _time_for(way: Array, clock: Array, table: Array) -> float:
    """The time in which every state that the inputs move at all has come its `way`."""
    needed = [np.interp(math.log(d), row, clock) for d, row in zip(way, table, strict=True) if d > 0 and row[-1] > -300]
    return math.exp(max(needed, default=-math.inf))


def _regulator(A: Array, B: Array, weights: Array, step: float, reach: Array, authority: Array) -> tuple[Array, Array]:
    """The linear regulator's cost to go after a step's own cost is paid, and its gain.

    Riccati's recursion is doubled up to 256 steps, which is finite even for a model that cannot be stabilised.
    """
    n, m = B.shape
    units = np.concatenate([reach, authority])
    both = np.zeros((n + m, n + m))
    both[:n] = np.hstack([A, B]) * units / reach[:, None]
    (F, G), (Q, R) = np.hsplit(expm(both * step)[:n], [n]), np.split(weights * units**2 * step, [n])
    flow, spread, P = F, G / R @ G.T, np.diag(Q)
    for _ in range(8):
        solved = np.linalg.solve(np.eye(n) + spread @ P, np.hstack([flow, spread]))
        spread, P = spread + flow @ solved[:, n:] @ flow.T, P + flow.T @ P @ solved[:, :n]
        flow = flow @ solved[:, :n]
        if not 1e-3 < np.abs(flow).max() < _GROWTH**2:
            break
    gain = -np.linalg.solve(np.diag(R) + G.T @ P @ G, G.T @ P @ F)
    return ((P + P.T) / 2 - np.diag(Q)) / np.outer(reach, reach), gain * authority[:, None] / reach
