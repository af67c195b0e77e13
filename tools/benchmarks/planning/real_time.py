"""The cart-pole's swing-up by the wall clock: the plant moves on while the learner and the planner compute."""

import math
import warnings
from time import perf_counter, sleep

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import Planner
from rtmsphs.sims._tasks import SETTLING, time_to_top

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import cart_pole


def trial(period: float, deadline: float, seed: int) -> tuple[float, Array]:
    """The time to the top, and how long each pass took. A run ends once the pole has stood for 2 s."""
    rig, rng = cart_pole(), np.random.default_rng(seed)
    estimator = rt.Estimator(rig.unknown(), tuning="background")
    planner = Planner(estimator, rig.top, (-rig.limits, rig.limits))
    x, u, moved = rig.x0, np.zeros(1), 0.0
    times, states, passes, up = [], [], [], math.inf
    start = perf_counter()
    while moved < deadline + SETTLING and up == math.inf:
        sleep(period - (perf_counter() - start) % period)
        t = perf_counter() - start
        x = rig.step(x, u, t - moved)
        times.append(t)
        states.append(x)
        measured, began = x + rig.noise() * rng.standard_normal(len(x)), perf_counter()
        estimator.observe(measured, t, u)
        new = planner(estimator.state.mean, t)
        passes.append(perf_counter() - began)
        # The old input acts until the new one is ready.
        moved = perf_counter() - start
        x, u = rig.step(x, u, moved - t), new
        if len(times) % round(0.5 / period) == 0:
            up = time_to_top(np.array(times), np.array(states), rig.top, rig.swinging)
    return up, np.array(passes)


def run(settings: Settings) -> Table:
    runs, deadline = settings.size(10, 1), 10.0
    rows: list[list[Cell]] = []
    for rate in 100, 1000:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ups, passes = zip(*(trial(1 / rate, deadline, settings.first_seed + k) for k in range(runs)), strict=True)
        spent = np.concatenate(passes)
        count = Figure(int(np.sum(np.array(ups) <= deadline)), at_least=math.ceil(0.8 * runs))
        in_time = Figure(100 * float(np.mean(spent < 1 / rate)), at_least=99)
        rows.append([rate, count, float(np.median(ups)), in_time, *1e3 * np.quantile(spent, [0.5, 0.99, 1])])
    note = (
        f"{runs} runs of the MuJoCo cart-pole from no knowledge, by the wall clock with background tuning, until it "
        "has stood for 2 s. A pass is `observe` and the planner's call. The old input acts until the pass ends."
    )
    times = "Median, ms", "99%, ms", "Longest, ms"
    columns = "Rate, Hz", f"Up within {deadline:g} s", "Median, s", "Passes under the period, %", *times
    return Table("Swing-up in real time", columns, rows, [note])
