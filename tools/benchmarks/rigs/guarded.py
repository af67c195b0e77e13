"""A plant of each kind of structure with a model that has learned it, and a closed loop into which faults are put."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, Planner, SafetyFilter, SwingUp, excitation
from rtmsphs.logs import Log, hidden_structure
from rtmsphs.sims._arm import six_joint_arm
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._mechanisms import two_link_arm
from rtmsphs.sims._plants import duffing, electromechanical, mass_spring, pendulum
from rtmsphs.sims._signals import quantise

from .small import pushes

STEERING = {"EnergyShaping": EnergyShaping, "SwingUp": SwingUp, "Planner": Planner}
CONTROLLERS = *STEERING, "SafetyFilter"
_FELT = 10.0  # The rate of the user's own law behind a SafetyFilter, in rad/s at most


@dataclass(frozen=True)
class Rig:
    """The first `positions` states are held within ± `poses`. `noise` is NaN for a state with no sensor."""

    plant: Callable[[], Any]
    positions: int
    poses: Any
    limit: Any
    noise: Any
    period: float = 0.02
    count: float = 0.0  # The sensors' resolution
    model: str = "Estimator"


def _arm(period: float, noise: float, count: float = 0.0) -> Rig:
    poses, efforts = [2.0, 1.2, 1.6, 2.0, 1.3, 2.0], [100, 150, 80, 25, 25, 12]
    return Rig(six_joint_arm, 6, poses, efforts, np.repeat([noise, math.nan], 6), period, count)


ARMS = {
    "URDF, 500 Hz": _arm(0.002, 2e-5),
    "URDF, 1 kHz, 17 bits": _arm(0.001, 0.0, math.tau / 2**17),
    "URDF, 200 Hz": _arm(0.005, 1e-4),
}
RIGS = ARMS | {
    "free form": Rig(duffing, 1, 0.7, 8.0, 0.005),
    "three states": Rig(electromechanical, 1, 0.5, 5.0, 0.005),
    "mechanical": Rig(pendulum, 1, 1.0, 10.0, [0.002, math.nan]),
    "learned inertia": Rig(two_link_arm, 2, 0.6, [4.0, 1.5], [0.001, 0.001, 0.01, 0.01], 0.01),
    "hidden states": Rig(lambda: mass_spring(4.0, 0.5), 1, 0.7, 8.0, [0.002, math.nan], model="hidden"),
    "ExactEstimator": Rig(lambda: mass_spring(4.0, 0.3), 1, 0.7, 8.0, 0.01, model="exact"),
    "known plant": Rig(pendulum, 1, 1.0, 10.0, 0.002, model="known"),
}
PROTOCOL = (
    "A run starts at rest in a random pose and has one fault. The controller is `EnergyShaping`, `SwingUp`, `Planner`, "
    "or a `SafetyFilter` on a PD law with the true holding force. The arms are `sims.six_joint_arm` with positions "
    "alone: at 200 Hz with noise 1e-4, at 500 Hz with noise 2e-5, and at 1 kHz with 17-bit encoders. Each first learns "
    "from 6 s of `excitation`. The others run at 50 or 100 Hz: a free-form Duffing oscillator, the electromechanical "
    "plant, a pendulum without velocities, a two-link arm with a learned inertia, a spring with a hidden state, a "
    "spring under `ExactEstimator`, and a known pendulum. They first learn from 15 s of six sines, or 3 s for "
    "`ExactEstimator`."
)


@cache
def _taught(name: str) -> Any:
    rig, plant = RIGS[name], RIGS[name].plant()
    options: dict[str, Any] = {"period": rig.period, "jitter": 0.0, "noise": rig.noise, "resolution": rig.count}
    if rig.model == "known":
        return plant
    if name in ARMS:
        estimator: Any = rt.Estimator(plant.structure)
        simulate(plant, EnergyShaping(estimator, excitation(estimator, 6.0)), estimator, duration=6.0, **options)
        return estimator
    count, m = round((3.0 if rig.model == "exact" else 15.0) / rig.period), plant.structure.inputs
    U = np.column_stack([pushes(k, count + 2, rig.period, 0.2) for k in range(m)]) * rig.limit
    U *= 0.25 if m > 1 else 1.0
    run = simulate(
        plant, lambda x, t: U[round(t / rig.period)], x0=0 * plant.x0, duration=count * rig.period, **options
    )
    X, acted = run.measured, np.roll(run.u, 1, axis=0)
    if rig.model == "hidden":
        log = Log(X[:, :1], run.t, acted, np.zeros(len(X), dtype=int), ("y",), ("u",), ("",), ())
        estimator = rt.Estimator(hidden_structure(log, 2))
    elif rig.model == "exact":
        structure = rt.Structure([[0, 1], [-1, 0]], np.diag([0, 0.3]), [[0], [1]])
        estimator = rt.ExactEstimator(structure, rt.Hyper([3.0, 5.0], 20.0, rig.noise), window=300)
    else:
        estimator = rt.Estimator(plant.structure)
    estimator.observe_many(X, run.t, acted)
    return estimator


@dataclass
class Trace:
    """The true states, the commands as shares of their limits, and the statuses."""

    x: list[Array] = field(default_factory=list)
    load: list[Array] = field(default_factory=list)
    status: list[str] = field(default_factory=list)


class Loop:
    """A rig at rest in a random pose, at the start of an episode. `goal` gives the positions wanted and their rates."""

    def __init__(self, name: str, rng: np.random.Generator) -> None:
        self.rig = rig = RIGS[name]
        self.rng, self.plant = rng, rig.plant()
        self.model = _taught(name) if rig.model == "known" else copy.deepcopy(_taught(name))
        self.limit = np.broadcast_to(np.array(rig.limit, dtype=float), self.plant.structure.inputs)
        self.controller: Any = None
        self.trace = Trace()
        self.motor_signs: Array | float = 1.0
        self.push: Array | float = 0.0
        self.restart()

    def restart(self) -> None:
        """Put the plant in another pose, and start the clock again."""
        self.pose = self.rng.uniform(-1, 1, self.rig.positions) * self.rig.poses
        self.goal: Callable[[float], tuple[Array, Array]] = lambda t: (self.pose, 0 * self.pose)
        self.x, self.u, self.t = self._at(self.pose), 0 * self.limit, 0.0
        if self.rig.model != "known":
            self.model.new_episode()

    def control(self, name: str, barriers: Any = ()) -> None:
        """Close the loop with the controller of this name."""
        limits = -self.limit, self.limit
        if name in STEERING:
            self.controller = STEERING[name](self.model, self._target, limits, barriers)
        else:
            self.controller = SafetyFilter(self.model, barriers, limits)

    def run(self, seconds: float, sensor: Callable[[Array], Array] = lambda y: y) -> Trace:
        """Go on for so long. `sensor` changes the readings."""
        rig, model, trace = self.rig, self.model, Trace()
        for _ in range(max(round(seconds / rig.period), 1)):
            y = sensor(quantise(self.x + self.rng.normal(size=len(self.x)) * rig.noise, np.array(rig.count)))
            if rig.model != "known":
                model.observe(y, self.t, self.u)
                y = model.state.mean
            wanted = (self._own_law(y),) if isinstance(self.controller, SafetyFilter) else ()
            self.u = self.controller(y, self.t, *wanted)
            self.x = self.plant.step(self.x, self.motor_signs * self.u + self.push, rig.period)
            self.t += rig.period
            for log in trace, self.trace:
                log.x.append(self.x)
                log.load.append(np.abs(self.u) / self.limit)
                log.status.append(self.controller.last.status)
        return trace

    def _at(self, pose: Array) -> Array:
        """The plant's state at rest there. A third state is the current that holds it."""
        x = np.append(pose, np.zeros(self.plant.structure.states - len(pose)))
        for _ in range(5 * (len(x) == 3)):
            local = self.plant.linearize(x)
            x[2] -= local.mean[5] / local.jacobian[1, 2]
        return x

    def _target(self, t: float) -> Array:
        pose, rate = self.goal(t)
        if self.rig.model != "hidden":
            return self._at(pose) + np.pad(rate, (len(rate), len(self.x) - 2 * len(rate)))
        local = self.model.linearize(np.append(pose, 0.0))  # The hidden state is whichever gives that rate.
        drift, gains = local.mean[3:5], local.mean[5:]
        return np.append(pose, np.linalg.solve(np.c_[local.jacobian[:, 1], gains], np.append(rate, 0.0) - drift)[0])

    def _own_law(self, x: Array) -> Array:
        """What a user would write with no thought of faults: the true holding force and a PD law."""
        d, n, rate = self.rig.positions, len(x), min(_FELT, 0.06 / self.rig.period)
        if not np.isfinite(x).all():
            return np.full(len(self.limit), math.nan)
        (pose, speed), local = self.goal(self.t), self.plant.linearize(self._at(x[:d]))
        inverse = np.linalg.pinv(local.mean[1 + 2 * n :].reshape(n, -1))[:, -d:]
        speeds = self.model.linearize(x).mean[1 + n : 1 + n + d] if self.rig.model == "hidden" else x[d : 2 * d]
        pull = rate * (rate * (pose - x[:d]) + 2 * (speed - speeds)) * (n == 2 * d)
        return inverse @ (pull - local.mean[1 + n : 1 + 2 * n][-d:])
