"""Tasks of dm_control and Gymnasium, each as a plant with qpos and qvel for its state and a goal for the planner."""

import math
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.controllers import Planner


class DmControl:
    """A task of dm_control's suite."""

    def __init__(self, name: str, seed: int) -> None:
        os.environ.setdefault("MUJOCO_GL", "disable")  # Nothing is drawn, so no display is needed.
        self.env = require("dm_control.suite", "bench").load(*name.split(), task_kwargs={"random": seed})
        self.period, self.limits = self.env.control_timestep(), self.env.action_spec().maximum

    def reset(self) -> Array:
        self.env.reset()
        return self.env.physics.get_state()

    def step(self, u: Array) -> tuple[Array, float, bool]:
        """The next state, the reward and whether the episode is over."""
        step = self.env.step(u)
        return self.env.physics.get_state(), float(step.reward), step.last()


class Gymnasium:
    """An environment of Gymnasium. The joints after the first `dof` only place a marker."""

    def __init__(self, name: str, seed: int, dof: int) -> None:
        self._wrapped, self._dof = require("gymnasium", "bench").make(name), dof
        self._wrapped.reset(seed=seed)
        self.env = self._wrapped.unwrapped
        self.period, self.limits = getattr(self.env, "dt", 1.0), self.env.action_space.high.astype(float)

    def reset(self) -> Array:
        return self._state(self._wrapped.reset()[0])

    def step(self, u: Array) -> tuple[Array, float, bool]:
        """The next state, the reward and whether the episode is over."""
        seen, reward, ended, cut_off, _ = self._wrapped.step(u)
        return self._state(seen), float(reward), ended or cut_off

    def _state(self, seen: Array) -> Array:
        if not hasattr(self.env, "data"):
            return seen.astype(float)
        return np.append(self.env.data.qpos[: self._dof], self.env.data.qvel[: self._dof])


def hand(q: Array, lengths: tuple[float, float]) -> Array:
    """Where a two-link arm ends."""
    angles = np.array([q[0], q[0] + q[1]])
    return np.array([np.cos(angles).dot(lengths), np.sin(angles).dot(lengths)])


def _origin(world: Any, dof: int) -> dict[str, Any]:
    return {"target": np.zeros(2 * dof)}


def _reacher_pose(world: DmControl, dof: int) -> dict[str, Any]:
    """The pose that puts the finger on the mark, with the wrist bent the way that it is."""
    physics, length = world.env.physics, 0.12
    x, y = physics.named.data.geom_xpos["target", :2]
    wrist = math.copysign(2 * math.acos(math.hypot(x, y) / (2 * length)), physics.data.qpos[1])
    return {"target": [math.atan2(y, x) - wrist / 2, wrist, 0, 0]}


def _reacher_cost(world: Gymnasium, dof: int) -> dict[str, Any]:
    """The reward is minus the distance and |u|². Here both are squared, so their weights are not the reward's."""
    mark = world.env.goal.copy()
    return {"target": None, "cost": lambda x, u, t: [*(hand(x, (0.1, 0.11)) - mark) / 0.1, *3 * u]}


def _is_rewarded(rewards: list[float]) -> bool:
    return rewards[-1] > 0.5


def _lasts(rewards: list[float]) -> bool:
    return len(rewards) == 1000


class Task(NamedTuple):
    """`scored` are the episodes that count, from 1. `succeeded` tells by its rewards if one ended at the goal."""

    dof: int
    angles: list[int]
    scored: range = range(2, 4)
    succeeded: Callable[[list[float]], bool] = _is_rewarded
    goal: Callable[[Any, int], dict[str, Any]] = _origin


TASKS = {
    "acrobot swingup": Task(2, [0, 1]),
    "cartpole two_poles": Task(3, [1, 2]),
    "pendulum swingup": Task(1, [0]),
    "cartpole swingup": Task(2, [1]),
    "cartpole balance": Task(2, [1]),
    "cartpole swingup_sparse": Task(2, [1]),
    "reacher easy": Task(2, [0, 1], goal=_reacher_pose),
    "InvertedPendulum-v5": Task(2, [1], range(3, 4), _lasts),
    "InvertedDoublePendulum-v5": Task(3, [1, 2], range(30, 31), _lasts),
    "Reacher-v5": Task(2, [0, 1], range(3, 13), lambda rewards: rewards[-1] > -0.1, _reacher_cost),
    "MountainCarContinuous-v0": Task(1, [], range(3, 4), goal=lambda world, dof: {"target": [0.5, math.nan]}),
}


class Episode(NamedTuple):
    """The return, whether it ended at the goal, and the planner's status at each step."""

    total: float
    succeeded: bool
    statuses: list[str]


def episodes(name: str, seed: int, count: int | None = None) -> list[Episode]:
    """Episodes from no knowledge, on one estimator. The planner never sees the reward."""
    task = TASKS[name]
    world = DmControl(name, seed) if " " in name else Gymnasium(name, seed, task.dof)
    inertia = "learned" if task.dof > 1 else "constant"
    estimator = rt.Estimator(rt.Structure.mechanical(task.dof, len(world.limits), angles=task.angles, inertia=inertia))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return [_episode(world, task, estimator) for _ in range(count or task.scored[-1])]


def _episode(world: DmControl | Gymnasium, task: Task, estimator: rt.Estimator) -> Episode:
    x, u, rewards, over = world.reset(), 0 * world.limits, [], False
    planner = Planner(estimator, limits=(-world.limits, world.limits), **task.goal(world, task.dof))
    estimator.new_episode()
    statuses: list[str] = []
    while not over:
        t = len(statuses) * world.period
        estimator.observe(x, t, u)
        u = planner(estimator.state.mean, t)
        x, reward, over = world.step(u)
        rewards.append(reward)
        statuses.append(planner.last.status)
    return Episode(sum(rewards), task.succeeded(rewards), statuses)
