"""dm_control's cartpole swingup, given only that it has a cart, an angle and one input. Its pole is upright at 0."""

import math
import os
import warnings

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs.controllers import Planner

from ._frame import Cell, Figure, Settings, Table


def trial(episodes: int, seed: int) -> list[float]:
    """The return of each episode. The planner never sees the reward."""
    os.environ.setdefault("MUJOCO_GL", "disable")  # Nothing is drawn, so no display is needed.
    env = require("dm_control.suite", "bench").load("cartpole", "swingup", task_kwargs={"random": seed})
    estimator = rt.Estimator(rt.Structure.mechanical(dof=2, angles=[1], inertia="learned"))
    returns = []
    for _ in range(episodes):
        planner = Planner(estimator, target=np.zeros(4), limits=1.0)
        estimator.new_episode()
        step, u, t, total = env.reset(), np.zeros(1), 0.0, 0.0
        while not step.last():
            cart, cos, sin = step.observation["position"]
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                estimator.observe([cart, math.atan2(sin, cos), *step.observation["velocity"]], t, u)
                u = planner(estimator.state.mean, t)
            step, t = env.step(u), t + env.control_timestep()
            total += float(step.reward)
        returns.append(total)
    return returns


def run(settings: Settings) -> Table:
    seeds, targets = settings.size(20, 1), settings.size((700, 840), (700,))
    (returns,) = settings.over_seeds(trial, [(len(targets),)], seeds, "dm_control").values()
    rows: list[list[Cell]] = [
        [k + 1, Figure(column.mean(), at_least=target), np.median(column), column.min()]
        for k, (column, target) in enumerate(zip(np.transpose(returns), targets, strict=True))
    ]
    note = f"{seeds} seeds. An episode of 1,000 steps returns at most 1,000. The first starts from no knowledge."
    return Table("dm_control's cartpole swingup", ["Episode", "Mean return", "Median", "Worst"], rows, [note])
