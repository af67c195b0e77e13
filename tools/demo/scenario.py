"""What `rtmsphs simulate` asks of each plant, unless it is told otherwise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from rtmsphs._types import Array
from rtmsphs.sims import _tasks
from rtmsphs.sims._flaws import Flaws
from rtmsphs.sims._mechanisms import Mechanism
from rtmsphs.sims._plant import Plant
from rtmsphs.sims._signals import FLICKER

# Too weak to lift each mechanism directly.
_LIMITS = {"cart-pole": [10.0], "two-link-arm": [1.5, 0.4], "rotary-pendulum": [0.02]}


@dataclass(frozen=True)
class Scenario:
    """`judged` lists the states that must settle, and `swinging` the angles that must come up from hanging."""

    start: Array
    target: Array
    limits: Array
    judged: list[int]
    swinging: list[int]
    duration: float
    period: float = 0.02
    jitter: float = 0.5
    noise: Array | float = _tasks.NOISE
    flaws: Flaws | None = None


def scenario(plant: Plant, swings: bool, position: float | None, limit: float | None) -> Scenario:
    """The task with the first position's target and the inputs' limit as given. A pendulum goes up if it `swings`."""
    if not (limit is None or 0 < limit < math.inf) or not math.isfinite(position or 0.0):
        raise ValueError(f"--limit {limit} and --target {position} must be finite, and the limit positive.")
    n = plant.structure.states
    if isinstance(plant, Mechanism):
        limits = np.array(_LIMITS[plant.name]) if limit is None else np.full(plant.structure.inputs, limit)
        target = np.append(plant.top[0] if position is None else position, plant.top[1:])
        swinging, noise = [0, 1] if plant.top[0] else [1], np.repeat([_tasks.ENCODER_NOISE, _tasks.NOISE], 2)
        return Scenario(plant.x0, target, limits, [0, 1], swinging, 7.0, 0.01, 0.0, noise)
    if swings and 0 in plant.structure.angles:
        target = _equilibrium(plant, math.pi if position is None else position)
        return Scenario(np.zeros(n), target, np.array([limit or 1.5]), [0], [0], 20.0)
    masses = max(1, n // 2)
    target = _equilibrium(plant, _tasks.TARGET[0] / masses if position is None else position)
    start = _equilibrium(plant, _tasks.START[0] / masses)
    return Scenario(start, target, np.array([limit or _tasks.LIMIT]), [0], [], 12.0 * math.ceil(n / 2))


def with_flaws(task: Scenario, plant: Plant, flaws: Flaws, noise: float | None) -> Scenario:
    """The task on a plant that has these flaws. An encoder's `noise` is by default that of its edges."""
    if flaws == Flaws(push_during=flaws.push_during):
        return task
    flaws.check(plant)
    if flaws.dead_band >= task.limits.min():
        raise ValueError(
            f"--dead-band {flaws.dead_band:g} swallows a whole input, whose limit is {task.limits.min():g}. "
            "Give a smaller one, or raise --limit."
        )
    if flaws.push and 0 < task.duration <= flaws.push_during[0]:
        raise ValueError(
            f"--push-during starts at {flaws.push_during[0]:g}, and the run ends at {task.duration:g}. "
            "Push earlier, or raise --duration."
        )
    if flaws.stops and abs(task.target[0]) >= _tasks.BARRIER_SHARE * flaws.stops:
        raise ValueError(
            f"--target {task.target[0]:g} is beyond the barrier, which lies at {_tasks.BARRIER_SHARE:.0%} of --stops "
            f"{flaws.stops:g}. Choose a nearer target, or a longer track."
        )
    if flaws.encoder:
        counts = flaws.resolution(plant.structure)
        task = replace(task, noise=np.where(counts, FLICKER * counts if noise is None else noise, math.nan))
    return replace(task, flaws=flaws)


def _equilibrium(plant: Plant, position: float) -> Array:
    """The state at rest under some constant input whose first component is `position`."""
    n, m = plant.structure.states, plant.structure.inputs

    def rate(free: Array) -> Array:
        return np.asarray(plant._rate(np.append(position, free[: n - 1]), 0.0, free[n - 1 :].tolist()))

    found = least_squares(rate, np.zeros(n - 1 + m), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    return np.append(position, np.round(found[: n - 1], 10))
