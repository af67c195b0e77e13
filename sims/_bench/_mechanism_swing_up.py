"""Swinging up MuJoCo's mechanisms from no knowledge, in one run with no reset."""

import math
import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import Planner

from .._loop import Run, simulate
from .._tasks import Track, time_to_top
from ._frame import Cell, Figure, Settings, Table
from ._mujoco import PERIOD, RIGS, Rig

PLANTS = "cart-pole", "rotary-pendulum", "shoulder-driven-arm"
FULL, ENCODERS, TRACK = "positions and velocities", "encoders alone", "with a barrier at ±0.8 m"
HALF_TRACK = 0.8


def swing(rig: Rig, planner: Planner, estimator: rt.Estimator, case: str, duration: float, seed: int) -> Run:
    """One run from hanging."""
    noise = rig.noise(encoders_only=case == ENCODERS)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return simulate(rig, planner, estimator, duration=duration, period=PERIOD, jitter=0.0, noise=noise, seed=seed)


def trial(name: str, case: str, duration: float, seed: int) -> tuple[float, float]:
    """The time to the top, and the first joint's largest excursion."""
    rig = RIGS[name]()
    estimator = rt.Estimator(rig.unknown())
    planner = Planner(estimator, rig.top, (-rig.limits, rig.limits), [Track(HALF_TRACK)] if case == TRACK else [])
    run = swing(rig, planner, estimator, case, duration, seed)
    return time_to_top(run.t, run.x, rig.top, rig.swinging), float(np.abs(run.x[:, 0]).max())


def run(settings: Settings) -> Table:
    seeds, duration = settings.size(20, 1), settings.size(10.0, 6.0)
    cases = [(name, case, duration) for case in (FULL, ENCODERS) for name in settings.size(PLANTS, PLANTS[:1])]
    results = settings.over_seeds(trial, [*cases, (PLANTS[0], TRACK, duration)], seeds, "swing-up")
    rows: list[list[Cell]] = []
    for (name, case, _), values in results.items():
        times, excursions = np.array(values).T
        up = np.isfinite(times) & (excursions <= (HALF_TRACK if case == TRACK else math.inf))
        median = float(np.median(times))
        count = Figure(int(up.sum()), at_least=math.ceil(seeds * (0.8 if case == ENCODERS else 0.9)))
        farthest = excursions.max() if name == PLANTS[0] else None
        rows.append([name, case, Figure(median, at_most=5) if case == FULL else median, times.max(), count, farthest])
    note = (
        f"{seeds} seeds, {duration:g} s each at 100 Hz, from hanging, with noise 0.001 on positions and 0.02 on "
        "velocities. The time counts from the first sample to when the swinging angles stay within 0.17 rad of the "
        "top, for at least the last 2 s. With the barrier, a run counts only if the cart never passes it."
    )
    columns = "Plant", "Sensors", "Median, s", "Slowest, s", f"Up within {duration - 2:g} s", "Cart's farthest, m"
    return Table("Swing-up from no knowledge", columns, rows, [note])
