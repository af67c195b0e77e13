"""A joint that takes a payload while it holds its target, with no `forgetting`."""

import math
import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, Planner
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._mechanisms import GRAVITY
from rtmsphs.sims._signals import FLICKER

from ..frame import Cell, Figure, Settings, Table

CONTROLLERS = {"EnergyShaping": EnergyShaping, "Planner": Planner}
INERTIA, WEIGHT, DAMPING, REACH = 0.02, 0.736, 0.02, 0.3  # SI units. The weight is gravity's largest torque.
TARGET, LIMIT, COUNT, LOADED = 1.0, 3.0, math.tau / 4096, 5.0


def trial(controller: str, duration: float, seed: int) -> tuple[float, float, float, bool]:
    """The time until the joint stays within 1°, its largest error in degrees at all and from 2 s after the load, and
    whether the gain ends between its true values before and after, with 5% to spare."""
    payload, load = np.random.default_rng([seed, 1]).uniform(0.1, 0.3), 0.0
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]))
    hold = CONTROLLERS[controller](estimator, [TARGET, 0.0], LIMIT)

    def rate(x: Array, u: Array) -> list[float]:
        torque = u[0] - (WEIGHT + load * GRAVITY * REACH) * math.sin(x[0]) - DAMPING * x[1]
        return [x[1], torque / (INERTIA + load * REACH**2)]

    def law(x: Array, t: float) -> Array:
        nonlocal load
        load = payload * (t > LOADED - 1e-6)
        return hold(x, t)

    noise, resolution = [FLICKER * COUNT, math.nan], [COUNT, 0.0]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = simulate(
            rate, law, estimator, x0=[0, 0], duration=duration, period=0.01, jitter=0.0, noise=noise, seed=seed,
            resolution=resolution,
        )  # fmt: skip
    since, error = run.t - LOADED, np.degrees(np.abs(run.x[:, 0] - TARGET))
    back = math.inf if error[-1] > 1 else float(np.max(since[error > 1], initial=0.0))
    between = 0.95 / (INERTIA + payload * REACH**2) <= estimator.params["gain"].mean <= 1.05 / INERTIA
    return back, float(error[since > 0].max()), float(error[since >= 2].max()), bool(between)


def run(settings: Settings) -> Table:
    seeds, duration = settings.size(20, 1), settings.size(35.0, 10.0)
    results = settings.over_seeds(trial, [(name, duration) for name in CONTROLLERS], seeds, "payload")
    rows: list[list[Cell]] = []
    for (name, _), values in results.items():
        back, sag, later, between = np.array(values).T
        slowest, worst = Figure(back.max(), at_most=2), Figure(later.max(), at_most=1)
        rows.append([name, float(np.median(back)), slowest, sag.max(), worst, int(between.sum())])
    columns = "Controller", "Back within 1°, median, s", "Slowest, s", "Largest sag, °", "Worst from 2 s on, °"
    note = (
        f"{seeds} seeds, {duration:g} s each at 100 Hz, with an encoder of 4,096 counts and no velocity. The joint "
        f"learns from nothing while it moves to {TARGET:g} rad. At {LOADED:g} s it takes 0.1 to 0.3 kg at {REACH:g} m, "
        "which makes its inertia 1.45 to 2.35 times as large. It is back from when it stays within 1° to the end. "
        "Holding still cannot tell the new gain, so that should end between the old and the new one, within 5%."
    )
    return Table("A payload while holding", [*columns, "Runs with such a gain"], rows, [note])
