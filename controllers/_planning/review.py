"""What changes only as the model does, and is too slow to work out for every plan."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._angles import wrap
from rtmsphs._types import Array

from .._barriers import bounding_box
from .._kernels.ilqr import holding
from .barrier_cost import BarrierCost
from .energy import Energy, energy
from .objective import Objective, grid, objective
from .pace import Scales, Situation, scales
from .steady import residuals_of, steady_state
from .task import Task
from .thresholds import REVIEW
from .uncertainty import uncertainty

_WAY = np.linspace(0.0, 1.0, 9)[:, None]


class Review(NamedTuple):
    """The `goal` is the target with its free states at their best steady values, and `hold` the input there."""

    objective: Objective
    goal: Array
    hold: Array
    floor: float  # The running cost at the goal
    trust: float  # In the model along the plan, from 0 to 1
    periodic: Array  # 1 for an angle that may reach its goal by any number of turns, and need not go the short way
    energy: Energy


class Moment(NamedTuple):
    """What a review is given. `path` holds the states of the plan in use, or else the present one."""

    model: Model
    frozen: Frozen
    x: Array
    t: float
    period: float
    target: Array
    rate: Array  # The target's
    path: Array
    distance: Array
    noise: Array
    spin: float  # The greatest speed of an angle in the plans so far


def review(
    task: Task, now: Moment, last: Review | None, barrier_cost: BarrierCost
) -> Generator[None, None, Review | None]:
    """Yields between its parts. The result is None if the model is not finite at the goal."""
    try:
        found = yield from _review(task, now, last, barrier_cost)
    except (np.linalg.LinAlgError, ValueError, ArithmeticError):
        return None
    return found if np.isfinite(found.objective.to_go).all() and np.isfinite(found.objective.gain).all() else None


def _review(task: Task, now: Moment, last: Review | None, barrier_cost: BarrierCost) -> Generator[None, None, Review]:
    frozen, x, given = now.frozen, now.x, ~np.isnan(now.target)
    n, goal = len(x), np.where(given, now.target, now.path[-1])
    hold = last.hold if last else np.clip(0.0, *task.limits)
    reach = last.objective.scales.reach if last else np.ones(n)
    yield
    points = np.vstack([now.path[:-1] if len(now.path) > 1 else x, np.tile(goal, (REVIEW.goal_knots, 1))])
    trusted = 1 - float(
        uncertainty(now.model, points, np.zeros((len(points), len(hold))), task.authority, reach).shares.mean()
    )
    yield
    if not given.all():
        first = last.objective if last else (yield from _objective(task, now, goal, hold, None))
        goal, hold = np.split(_completed(task, now, first, np.append(goal, hold)), [n])
        now = now._replace(distance=np.maximum(now.distance, np.abs(goal - x)))
        yield
    found = yield from _objective(task, now, goal, hold, last and last.objective)
    yield
    drift, G = frozen.terms(goal[None])
    hold = holding(trusted * (now.rate - drift), G, found.scales.reach, task.limits)[0]
    floor = 0.0
    if task.cost:
        floor = found.unit * float(np.sum(residuals_of(task.cost, n, now.t, 1.0)(np.append(goal, hold))[0] ** 2))
    error = np.where(task.periodic, wrap(x - goal), x - goal)
    way = x - error + _WAY * error * found.scales.places
    direct = _can_follow(task, frozen, way, found.scales, barrier_cost)
    yield
    swings = not (direct or now.rate.any() or task.cost)
    lacking = energy(task, frozen, goal, way, found.scales, trusted * swings)
    return Review(found, goal, hold, floor, trusted, task.periodic * (not direct), lacking)


def _objective(
    task: Task, now: Moment, goal: Array, hold: Array, last: Objective | None
) -> Generator[None, None, Objective]:
    frozen = now.frozen
    A, B = frozen.jacobians(goal, hold)
    # At rest, dry friction looks like a damper that nothing could move. So the slopes to the driven states are taken
    # to either side. Those to the others are not, as they would take in the centrifugal forces there.
    aside = np.abs(B) @ task.authority * (last.grid.step if last else now.period)
    moving = (frozen.jacobians(goal + aside, hold)[0] + frozen.jacobians(goal - aside, hold)[0]) / 2
    # A model says little about times longer than it has been learning for.
    longest = max(getattr(now.model, "samples", math.inf), 1) * now.period
    given = ~np.isnan(now.target)
    situation = Situation(np.where(aside > 0, moving, A), B, given, now.distance, now.noise, now.period, longest)
    yield
    sizes = scales(task, situation)
    yield
    own = task.cost and residuals_of(task.cost, len(goal), now.t, 1.0)
    knots = grid(task, sizes, now.period, now.spin, last and last.grid)
    return (yield from objective(task, situation, sizes, knots, own, np.append(goal, hold)))


def _completed(task: Task, now: Moment, last: Objective, start: Array) -> Array:
    """[x, u] with the target's free states at their best steady values."""
    n, pace = len(now.x), last.scales.pace
    units = np.append(np.where(task.periodic, 1.0, last.scales.reach), task.authority)
    box = bounding_box(task.barriers, n)
    box = np.hstack([np.where(np.isnan(now.target), box, now.target), task.limits])
    own = task.cost and residuals_of(task.cost, n, now.t, math.sqrt(last.unit * pace))
    # The start is often where the cost is highest, and so has no slope.
    start = np.clip(start + 0.05 * units * bool(own), *box)
    return steady_state(now.frozen, own, start, now.rate, units, box, pace)


def _can_follow(task: Task, frozen: Frozen, way: Array, sizes: Scales, barrier_cost: BarrierCost) -> bool:
    """Whether every joint is driven, and the inputs could hold the plant all along the `way`, inside the barriers."""
    if 2 * len(task.authority) < way.shape[1]:
        return False
    drift, G = frozen.terms(way)
    holds = holding(-drift, G, sizes.reach, task.limits)
    spare = (holds > task.limits[0]) & (holds < task.limits[1])
    return bool(spare.all() and not (barrier_cost.margins(frozen, way)[0] < 0).any())
