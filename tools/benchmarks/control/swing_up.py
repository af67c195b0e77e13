"""Gymnasium's Pendulum-v1, given only that it is a mechanical plant with one angle."""

import copy
import math
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs.controllers import SwingUp

from ..frame import Cell, Figure, Settings, Table


def episode(env: Any, estimator: rt.Estimator, seed: int) -> float:
    """The return of one episode, from which the estimator learns."""
    controller = SwingUp(estimator, target=[0.0, 0.0], limits=2.0)
    estimator.new_episode()
    (cos, sin, speed), _ = env.reset(seed=seed)
    u, total = np.zeros(1), 0.0
    for k in range(env.spec.max_episode_steps):
        t = k * env.unwrapped.dt
        estimator.observe([math.atan2(sin, cos), speed], t, u)
        u = controller(estimator.state.mean, t)
        (cos, sin, speed), reward, *_ = env.step(u)
        total += float(reward)
    return total


def trial(resets: int, seed: int) -> list[float]:
    """The returns of two episodes of learning, then the mean and the worst return over the test resets."""
    env = require("gymnasium", "gym").make("Pendulum-v1")
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]))
    learning = [episode(env, estimator, 1000 + 2 * seed + k) for k in range(2)]
    returns = [episode(env, copy.deepcopy(estimator), reset) for reset in range(resets)]
    return [*learning, float(np.mean(returns)), min(returns)]


def run(settings: Settings) -> Table:
    require("gymnasium", "gym")
    resets = settings.size(100, 10)
    (results,) = settings.over_seeds(trial, [(resets,)], settings.size(5, 1), "swing-up").values()
    rows: list[list[Cell]] = [
        [i + 1, a, b, Figure(mean, at_least=-180), worst] for i, (a, b, mean, worst) in enumerate(results)
    ]
    note = (
        f"Each learner has two episodes of 200 steps, on resets of its own. The return is then the mean over reset "
        f"seeds 0 to {resets - 1}, each from a fresh copy of the model as it was after those two."
    )
    return Table("Pendulum-v1", ["Learner", "Episode 1", "Episode 2", "Mean return", "Worst return"], rows, [note])
