"""A simulated robot arm of six joints."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Gaussian, Structure
from rtmsphs._learners.arm.frozen import FrozenArm
from rtmsphs._learners.arm.weights import Weights
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds.arm import COULOMB, DAMPING, ROTOR, Arm
from rtmsphs._plants.model import one_or_many
from rtmsphs._plants.structure import kind_of
from rtmsphs._plants.urdf import inertia
from rtmsphs._types import Array

NAME = "six-joint-arm"
# Each link as a solid ellipsoid: its mass, its centre and its half-axes.
_LINKS = {
    "turret": (4.0, (0.0, 0.02, 0.08), (0.08, 0.09, 0.1)),
    "upper_arm": (5.5, (0.0, 0.01, 0.18), (0.07, 0.06, 0.27)),
    "forearm": (2.6, (0.015, 0.0, 0.06), (0.06, 0.06, 0.13)),
    "wrist": (1.5, (0.0, 0.01, 0.12), (0.045, 0.045, 0.15)),
    "hand": (0.8, (0.0, 0.005, 0.03), (0.04, 0.04, 0.07)),
    "flange": (0.4, (0.005, 0.0, 0.03), (0.05, 0.035, 0.03)),
}
_MOTORS = {
    ROTOR: (0.4, 0.6, 0.25, 0.06, 0.06, 0.04),
    DAMPING: (2.0, 2.5, 1.2, 0.4, 0.4, 0.25),
    COULOMB: (1.5, 2.0, 1.0, 0.3, 0.3, 0.2),
}
_STEP = 0.002  # Seconds in a step of the integrator
_PAYLOAD_RADIUS = 0.04


class SimulatedArm(FrozenArm):
    """The true arm, with geared motors and their friction. `urdf` is the path of its file, which has no inertials."""

    def __init__(self) -> None:
        self.name, self.urdf = NAME, Path(__file__).with_name("six_joint_arm.urdf")
        structure = Structure.from_urdf(self.urdf, tool="tool")
        kind = kind_of(structure)
        assert isinstance(kind, Arm)
        self._kind = kind
        weights = np.zeros(kind.size)
        for name, (mass, centre, axes) in _LINKS.items():
            solid, link = inertia.from_pseudo(mass * np.diag([*np.square(axes) / 5, 1.0])), kind.tree.links[name]
            weights[kind.body(link.body)] = inertia.moved(solid, link.placement @ inertia.at(np.array(centre)))
        for form, values in _MOTORS.items():
            weights[kind.each(form)] = values
        self.x0, self.limits = np.zeros(kind.states), kind.tree.limits("effort")
        known = Weights.anchored(kind, weights, np.zeros((kind.size,) * 2), self.x0, 0.0)
        super().__init__(structure, known, None, Actuation())

    def carry(self, mass: float, centre: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        """From now on, hold a payload with this centre in the tool's frame."""
        kind, place = self._kind, checks.numbers("centre", centre)
        if not 0 <= mass < math.inf or place.shape != (3,):
            raise ValueError(
                f"A payload of {mass} kg at {centre!r} is not usable. Give a mass of 0 or more, at (x, y, z)."
            )
        placement = kind.tree.links[kind.tool].placement @ inertia.at(place)
        self._mean[kind.payload] = inertia.moved(inertia.ball(mass, _PAYLOAD_RADIUS), placement)

    def torque(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Gaussian:
        """The true torques, at one state or many."""
        motions, single = checks.per_joint(self.structure, q=q, v=v, a=a)
        return one_or_many(self.weights.torques(motions), single)

    def step(self, x: ArrayLike, u: ArrayLike | None, dt: float) -> Array:
        """The state `dt` after x, with the torques u held."""
        if not 0 <= dt < math.inf:
            raise ValueError(f"dt = {dt} is not usable. Give a finite step of 0 or more.")
        count = max(math.ceil(dt / _STEP - 1e-9), 1)
        return self.roll_out(x, np.full(count, dt / count), np.tile(self._input(u), (count, 1)))[0][-1]

    def __repr__(self) -> str:
        return "six_joint_arm()"


def six_joint_arm() -> SimulatedArm:
    """A robot arm of 15 kg that reaches 0.9 m. Its `structure` is that of its `urdf`, and its `limits` the motors'."""
    return SimulatedArm()
