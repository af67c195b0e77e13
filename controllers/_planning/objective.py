"""The planner's cost and horizon, taken from the model and the limits so that no unit matters.

Everything follows from one time, the *pace*: how long the inputs at their limits need to carry the plant, linearised at
its goal, as far as it has to go. How far they can move each state in that time is its *reach*, and is its unit in the
cost. The constants below were chosen on thirteen cart-poles, rotary pendulums and arms of different sizes and limits.
Halving or doubling any weight changes their mean time to the top by about a tenth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rtmsphs._types import Array

from .._kernels.ilqr import Cost

KNOTS = 32
PACES = 3.2  # The horizon: a push, a swing back and the catch. Longer plans of an unstable plant are ill-conditioned.
ANGLE_WEIGHT = 4.0  # 2 - 2 cos e is only 4 at half a turn, and must still outweigh the moves that a swing needs.
RATE_WEIGHT = 0.01
INPUT_WEIGHT = 0.005
STRAIN = 1.0  # The weight on the inputs' reserve, in full from one pace ahead.
KNEE = 0.1  # As a share of the cost of being one reach off for one pace.
# With these weights an error of 1 / 30 of a position's reach, or 1 / 6 of a rate's, asks for the whole input.
# So for noise to move the input by under a tenth, the reach must be this many times the noise.
_QUIET_PLACE, _QUIET_RATE = 300.0, 60.0
_SAMPLES_A_PACE = 20  # Feedback is about six times faster than the pace, and must stay well below the sample rate.
_WIDEST_TURN = 0.7  # Radians of the fastest oscillation in one step: nine steps a cycle.
_GROWTH = 1e3  # Once the linearised plant has grown by this much, it says nothing of the real one.


class Task(NamedTuple):
    """What the user asked for. `horizon` and `weights` are None for their defaults."""

    limits: Array
    periodic: Array
    horizon: float | None
    weights: Array | None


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


def objective(
    task: Task, A: Array, B: Array, distance: Array, noise: Array, period: float, longest: float, last: Objective | None
) -> Objective:
    """The objective for a plant with the Jacobians A and B at its goal, that has `distance` to go in each state.

    `noise` is each state's jitter from one call to the next. The pace is at most `longest`. The grid of the `last`
    objective is kept if it nearly fits, since a plan loses something when it moves to another.
    """
    n, authority = len(A), (task.limits[1] - task.limits[0]) / 2
    places, modes = _places(A, B), np.linalg.eigvals(A)
    way = np.where(places, np.where(task.periodic, math.pi, distance), 0.0)
    quiet = np.where(places, _QUIET_PLACE, _QUIET_RATE) * noise
    shortest = max(min(_SAMPLES_A_PACE * period, 1 / max(np.abs(modes).max(), 1e-300)), 2 * period)
    pace, reach = _pace(A, B * authority, np.maximum(way, quiet), shortest, longest)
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


def _pace(A: Array, B: Array, way: Array, shortest: float, longest: float) -> tuple[float, Array]:
    """The time in which inputs of size 1 can move every state its `way`, and how far they can move each by then.

    Inputs of mean square 1 reach √(t W[i, i]) in the time t, where W is the controllability Gramian. W is found for
    times that double, and the rest is interpolated.
    """
    n = len(A)
    # The exponential of -A must stay small.
    t = min(shortest, 1 / max(np.abs(np.diag(A)).max(), 1e-300))
    units = np.where(B.any(axis=1), np.abs(B).max(axis=1), 1.0).max()
    both = expm(np.block([[-A, B @ B.T / units**2], [np.zeros((n, n)), A.T]]) * t)
    flow = both[n:, n:].T
    W, times, squares = flow @ both[:n, n:] * units**2, [], []
    for _ in range(40):
        times.append(t)
        squares.append(np.maximum(t * np.diag(W), 1e-300))
        arrived = (squares[-1] >= way**2) | (squares[-1] <= 1e-300)
        if t >= shortest and (t >= longest or arrived.all() or not abs(np.trace(flow)) < n + _GROWTH):
            break
        W, flow, t = W + flow @ W @ flow.T, flow @ flow, 2 * t
    clock, table = np.log(times), np.log(squares).T / 2
    needed = [np.interp(math.log(d), row, clock) for d, row in zip(way, table, strict=True) if d > 0 and row[-1] > -300]
    pace = max(min(max(needed, default=-math.inf), math.log(longest)), math.log(shortest))
    return math.exp(pace), np.exp([np.interp(pace, clock, row) for row in table])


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
