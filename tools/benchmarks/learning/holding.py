"""Whether holding still under feedback wears away what a move has taught."""

import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs import controllers

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import two_link_arm

STEP, NOISE, MOVE = 0.02, 0.001, 100  # The move is over after so many samples.


def errors(duration: float, seed: int) -> list[float]:
    """The accelerations' relative error over the move, at its end and at 12 times from then on."""
    rng = np.random.default_rng(seed)
    arm = two_link_arm(masses=(0.04, 0.04), lengths=(0.12, 0.12), damping=(0.01, 0.01), level=True)
    estimator = rt.Estimator(rt.Structure.mechanical(2, 2, angles=[0, 1], inertia="learned"))
    planner = controllers.Planner(estimator, [*rng.uniform(-2.5, 2.5, 2), 0, 0], 0.05)
    x, u, move, found = np.append(rng.uniform(-2.5, 2.5, 2), [0, 0]), np.zeros(2), [], []
    looks = np.geomspace(MOVE, MOVE + duration / STEP, 13).round()
    for k in range(int(looks[-1]) + 1):
        estimator.observe(x + rng.normal(0, NOISE, 4), STEP * k, u)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            u = planner(estimator.state.mean, STEP * k)
        if k < MOVE:
            move.append((x, u, arm.acceleration(x, u)))
        x = arm.step(x, u, STEP)
        if k in looks:
            model = estimator.freeze()
            miss = [model(state, push)[2:] - truth for state, push, truth in move]
            found.append(float(np.linalg.norm(miss) / np.linalg.norm([truth for *_, truth in move])))
    return found


def run(settings: Settings) -> Table:
    return table(settings, 25.0)


def table(settings: Settings, longest: float) -> Table:
    """Runs that hold still for this long."""
    seeds, duration = settings.size((20, longest), (1, 3.0))
    runs = np.array(settings.over_seeds(errors, [(duration,)], seeds, "holding")[duration,])
    first, worst = runs[:, 0], runs.max(axis=1)
    kept = Figure(int(np.sum(worst <= np.maximum(2 * first, 0.02))), at_least=seeds)
    rows: list[list[Cell]] = [[duration, *(100 * np.median(runs[:, [0, -1]], axis=0)), 100 * runs[:, -1].max(), kept]]
    note = (
        f"{seeds} seeds. The planner takes MuJoCo's level two-link arm from no knowledge to a pose within 2 s, and "
        f"holds it, at 50 Hz with noise {NOISE}. The error is that of the accelerations over the move. A run keeps its "
        "model if that never doubles, or stays under 2%."
    )
    columns = "Held for, s", "Median error before, %", "Median error after, %", "Worst after, %", "Runs that keep it"
    return Table("Holding still", columns, rows, [note])
