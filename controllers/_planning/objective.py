"""The default weights and horizon, in the plant's own scales."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

from .._local import zero_order_hold
from .pace import Scales, Situation
from .steady import Residuals
from .task import Task
from .thresholds import COST, DESCENT, HORIZON, TERMINAL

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
    frequency = max(np.abs(scales.modes.imag).max(), 1e-300)
    natural = min(HORIZON.paces * scales.pace, HORIZON.knots * HORIZON.widest_turn / frequency)
    # A horizon that the user chose gets more knots, and then steps of up to twice the usual length.
    longest = 2 * HORIZON.most_knots * max(natural / HORIZON.knots, period)
    span = task.horizon if task.horizon and task.horizon <= longest else natural
    step = min(span, HORIZON.paces * scales.pace) / HORIZON.knots
    shortest = max(HORIZON.finest * step, span / HORIZON.most_knots, period)
    step = max(min(step, HORIZON.widest_turn / max(spin, 1e-300)), shortest)
    low, high = HORIZON.kept_step
    if last is not None and low < step / last.step < high:
        return last._replace(longest=longest)
    knots = max(round(span / step), 2)
    return Grid(max(span / knots, period), knots, longest)


def objective(
    task: Task, situation: Situation, scales: Scales, grid: Grid, own: Residuals | None, goal: Array
) -> Generator[None, None, Objective]:
    """`own` gives the user's residuals, and `goal` is the steady [x, u]. Yields between its parts."""
    n, reach, authority = len(scales.reach), scales.reach, task.authority
    units = np.append(reach, authority)
    usual = np.where(scales.leading, np.where(task.periodic, COST.angle, 1.0), COST.rate)
    weights = np.concatenate([scales.moved * situation.given * usual / reach**2, COST.effort / authority**2])
    if task.weights is not None:
        weights *= np.max(task.weights[:n] * reach**2) / np.max(weights[:n] * reach**2, initial=COST.rate)
        weights[: len(task.weights)] = task.weights
        weights[:n] *= situation.given
    slopes = np.zeros((0, len(goal))) if own is None else _secants(own, goal, np.append(_spans(task, reach), authority))
    curvature = slopes.T @ slopes
    level = np.max(weights[:n] * reach**2) or np.max(np.diag(curvature)[:n] * _spans(task, reach) ** 2) or 1.0
    changes, efforts = level * COST.ramp / task.max_rate**2, weights[n:].copy()
    if not situation.given.any():
        # The change of an input costs nothing at rest, and so leaves no offset from the optimum of the user's cost.
        efforts = level * efforts * np.where(np.diag(curvature)[n:] > 0, 1e-6, 1.0)
        weights[n:], changes = level * 1e-6 * weights[n:], changes + efforts * (COST.smoothing * scales.pace) ** 2
    unit = 1 / (scales.pace * level)
    Q, R = np.diag(weights[:n]) + curvature[:n, :n], efforts + np.diag(curvature)[n:]
    yield
    to_go, gain = _regulator(situation.A, situation.B, unit * Q, unit * R, grid.step, reach, authority)
    yield
    if own is not None and _gain_from_moving(own, goal, scales) > TERMINAL.moving * level:
        to_go = 0 * to_go  # The user's cost is least in motion, so a plan need not end at rest.
    dear = unit * R * DESCENT.low_gain
    low_gain = _regulator(situation.A, situation.B, unit * Q, dear, grid.step, reach, authority)[1]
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
    n = len(A)
    F, G = np.hsplit(zero_order_hold(A * reach / reach[:, None], B * authority / reach[:, None], step), [n])
    Q, R = Q * np.outer(reach, reach) * step, R * authority**2 * step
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
