"""Steering a pendulum through an actuator with a delay or a lag, from no knowledge."""

import math
import warnings
from collections import deque
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs import controllers
from rtmsphs._types import Array
from rtmsphs.sims import _tasks
from rtmsphs.sims._loop import Run, simulate

from ..frame import Cell, Figure, Settings, Table

PERIOD, LIMIT, TARGET = 0.005, 3.0, (1.0, 0.0)
ACTUATORS = {"100 ms delay": ("input_delay", 0.1), "50 ms lag": ("input_lag", 0.05)}


class SlowPendulum:
    """q'' = -20 sin q - 0.3 q' + 15 a, where the force a follows u after whole periods of delay and through a lag."""

    x0 = (0.0, 0.0)

    def __init__(self, input_delay: float = 0.0, input_lag: float = 0.0) -> None:
        self._waiting, self._lag, self._force = deque([0.0] * round(input_delay / PERIOD)), input_lag, 0.0

    def step(self, x: Array, u: Array, dt: float) -> Array:
        """One Runge-Kutta step, which is exact to 1e-10 at this period."""
        self._waiting.append(float(u[0]))
        command = self._waiting.popleft()

        def force(s: float) -> float:
            return command + (self._force - command) * math.exp(-s / self._lag) if self._lag else command

        def rate(y: Array, s: float) -> Array:
            return np.array([y[1], -20 * math.sin(y[0]) - 0.3 * y[1] + 15 * force(s)])

        a = rate(x, 0.0)
        b = rate(x + dt / 2 * a, dt / 2)
        c = rate(x + dt / 2 * b, dt / 2)
        d = rate(x + dt * c, dt)
        self._force = force(dt)
        return x + dt / 6 * (a + 2 * b + 2 * c + d)


def episode(controller: str, actuator: str, knowledge: str, duration: float, seed: int) -> Run:
    """One run, in which the actuator's time is "given" to the estimator, "learned" by it, or "left out"."""
    option, seconds = ACTUATORS[actuator]
    options: dict[str, Any] = {option: {"given": seconds, "learned": "learn", "left out": 0.0}[knowledge]}
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]), **options)
    law = vars(controllers)[controller](estimator, TARGET, LIMIT)
    plant = SlowPendulum(**{option: seconds})
    return simulate(plant, law, estimator, duration=duration, period=PERIOD, jitter=0, noise=[0.002, 0.01], seed=seed)


def trial(controller: str, actuator: str, knowledge: str, duration: float, seed: int) -> tuple[float, float, float]:
    """Over the last two seconds: the error, the chatter, and the share of steps with the status "ok"."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = episode(controller, actuator, knowledge, duration, seed)
    end = run.t >= run.t[-1] - _tasks.SETTLING
    ok = np.array([step.status == "ok" for step in run.steps])[end].mean()
    return _tasks.final_error(run, TARGET[0], angle=True), float(run.u[end].std() / LIMIT), float(ok)


def run(settings: Settings) -> Table:
    seeds, duration = settings.size((3, 12.0), (1, 4.0))
    laws = settings.size(("EnergyShaping", "Planner"), ("EnergyShaping",))
    known = settings.size(("given", "learned"), ("given",))
    cases = [(law, actuator, knowledge, duration) for law in laws for actuator in ACTUATORS for knowledge in known]
    cases += [("EnergyShaping", "100 ms delay", "left out", duration)] * (not settings.quick)
    rows: list[list[Cell]] = []
    for (law, actuator, knowledge, _), values in settings.over_seeds(trial, cases, seeds, "slow actuator").items():
        errors, chatters, oks = np.array(values).T
        cells: list[Cell] = [errors.max(), chatters.max(), Figure(oks.max(), at_most=0)]
        if knowledge != "left out":
            cells = [Figure(errors.max(), at_most=0.02), Figure(chatters.max(), at_most=0.1), Figure(oks.min(), 1)]
        rows.append([law, actuator, knowledge, *cells])
    note = (
        f"The worst of {seeds} seeds. A pendulum, q̈ = -20 sin q - 0.3 v + 15 u, is sampled every 5 ms with noise 0.002 "
        f"and 0.01, and steered from rest to q = 1 with |u| ≤ 3 for {duration:g} s, from no knowledge. Over the last "
        "2 s, the error is the largest |q - 1|, short of whole turns, and the chatter is the input's standard "
        "deviation over its limit. With the delay left out of the model the loop is lost, and must say so."
    )
    columns = ["Controller", "Actuator", "Its time is", "Error", "Chatter", 'Share of steps "ok"']
    return Table("A slow actuator", columns, rows, [note])
