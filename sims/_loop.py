"""The closed loop: a plant, a noisy sensor on an uneven clock, an estimator and a controller."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import System
from rtmsphs._plants import checks
from rtmsphs._types import Array
from rtmsphs.controllers import Step

from ._plant import as_plant
from ._signals import quantise

MAX_SAMPLES = 10_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """What happened at each tick of a closed loop.

    `x` is the true state, `measured` what the sensors gave (NaN for a dropped sample) and `estimate` what the
    controller was given. `u[k]` is held from `t[k]` to `t[k + 1]`. `steps` holds the controller's `last` at each call,
    if it has one, and `params` each parameter's mean and standard deviation as (N, 2).
    """

    t: Array
    x: Array
    measured: Array
    estimate: Array
    u: Array
    steps: list[Step]
    params: dict[str, Array]

    def cost(self, target: float, state: int = 0) -> float:
        """The integral over time of (x[state] - target)²."""
        square = (self.x[:, state] - target) ** 2
        return float(np.diff(self.t) @ (square[1:] + square[:-1]) / 2)

    def __repr__(self) -> str:
        return f"Run({len(self.t)} samples over {self.t[-1]:.4g}, ending at x = {np.round(self.x[-1], 4).tolist()})"


def simulate(
    plant: Any,
    controller: Callable[[Array, float], ArrayLike],
    estimator: Any = None,
    *,
    x0: ArrayLike | None = None,
    duration: float = 12.0,
    period: float = 0.02,
    jitter: float = 0.5,
    noise: ArrayLike = 0.02,
    drop: float = 0.0,
    seed: int = 0,
    resolution: ArrayLike = 0.0,
) -> Run:
    """Run `controller(x, t)` on a plant, as a new episode of `estimator` if there is one.

    `plant` is a `Plant`, a `System`, any object with `step(x, u, dt)`, or a function `rate(x, u)` that gives dx/dt.
    Each gap between samples is uniform within `period` (1 ± `jitter`). `noise` is the sensors' standard deviation, one
    for all or one each, with NaN for a state that is not measured. A reading is then rounded to a multiple of its
    `resolution`, as by an encoder, unless that is 0. A share `drop` of the samples is lost, and the input then stays as
    it was. The controller is given the estimator's state, or without one the measurement.
    """
    if isinstance(plant, System) and not hasattr(plant, "step"):
        plant = as_plant(plant)
    step = _stepper(plant)
    if x0 is None and not hasattr(plant, "x0"):
        raise ValueError("The plant has no usual starting state. Pass x0.")
    x = np.atleast_1d(checks.numbers("x0", plant.x0 if x0 is None else x0))
    if hasattr(plant, "structure"):
        x = checks.point(plant.structure, x)
    clock, sensor, network = np.random.default_rng(seed).spawn(3)
    t = _ticks(duration, period, jitter, clock)
    deviations = _per_sensor("noise", noise, len(x), "a standard deviation", optional=True)
    errors = deviations * sensor.standard_normal((len(t), len(x)))
    counts = _per_sensor("resolution", resolution, len(x), "a count's size")
    if not 0 <= drop < 1:
        raise ValueError(f"drop = {drop} is not usable. Give a share from 0 to below 1.")
    lost = network.random(len(t)) < drop
    lost[0] = False

    if estimator is not None:
        estimator.new_episode()
    u = np.zeros(0 if estimator is None else estimator.structure.inputs)
    states, measured, estimates = np.full((3, *errors.shape), np.nan)
    inputs: list[Array] = []
    steps: list[Step] = []
    params = {name: np.empty((len(t), 2)) for name in getattr(estimator, "params", ())}
    for k, now in enumerate(t.tolist()):
        states[k] = x = step(x, u, now - t[k - 1]) if k else x
        if not lost[k]:
            measured[k] = estimates[k] = quantise(x + errors[k], counts)
            if estimator is not None:
                estimator.observe(estimates[k], now, u)
                estimates[k] = estimator.state.mean
            u = np.atleast_1d(checks.numbers("The controller's input", controller(estimates[k].copy(), now)))
            if isinstance(last := getattr(controller, "last", None), Step):
                steps.append(last)
        inputs.append(u)
        for name, value in estimator.params.items() if params else ():
            params[name][k] = value.mean, value.std
    return Run(t, states, measured, estimates, np.array(inputs), steps, params)


def _stepper(plant: Any) -> Callable[[Array, Array, float], Array]:
    if hasattr(plant, "step"):
        return lambda x, u, dt: np.asarray(plant.step(x, u, dt), dtype=float)
    if not callable(plant):
        raise ValueError(
            f"{plant!r} is no plant. Give a Plant, an object with step(x, u, dt) or a function rate(x, u)."
        )
    from scipy.integrate import odeint

    return lambda x, u, dt: odeint(lambda y, _: plant(y, u), x, (0.0, dt), rtol=1e-9, atol=1e-11, mxstep=100_000)[1]


def _ticks(duration: float, period: float, jitter: float, rng: np.random.Generator) -> Array:
    if not (0 < period < math.inf and 0 < duration < math.inf):
        raise ValueError(f"duration = {duration} and period = {period} are not usable. Give positive, finite times.")
    if not 0 <= jitter < 1:
        raise ValueError(f"jitter = {jitter} is not usable. Give a share of the period from 0 to below 1.")
    if duration / period > MAX_SAMPLES:
        raise ValueError(f"That is more than {MAX_SAMPLES:,} samples. Shorten the duration or lengthen the period.")
    count = math.ceil(duration / period)
    gaps = period * (1 + jitter * rng.uniform(-1, 1, count + 10 + 6 * math.isqrt(count)))
    t = np.append(0.0, np.cumsum(gaps))
    return t[t <= duration * (1 + 1e-9)]


def _per_sensor(name: str, value: ArrayLike, n: int, what: str, optional: bool = False) -> Array:
    """One size for all sensors, or one each. If they are `optional`, NaN stands for no sensor."""
    sizes = checks.numbers(name, value)
    if sizes.shape not in ((), (n,)) or not (np.isfinite(sizes) & (sizes >= 0) | np.isnan(sizes) & optional).all():
        raise ValueError(f"{name} = {value!r} is not usable. Give {what} of 0 or more, or {n} of them.")
    return sizes
