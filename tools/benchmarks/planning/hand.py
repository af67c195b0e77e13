"""A two-link arm's hand follows a circle that is given only as a cost."""

import warnings
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import Planner
from rtmsphs.sims._loop import simulate

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import PERIOD, two_link_arm
from ..rigs.suites import hand

LENGTHS, LIMITS, CENTRE, RADIUS, RATE, SETTLED = (0.3, 0.3), (4.0, 1.5), (0.35, 0.15), 0.1, 3.0, 5.0
SENSORS = {"positions and velocities": False, "encoders alone": True}


def miss(x: Any, u: Any, t: Any) -> Any:
    """From the point on the circle to the hand."""
    return hand(x, LENGTHS) - CENTRE - RADIUS * np.array([np.cos(RATE * t), np.sin(RATE * t)])


def trial(sensors: str, duration: float, seed: int) -> tuple[float, float]:
    """The hand's largest error once it should have settled, in mm, and from when it stays within 3 mm."""
    rig = two_link_arm(lengths=LENGTHS, limits=LIMITS)
    estimator = rt.Estimator(rig.unknown())
    planner, noise = Planner(estimator, None, (-rig.limits, rig.limits), cost=miss), rig.noise(SENSORS[sensors])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = simulate(rig, planner, estimator, duration=duration, period=PERIOD, jitter=0.0, noise=noise, seed=seed)
    errors = 1e3 * np.array([np.linalg.norm(miss(x, None, t)) for x, t in zip(run.x, run.t, strict=True)])
    return float(errors[run.t >= SETTLED].max()), float(run.t[errors > 3][-1])


def run(settings: Settings) -> Table:
    seeds, duration = settings.size((10, 10.0), (1, 6.0))
    rows: list[list[Cell]] = []
    for (sensors, _), values in settings.over_seeds(trial, [(s, duration) for s in SENSORS], seeds, "hand").items():
        errors, times = np.transpose(values)
        rows.append([sensors, np.median(errors), Figure(errors.max(), at_most=3), np.median(times), times.max()])
    note = (
        f"{seeds} seeds of {duration:g} s at 100 Hz, from no knowledge. A MuJoCo arm with links of {LENGTHS[0]:g} m "
        f"hangs under gravity, with noise 0.001 on its angles and 0.02 on its velocities. The cost is the hand's "
        f"distance from a point that goes round a circle of {RADIUS:g} m radius at {RATE:g} rad/s, and nothing else. "
        f"A run's error is its largest from {SETTLED:g} s on."
    )
    columns = "Sensors", "Median error, mm", "Worst, mm", "Within 3 mm from, median, s", "Latest, s"
    return Table("A hand on a circle", columns, rows, [note])
