"""The default weights and horizon, in the plant's own scales.

The constants were chosen on cart-poles, rotary pendulums and arms of a dozen sizes and limits. Their mean time to the
top is flat around these values.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rtmsphs._types import Array

from .pace import Scales, Situation
from .steady import Residuals
from .task import Task

KNOTS = 32
MOST_KNOTS = 4 * KNOTS
PACES = 3.2  # The horizon: a push, a swing back and the catch.
ANGLE_WEIGHT = 4.0  # 2 - 2 cos e is only 4 at half a turn, and must still outweigh the moves that a swing needs.
RATE_WEIGHT = 0.05  # Enough that spinning for ever, which passes the goal at every turn, does not pay.
INPUT_WEIGHT = 0.005
RAMP_WEIGHT = 0.01  # On the share of its largest rate at which an input changes
_DEAR = 300.0  # The factor on the inputs' weight that gives the low gain
_RESTLESS = 1e-3  # Of the cost of being one reach off
_SMOOTHING = 0.2  # Paces. An input that the user's cost leaves free pays as if for its change in this time.
_WIDEST_TURN = 0.7  # Radians of the fastest oscillation or angle in one step: nine steps a cycle.
_FINEST = 2 / 3  # Angles that spin get shorter steps, down to this share of the usual one.
_GROWTH = 1e6  # A cost to go that has grown by this much belongs to a model that cannot be stabilised.


class Grid(NamedTuple):
    """`knots` steps of the length `step`. A horizon that the user gave is not `usable` beyond `longest`."""

    step: float
    knots: int
    longest: float


class Objective(NamedTuple):
    """The weights, and the regulator u = gain · error at the goal, whose cost to go is |to_go · error + offset|².

    `weights` are in the user's units. Times `unit`, being one reach off for one pace costs 1.
    """

    weights: Array
    change_weights: Array  # On the square of each input's rate
    unit: float
    gain: Array
    low_gain: Array  # The regulator for dear inputs, which recovers from farther off under their limits
    to_go: Array
    offset: Array
    grid: Grid
    scales: Scales


def grid(task: Task, scales: Scales, period: float, spin: float, last: Grid | None) -> Grid:
    """The `last` grid is kept if it nearly fits, since moving a plan to another blurs it."""
    natural = min(PACES * scales.pace, KNOTS * _WIDEST_TURN / max(np.abs(scales.modes.imag).max(), 1e-300))
    # A horizon that the user chose gets more knots, and then steps of up to twice the usual length.
    longest = 2 * MOST_KNOTS * max(natural / KNOTS, period)
    span = task.horizon if task.horizon and task.horizon <= longest else natural
    step = min(span, PACES * scales.pace) / KNOTS
    step = max(min(step, _WIDEST_TURN / max(spin, 1e-300)), _FINEST * step, span / MOST_KNOTS, period)
    if last is not None and 0.8 < step / last.step < 1.25:
        return last._replace(longest=longest)
    knots = max(round(span / step), 2)
    return Grid(max(span / knots, period), knots, longest)


def objective(
    task: Task, situation: Situation, scales: Scales, grid: Grid, own: Residuals | None, goal: Array
) -> Generator[None, None, Objective]:
    """`own` gives the user's residuals, and `goal` is the steady [x, u]. Yields between its parts."""
    n, reach, authority = len(scales.reach), scales.reach, task.authority
    units = np.append(reach, authority)
    usual = np.where(scales.leading, np.where(task.periodic, ANGLE_WEIGHT, 1.0), RATE_WEIGHT)
    weights = np.concatenate([scales.moved * situation.given * usual / reach**2, INPUT_WEIGHT / authority**2])
    if task.weights is not None:
        weights *= np.max(task.weights[:n] * reach**2) / np.max(weights[:n] * reach**2, initial=RATE_WEIGHT)
        weights[: len(task.weights)] = task.weights
        weights[:n] *= situation.given
    slopes = np.zeros((0, len(goal))) if own is None else _secants(own, goal, np.append(_spans(task, reach), authority))
    curvature = slopes.T @ slopes
    level = np.max(weights[:n] * reach**2) or np.max(np.diag(curvature)[:n] * _spans(task, reach) ** 2) or 1.0
    changes, efforts = level * RAMP_WEIGHT / task.max_rate**2, weights[n:].copy()
    if not situation.given.any():
        # The change of an input costs nothing at rest, and so leaves no offset from the optimum of the user's cost.
        efforts = level * efforts * np.where(np.diag(curvature)[n:] > 0, 1e-6, 1.0)
        weights[n:], changes = level * 1e-6 * weights[n:], changes + efforts * (_SMOOTHING * scales.pace) ** 2
    unit = 1 / (scales.pace * level)
    Q, R = np.diag(weights[:n]) + curvature[:n, :n], efforts + np.diag(curvature)[n:]
    yield
    to_go, gain = _regulator(situation.A, situation.B, unit * Q, unit * R, grid.step, reach, authority)
    yield
    if own is not None and _gain_from_moving(own, goal, scales) > _RESTLESS * level:
        to_go = 0 * to_go  # The user's cost is least in motion, so a plan need not end at rest.
    low_gain = _regulator(situation.A, situation.B, unit * Q, unit * R * _DEAR, grid.step, reach, authority)[1]
    offset = np.zeros(n)
    if own is not None and not situation.given.any():
        offset = np.linalg.lstsq((to_go * reach).T, unit * reach * _costate(own, goal, situation, units), 1e-4)[0]
    return Objective(weights, changes, unit, gain, low_gain, to_go, offset, grid, scales)


def _costate(residuals: Residuals, z: Array, situation: Situation, units: Array) -> Array:
    """Half the slope of the cost to go at a steady optimum z, which is not 0 if the cost is a trade-off."""
    (values, slopes), n = residuals(z), len(situation.A)
    flow = np.hstack([situation.A, situation.B]) * units / units[:n, None]
    return np.linalg.lstsq(flow.T, -(values @ slopes) * units, rcond=1e-6)[0] / units[:n]


def _gain_from_moving(residuals: Residuals, z: Array, scales: Scales) -> float:
    """By how much the cost at z would fall with other rates."""
    values, slopes = residuals(z)
    slopes = (slopes[:, : len(scales.reach)] * scales.reach)[:, ~scales.places]
    return float(np.sum((slopes @ np.linalg.lstsq(slopes, values, rcond=1e-6)[0]) ** 2)) if slopes.any() else 0.0


def _spans(task: Task, reach: Array) -> Array:
    return np.where(task.periodic, np.minimum(reach, math.pi), reach)


def _secants(residuals: Residuals, z: Array, spans: Array) -> Array:
    """Slopes over a quarter of each span. Those at z itself may be 0, as for 1 + cos θ at the top."""
    here = residuals(z)[0]
    return np.nan_to_num(np.array([residuals(z + move)[0] - here for move in np.diag(spans / 4)]).T / (spans / 4))


def _regulator(
    A: Array, B: Array, Q: Array, R: Array, step: float, reach: Array, authority: Array
) -> tuple[Array, Array]:
    """A root of the linear regulator's cost to go after a step's own cost is paid, and its gain. R is a diagonal.

    Riccati's recursion is doubled up to 256 steps, which is finite even for a model that cannot be stabilised.
    """
    n, m = B.shape
    both = np.zeros((n + m, n + m))
    both[:n] = np.hstack([A, B]) * np.concatenate([reach, authority]) / reach[:, None]
    (F, G), Q, R = np.hsplit(expm(both * step)[:n], [n]), Q * np.outer(reach, reach) * step, R * authority**2 * step
    flow, spread, P = F, G / R @ G.T, Q
    for _ in range(8):
        solved = np.linalg.solve(np.eye(n) + spread @ P, np.hstack([flow, spread]))
        spread, P = spread + flow @ solved[:, n:] @ flow.T, P + flow.T @ P @ solved[:, :n]
        flow = flow @ solved[:, :n]
        if not 1e-3 < np.abs(flow).max() < _GROWTH:
            break
    gain = -np.linalg.solve(np.diag(R) + G.T @ P @ G, G.T @ P @ F)
    sizes, axes = np.linalg.eigh((P + P.T) / 2 - Q)
    return np.sqrt(np.maximum(sizes, 0.0))[:, None] * axes.T / reach, gain * authority[:, None] / reach
