"""Mechanisms whose truth comes from MuJoCo. The state is (q, v), in relative angles that are 0 when hanging."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.sims._tasks import ENCODER_NOISE, NOISE

PERIOD = 0.01
LONGEST_STEP = 0.0025  # Runge-Kutta's error is then far below the sensors' noise, even on the rotary pendulum.


class Rig:
    """A MuJoCo model with a motor on each of the first joints.

    `limits` holds each input's largest size, and `strength` the size of each of the five sines of `sines`. `top` is
    the upright state, and `swinging` lists the angles that must be there for the mechanism to count as up.
    """

    def __init__(
        self, bodies: str, limits: Sequence[float], strength: Sequence[float], top: Sequence[float], swinging: list[int]
    ) -> None:
        self._mujoco = mujoco = require("mujoco", "bench")
        motors = "".join(f'<motor joint="q{i}"/>' for i in range(len(limits)))
        self._model = mujoco.MjModel.from_xml_string(
            '<mujoco><option integrator="RK4"><flag constraint="disable"/></option>'
            f"<worldbody>{bodies}</worldbody><actuator>{motors}</actuator></mujoco>"
        )
        self._data = mujoco.MjData(self._model)
        self.dof, self.inputs = int(self._model.nv), len(limits)
        self.angles = [i for i in range(self.dof) if self._model.jnt_type[i] == int(mujoco.mjtJoint.mjJNT_HINGE)]
        self.limits, self.strength, self.swinging = np.array(limits, float), np.array(strength, float), swinging
        self.x0, self.top = np.zeros(2 * self.dof), np.append(top, np.zeros(self.dof))

    def unknown(self, **options: Any) -> rt.Structure:
        """All that a learner is told."""
        return rt.Structure.mechanical(self.dof, self.inputs, angles=self.angles, inertia="learned", **options)

    def noise(self, encoders_only: bool = False) -> Array:
        """The sensors' standard deviations, with NaN for a state that is not measured."""
        return np.repeat([ENCODER_NOISE, math.nan if encoders_only else NOISE], self.dof)

    def constrain(self, stiction: ArrayLike, stop: float) -> None:
        """Let each joint stick until its force exceeds `stiction`, and give the first hard stops at ±`stop`."""
        model = self._model
        model.opt.disableflags &= ~int(self._mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        model.dof_frictionloss, model.jnt_limited[0], model.jnt_range[0] = stiction, True, (-stop, stop)
        # MuJoCo's constraints are soft. These are as hard as its step allows, or a stuck joint would creep.
        model.dof_solimp[:, :2], model.dof_solref[:, 0] = 0.9999, 2 * LONGEST_STEP
        model.jnt_solref[0, 0] = 2 * LONGEST_STEP

    def step(self, x: ArrayLike, u: ArrayLike, dt: float, force: ArrayLike = 0.0) -> Array:
        """The state `dt` after x, with the input u and an outside `force` on each joint held."""
        self._set(x, u, force)
        if count := math.ceil(dt / LONGEST_STEP - 1e-9):
            self._model.opt.timestep = dt / count
            self._mujoco.mj_step(self._model, self._data, count)
        return np.concatenate([self._data.qpos, self._data.qvel])

    def acceleration(self, x: ArrayLike, u: ArrayLike = 0.0) -> Array:
        """dv/dt at one state."""
        self._set(x, u)
        self._mujoco.mj_forward(self._model, self._data)
        return np.array(self._data.qacc)

    def inertia(self, q: ArrayLike) -> Array:
        """M(q), in SI units."""
        self.acceleration(np.append(q, np.zeros(self.dof)))
        M = np.empty((self.dof, self.dof))
        for row, unit in zip(M, np.eye(self.dof), strict=True):
            self._mujoco.mj_mulM(self._model, self._data, row, unit)
        return M

    def sines(self, seed: int, duration: float = 20.0) -> tuple[Array, Array, Array]:
        """The true X, t and U of a run from rest under five sines an input. U[k] is held from t[k - 1] to t[k]."""
        rng, t = np.random.default_rng(seed), PERIOD * np.arange(round(duration / PERIOD))
        # One sine in each fifth of the band, so that every seed comes near the plant's own swing.
        rates = 0.5 + 1.5 * (np.arange(5) + rng.random((self.inputs, 5)))
        U = self.strength * np.sin(t[:, None, None] * rates + rng.uniform(0, math.tau, rates.shape)).sum(axis=2)
        X = np.tile(self.x0, (len(t), 1))
        for k in range(1, len(t)):
            X[k] = self.step(X[k - 1], U[k], PERIOD)
        return X, t, U

    def _set(self, x: ArrayLike, u: ArrayLike, force: ArrayLike = 0.0) -> None:
        self._data.qpos, self._data.qvel = np.reshape(x, (2, self.dof))
        self._data.ctrl, self._data.qfrc_applied = u, force


def _body(joint: int, kind: str, damping: float, inertial: str, child: str = "", at: str = "0 0 0") -> str:
    return f'<body pos="{at}"><joint name="q{joint}" {kind} damping="{damping}"/><inertial {inertial}/>{child}</body>'


def _rod(mass: float, length: float, along: Sequence[float] = (0, 0, -1), tip: float = 0.0) -> str:
    """A thin uniform rod from its joint, with the point mass `tip` at its end."""
    shift = length / 2 * tip / (mass + tip)
    moment = mass * length**2 / 12 + mass * shift**2 + tip * (length / 2 - shift) ** 2
    middle = " ".join(str((length / 2 + shift) * a) for a in along)
    moments = " ".join(str(moment * (1e-9 if a else 1.0)) for a in along)
    return f'pos="{middle}" mass="{mass + tip}" diaginertia="{moments}"'


_SWING, _TURN = 'axis="0 -1 0"', 'axis="0 0 1"'


def cart_pole(
    cart: float = 0.5,
    pole: float = 0.5,
    length: float = 0.5,
    friction: float = 0.1,
    limit: float = 10.0,
    hinge: float = 0.0,
    tip: float = 0.0,
) -> Rig:
    """A uniform rod on a cart, with the damping `hinge` between them. The default dimensions are MC-PILCO's."""
    rod = _body(1, _SWING, hinge, _rod(pole, length, tip=tip))
    bodies = _body(0, 'type="slide" axis="1 0 0"', friction, f'pos="0 0 0" mass="{cart}" diaginertia="1 1 1"', rod)
    return Rig(bodies, [limit], [0.2 * limit], [0, math.pi], [1])


def two_link_arm(
    masses: Sequence[float] = (0.6, 0.4),
    lengths: Sequence[float] = (0.3, 0.3),
    damping: Sequence[float] = (0.02, 0.005),
    limits: Sequence[float] = (1.5, 0.4),
    level: bool = False,
    tip: float = 0.0,
) -> Rig:
    """Two uniform rods in a vertical plane, or a level one. With one limit, only the shoulder is driven."""
    axis, along = (_TURN, (1, 0, 0)) if level else (_SWING, (0, 0, -1))
    elbow = " ".join(str(lengths[0] * a) for a in along)
    forearm = _body(1, axis, damping[1], _rod(masses[1], lengths[1], along, tip), at=elbow)
    bodies = _body(0, axis, damping[0], _rod(masses[0], lengths[0], along), forearm)
    return Rig(
        bodies, limits, [share * limit for share, limit in zip((0.2, 0.12), limits, strict=False)], [math.pi, 0], [0, 1]
    )


def rotary_pendulum(
    masses: Sequence[float] = (0.095, 0.024),
    lengths: Sequence[float] = (0.085, 0.129),
    damping: Sequence[float] = (5e-4, 2e-5),
    limit: float = 0.02,
    tip: float = 0.0,
) -> Rig:
    """A level arm that turns about the vertical, with a pendulum that swings about the arm. Both are uniform rods."""
    rod = _body(1, 'axis="1 0 0"', damping[1], _rod(masses[1], lengths[1], tip=tip), at=f"{lengths[0]} 0 0")
    bodies = _body(0, _TURN, damping[0], _rod(masses[0], lengths[0], (1, 0, 0)), rod)
    return Rig(bodies, [limit], [0.4 * limit], [0, math.pi], [1])


def spatial_arm() -> Rig:
    """A turntable that carries a two-link arm, with all three joints driven."""
    forearm = _body(2, _SWING, 0.01, _rod(0.4, 0.3), at="0 0 -0.3")
    arm = _body(1, _SWING, 0.04, _rod(0.6, 0.3), forearm)
    bodies = _body(0, _TURN, 0.04, 'pos="0 0 0" mass="1" diaginertia="0.02 0.02 0.02"', arm)
    return Rig(bodies, [0.6, 1.5, 0.4], [0.1, 0.3, 0.05], [0, math.pi, 0], [1, 2])


RIGS: dict[str, Callable[[], Rig]] = {
    "cart-pole": cart_pole,
    "two-link-arm": two_link_arm,
    "shoulder-driven-arm": lambda: two_link_arm(limits=[1.5]),
    "rotary-pendulum": rotary_pendulum,
    "spatial-arm": spatial_arm,
}
