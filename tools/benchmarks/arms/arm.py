"""A seven-joint arm in MuJoCo, learned in the loop from its kinematics: its torques, a payload and contacts."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import BAND
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, excitation

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco_arm import EFFORTS, NOISE, PERIOD, MujocoArm, sines, structure

_CONTACT, _PULSE, _PAUSE = 5.0, 0.3, 0.7  # Its size in deviations of the noise, its length, and the time to the next
_ECHO = 0.1  # Seconds after a contact in which an alarm is not false
_WEIGHING = 2.0


class Loop:
    """`EnergyShaping` on an estimator that is given the positions and the noisy torques. `alarms` has each sample's."""

    def __init__(self, seed: int, tuning: str = "inline") -> None:
        self.arm = arm = MujocoArm(seed)
        self.test = arm.torques(sines(arm.rng), np.arange(0.0, 30.0, 0.03))
        arm.noise = NOISE * np.sqrt(np.mean(self.test[-1] ** 2, axis=0))
        self.estimator = rt.Estimator(structure(), tuning=tuning)
        self.controller = EnergyShaping(self.estimator, np.zeros(14), (-EFFORTS, EFFORTS))
        self.alarms: list[bool] = []
        self.lags: list[float] = []

    def react(self, q: Array, t: float, u: Array) -> Array:
        """One pass of the loop."""
        self.estimator.observe(q, t, u)
        return self.controller(self.estimator.state.mean, t)

    def run(self, seconds: float, target: Callable[[float], Array]) -> Array:
        """Follow the target, and return this part's alarms."""
        self.controller.target, count = target, round(seconds / PERIOD)
        for _ in range(count):
            q, t, u = self.arm.read()
            self.arm.step(self.react(q, t, u))
            self.alarms.append(self.estimator.disturbed)
            self.lags.append(np.abs(q - target(t)[: len(q)]).max())
        return np.array(self.alarms[-count:])


def trial(duration: float, seed: int) -> Array:
    """The figures of one row of the table."""
    loop = Loop(seed)
    arm, estimator, (*motion, torques) = loop.arm, loop.estimator, loop.test
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        false = [loop.run(duration, excitation(estimator, duration))]
        found, lag = estimator.torque(*motion), max(loop.lags)
        error = np.linalg.norm(found.mean - torques) / np.linalg.norm(torques)
        covered = np.mean(np.abs(found.mean - arm.rng.normal(torques, arm.noise)) < BAND * found.std)

        target, delays = excitation(estimator, 2 * _WEIGHING + len(EFFORTS) * (_PULSE + _PAUSE)), []
        false.append(loop.run(_PAUSE, target))
        for push in np.diag(_CONTACT * arm.noise * arm.rng.choice([-1, 1], len(EFFORTS))):
            arm.push = push
            alarms, arm.push = loop.run(_PULSE, target), 0 * push
            delays.append(PERIOD * (1 + alarms.argmax()) if alarms.any() else np.inf)
            false.append(loop.run(_PAUSE, target)[round(_ECHO / PERIOD) :])

        arm.carry(mass := arm.rng.uniform(0.5, 3.0), centre := arm.rng.normal([0, 0, 0.1], 0.02))
        estimator.new_payload()
        false.append(loop.run(_WEIGHING, target))
    weighed, *place = (estimator.params[f"payload_{name}"] for name in ("mass", "x", "y", "z"))
    misplaced = np.linalg.norm([value.mean for value in place] - centre)
    weighing = 100 * abs(weighed.mean / mass - 1), abs(weighed.mean - mass) / weighed.std, 1e3 * misplaced
    figures: list[Any] = [100 * error, covered, lag, *weighing, 100 * np.concatenate(false).mean()]
    return np.append(figures, 1e3 * np.array(delays))


def run(settings: Settings) -> Table:
    seeds, duration = settings.size((10, 20.0), (1, 4.0))
    found = np.array(settings.over_seeds(trial, [(duration,)], seeds, "arm")[duration,])
    columns = [*found[:, :7].T, found[:, 7:].ravel()]
    names: list[tuple[str, float | None]] = [
        (f"Torque error after {duration:g} s, %", 1),
        ("Share within the 95% band", None),
        ("Largest tracking error while it learns, rad", None),
        (f"Payload's mass error after {_WEIGHING:g} s, %", 5),
        ("The same in standard deviations", None),
        ("Payload's centre error, mm", None),
        ("Samples falsely flagged, %", 1),
        ("Time to flag a contact, ms", 50),
    ]
    rows: list[list[Cell]] = []
    for (name, most), values in zip(names, columns, strict=True):
        worst = float(values.min() if "band" in name else values.max())
        rows.append([name, np.median(values), values.mean(), Figure(worst, at_most=most) if most else worst])
    note = (
        f"{seeds} arms at 1 kHz, each known by its kinematics alone, with 20-bit encoders and no velocities. Each "
        f"logged torque has white noise of {NOISE:.0%} of that joint's RMS torque. `EnergyShaping` follows "
        "`excitation` from the first sample. The torques are tested against MuJoCo's inverse dynamics on another "
        f"motion. Then each joint in turn is pushed for {_PULSE:g} s with {_CONTACT:g} times its noise, and the arm "
        "picks up 0.5 to 3 kg."
    )
    soon = f"{np.sum(columns[-1] <= 50)} of {len(columns[-1])} contacts are flagged within 50 ms."
    return Table("A simulated arm of seven joints", ["What", "Median", "Mean", "Worst"], rows, [note, soon])
