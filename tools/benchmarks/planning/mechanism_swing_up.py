"""Swinging up MuJoCo's mechanisms from no knowledge, in one run with no reset."""

import math
import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import Planner
from rtmsphs.sims._loop import Run, simulate
from rtmsphs.sims._tasks import Law, time_to_top, track

from ..frame import Cell, Figure, Settings, Table
from ..rigs.flawed import DESIGNS, PATIENCE, PROTOCOL, Loop, RealRig
from ..rigs.mujoco import PERIOD, RIGS, Rig

PLANTS = "cart-pole", "rotary-pendulum", "shoulder-driven-arm"
FULL, ENCODERS, TRACK = "positions and velocities", "encoders alone", "with a barrier at ±0.8 m"
REAL = {0.0: "encoders alone, with all flaws", 0.05: "the same, and 50 ms from zero to full"}
HALF_TRACK = 0.8


def swing(rig: Rig, planner: Law, estimator: rt.Estimator, case: str, duration: float, seed: int) -> Run:
    """One run from hanging."""
    noise = rig.noise(encoders_only=case == ENCODERS)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return simulate(rig, planner, estimator, duration=duration, period=PERIOD, jitter=0.0, noise=noise, seed=seed)


def trial(name: str, case: str, duration: float, seed: int) -> tuple[float, float]:
    """The time to the top, and the first joint's largest excursion."""
    rig = RIGS[name]()
    estimator = rt.Estimator(rig.unknown())
    planner = Planner(estimator, rig.top, (-rig.limits, rig.limits), [track(HALF_TRACK)] if case == TRACK else [])
    run = swing(rig, planner, estimator, case, duration, seed)
    return time_to_top(run.t, run.x, rig.top, rig.swinging), float(np.abs(run.x[:, 0]).max())


def real_trial(name: str, ramp: float, seed: int) -> tuple[float, float, bool]:
    """The same on a rig with its flaws, and whether it touched a stop."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        loop = Loop(RealRig(DESIGNS[name], seed), ramp)
        return loop.swing_up(), loop.farthest, loop.touched > 0


def real_rows(settings: Settings, seeds: int) -> list[list[Cell]]:
    """A row for each rig with its flaws."""
    cases = [(name, ramp) for ramp in REAL for name in settings.size(list(DESIGNS), ["lab-cart-pole"])]
    rows: list[list[Cell]] = []
    for (name, ramp), values in settings.over_seeds(real_trial, cases, seeds, "real swing-up").items():
        times, excursions, touched = np.array(values).T
        median = Figure(float(np.median(times)), at_most=5)
        count = Figure(int(np.isfinite(times).sum()), at_least=math.ceil(0.9 * seeds))
        farthest = excursions.max() if DESIGNS[name].kind == "cart" else None
        rows.append([name, REAL[ramp], median, times.max(), count, farthest, Figure(int(touched.sum()), at_most=0)])
    return rows


def run(settings: Settings) -> Table:
    seeds, duration = settings.size(20, 1), PATIENCE
    cases = [(name, case, duration) for case in (FULL, ENCODERS) for name in settings.size(PLANTS, PLANTS[:1])]
    results = settings.over_seeds(trial, [*cases, (PLANTS[0], TRACK, duration)], seeds, "swing-up")
    rows = real_rows(settings, seeds)
    for (name, case, _), values in results.items():
        times, excursions = np.array(values).T
        up = np.isfinite(times) & (excursions <= (HALF_TRACK if case == TRACK else math.inf))
        median = float(np.median(times))
        count = Figure(int(up.sum()), at_least=math.ceil(seeds * (0.8 if case == ENCODERS else 0.9)))
        farthest = excursions.max() if name == PLANTS[0] else None
        middle = Figure(median, at_most=5) if case == FULL else median
        rows.append([f"ideal {name}", case, middle, times.max(), count, farthest, None])
    note = (
        f"{seeds} seeds, from hanging. The time counts from the first sample to when the swinging angles stay within "
        "0.17 rad of the top for at least 2 s. A run on a rig with flaws ends there."
    )
    ideal = (
        f"The ideal rigs run for {duration:g} s at 100 Hz and must stay up to the end, with noise 0.001 on positions "
        "and 0.02 on velocities. With the barrier, a run counts only if the cart never passes it."
    )
    columns = "Plant", "Sensors", "Median, s", "Slowest, s", f"Up within {duration - 2:g} s", "Cart's farthest, m"
    return Table("Swing-up from no knowledge", [*columns, "Touched a stop"], rows, [note, PROTOCOL, ideal])
