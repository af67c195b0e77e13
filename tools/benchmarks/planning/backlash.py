"""How far the planner takes a geared joint with play past its target, from no knowledge."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, Planner

from ..frame import Cell, Figure, Settings, Table

_INERTIA, _LIMIT, _PLAY = 0.04, 3.0, math.radians(1)  # kg m² of the motor and the link together, N m, rad
_STIFFNESS, _DAMPING = 200.0, 0.2  # Of the teeth
_STEP, _DURATION, _SWUNG = 1e-4, 2.5, 0.2
CONTROLLERS = {"Planner": Planner, "EnergyShaping": EnergyShaping}


@dataclass(frozen=True)
class GearedJoint:
    """The state is the motor's angle and speed, then the link's. `share` of the inertia is the motor's."""

    share: float
    gravity: float
    friction: float

    def step(self, x: Array, u: float, dt: float) -> Array:
        """By the semi-implicit Euler method."""
        motor, turning, link, speed = x.tolist()
        for _ in range(round(dt / _STEP)):
            depth = motor - link - min(max(motor - link, -_PLAY / 2), _PLAY / 2)
            force = _STIFFNESS * depth + _DAMPING * (turning - speed)
            force *= force * depth > 0  # Teeth only push.
            losses = 0.03 * turning + self.friction * math.tanh(turning / 0.02)
            turning += _STEP * (u - force - losses) / (self.share * _INERTIA)
            speed += _STEP * (force - self.gravity * math.sin(link) - 0.002 * speed) / ((1 - self.share) * _INERTIA)
            motor, link = motor + _STEP * turning, link + _STEP * speed
        return np.array([motor, turning, link, speed])


def overshoot(controller: str, encoder: str, seed: int) -> float:
    """The most by which the link passes its target, in radians. The encoder is on the "motor" or the "link"."""
    rng = np.random.default_rng([seed, 7])
    joint = GearedJoint(rng.uniform(0.2, 0.8), rng.choice([0, 0.5, 1, 1.5]), rng.choice([0.02, 0.1, 0.2]))
    period, target = float(rng.choice([0.02, 0.01, 0.005])), rng.uniform(0.6, 1.5)
    noise = [rng.choice([1e-4, 3e-4, 1e-3]), rng.choice([0.02, math.nan])]
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0], friction=str(rng.choice(["viscous", "coulomb"]))))
    law, x, u, farthest = CONTROLLERS[controller](estimator, [target, 0.0], _LIMIT), np.zeros(4), np.zeros(1), 0.0
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for t in np.arange(0.0, _DURATION, period).tolist():
            estimator.observe((x[2:] if encoder == "link" else x[:2]) + rng.normal(size=2) * noise, t, u)
            u = law(estimator.state.mean, t)
            x = joint.step(x, u.item(), period)
            farthest = max(farthest, x[2])
    return farthest - target


def run(settings: Settings) -> Table:
    seeds, cases = settings.size(60, 4), [(name, side) for name in CONTROLLERS for side in ("motor", "link")]
    rows: list[list[Cell]] = []
    for case, found in settings.over_seeds(overshoot, cases, seeds, "Joints").items():
        swung = sum(past > _SWUNG for past in found)
        rows.append([*case, float(np.median(found)), max(found), Figure(swung, at_most=0)])
    note = (
        f"{seeds} joints with 1° of play, each sent 0.6 to 1.5 rad from hanging. They vary in the motor's share of the "
        "inertia, gravity, dry friction, the loop's rate, the noise, and whether the speed is measured."
    )
    columns = "Controller", "Encoder", "Median overshoot, rad", "Worst", f"Runs over {_SWUNG:g} rad"
    return Table("A geared joint with play", columns, rows, [note])
