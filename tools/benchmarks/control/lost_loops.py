"""Whether a loop that a delay has ruined says so, when the model has no delay or the wrong one."""

import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs import controllers
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._tasks import UPRIGHT, final_error

from ..frame import Cell, Figure, Settings, Table
from .slow_actuator import LIMIT, PERIOD, TARGET, SlowPendulum

DELAYS = [(0.02, 0.0), (0.03, 0.0), (0.05, 0.0), (0.1, 0.0), (0.1, 0.05), (0.05, 0.1), (0.0, 0.03), (0.0, 0.1)]
DURATION = 12.0


def trial(controller: str, true: float, given: float, seed: int) -> tuple[bool, bool, bool]:
    """Whether the loop failed, and whether it was ever "ok" and ever "lost" in its last quarter."""
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]), input_delay=given)
    law, noise = vars(controllers)[controller](estimator, TARGET, LIMIT), [0.002, 0.01]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = simulate(
            SlowPendulum(true), law, estimator, duration=DURATION, period=PERIOD, jitter=0, noise=noise, seed=seed
        )
    statuses = {step.status for step in run.steps[-len(run.steps) // 4 :]}
    return final_error(run, TARGET[0], angle=True) > UPRIGHT, "ok" in statuses, "lost" in statuses


def run(settings: Settings) -> Table:
    seeds, delays = settings.size((2, DELAYS), (1, DELAYS[4:5]))
    rows: list[list[Cell]] = []
    for law in settings.size(("EnergyShaping", "SwingUp", "Planner"), ("EnergyShaping",)):
        results = settings.over_seeds(trial, [(law, *pair) for pair in delays], seeds, "lost loops")
        failed, ok, lost = np.concatenate(list(results.values())).T
        unnoticed = Figure(int((failed & ok).sum()), at_most=0)
        rows.append([law, int(failed.sum()), unnoticed, int((~failed).sum()), int((~failed & lost).sum())])
    note = (
        f"The slow actuator's pendulum for {DURATION:g} s, with {seeds} seeds for each of {len(delays)} pairs of a "
        f"true delay and a wrong one in the model, from 0 to 0.1 s. A loop has failed if it is over {UPRIGHT:g} rad "
        "off in its last 2 s. The statuses are those of its last quarter."
    )
    return Table("Loops with the wrong delay", ["Controller", "Failed", 'And "ok"', "Held", 'And "lost"'], rows, [note])
