"""A seven-joint arm in MuJoCo, with masses, motors and friction that vary from seed to seed."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array

PERIOD, NOISE = 0.001, 0.02
COUNT = 2 * np.pi / 2**20  # Of an encoder
_SUBSTEPS = 2
# Each joint's offset, axis, range, top speed and effort, then its link's mass and centre.
_JOINTS = [
    ((0, 0, 0.16), (0, 0, 1), 2.9, 2.0, 180, 4.0, (0, -0.03, 0.12)),
    ((0, 0, 0.2), (0, 1, 0), 2.0, 2.0, 180, 4.0, (0, 0.04, 0.06)),
    ((0, 0, 0.2), (0, 0, 1), 2.9, 2.2, 110, 3.0, (0.02, 0.03, 0.13)),
    ((0.05, 0, 0.21), (0, -1, 0), 2.0, 2.2, 110, 2.7, (-0.02, -0.03, 0.07)),
    ((-0.05, 0, 0.19), (0, 0, 1), 2.9, 2.5, 60, 1.7, (0, 0.02, 0.08)),
    ((0, 0, 0.21), (0, 1, 0), 2.0, 3.0, 40, 1.8, (0, 0, 0.01)),
    ((0.03, 0, 0.08), (0, 0, 1), 2.9, 3.0, 40, 0.6, (0.01, 0, 0.04)),
]
_MOTORS = np.array([0.5, 0.5, 0.25, 0.25, 0.1, 0.06, 0.06])  # Their inertias, to which friction is in proportion
EFFORTS = np.array([joint[4] for joint in _JOINTS], dtype=float)


def urdf(rng: np.random.Generator | None = None) -> str:
    """The arm's file. It has inertials only if there is a generator to vary them with."""
    parts = ['<robot name="seven"><link name="link0"/>']
    for j, (offset, axis, reach, speed, effort, mass, centre) in enumerate(_JOINTS, start=1):
        inertial = ""
        if rng:
            weight = mass * rng.uniform(0.7, 1.3)
            xx, yy, zz = weight * np.array([0.006, 0.006, 0.003]) * rng.uniform(0.85, 1.15, 3)
            inertial = (
                f'<inertial><origin xyz="{_words(rng.normal(centre, 0.01))}" rpy="{_words(rng.normal(0, 0.2, 3))}"/>'
                f'<mass value="{weight}"/><inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/>'
                "</inertial>"
            )
        parts.append(
            f'<link name="link{j}">{inertial}</link><joint name="joint{j}" type="revolute"><parent link="link{j - 1}"/>'
            f'<child link="link{j}"/><origin xyz="{_words(offset)}"/><axis xyz="{_words(axis)}"/>'
            f'<limit lower="{-reach}" upper="{reach}" velocity="{speed}" effort="{effort}"/></joint>'
        )
    return "\n".join([*parts, "</robot>"])


def structure() -> rt.Structure:
    """What a learner is told: the kinematics and the limits."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "seven.urdf")).write_text(urdf())
        return rt.Structure.from_urdf(path)


class MujocoArm:
    """It reads its encoders, and its torques with white noise. `push` is an outside torque on each joint."""

    def __init__(self, seed: int) -> None:
        self._mujoco, self.rng = require("mujoco", "bench"), np.random.default_rng(seed)
        self.model = model = self._mujoco.MjModel.from_xml_string(urdf(self.rng))
        model.opt.timestep, model.opt.integrator = PERIOD / _SUBSTEPS, self._mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        sizes = _MOTORS * self.rng.uniform(0.7, 1.3, (3, len(_MOTORS))) * [[1.0], [4.0], [3.0]]
        model.dof_armature, model.dof_damping, model.dof_frictionloss = sizes
        self.data, self._spare = self._mujoco.MjData(model), self._mujoco.MjData(model)
        self._mujoco.mj_setConst(model, self._spare)
        self.push, self.noise, self.u = np.zeros((3, len(_MOTORS)))

    def read(self) -> tuple[Array, float, Array]:
        """The arguments of `observe`."""
        return COUNT * np.rint(self.data.qpos / COUNT), float(self.data.time), self.rng.normal(self.u, self.noise)

    def step(self, u: Array) -> None:
        """Hold these torques for a period."""
        self.u, self.data.qfrc_applied = u, u + self.push
        self._mujoco.mj_step(self.model, self.data, _SUBSTEPS)

    def torques(self, motion: Callable[[Array], Array], t: Array) -> tuple[Array, Array, Array, Array]:
        """q, v, a and the torques of MuJoCo's inverse dynamics, along a target at these times."""
        (q, v), a = np.hsplit(motion(t), 2), np.hsplit(motion(t + 1e-5) - motion(t - 1e-5), 2)[1] / 2e-5
        torques, spare = [], self._spare
        for spare.qpos, spare.qvel, spare.qacc in zip(q, v, a, strict=True):
            self._mujoco.mj_inverse(self.model, spare)
            torques.append(spare.qfrc_inverse.copy())
        return q, v, a, np.array(torques)

    def carry(self, mass: float, point: Array) -> None:
        """Add a point mass to the last link."""
        body, turn = self.model.body(len(_JOINTS)), np.zeros(9)
        self._mujoco.mju_quat2Mat(turn, body.iquat)
        own, way = body.mass.item(), point - body.ipos
        tensor = turn.reshape(3, 3) * body.inertia @ turn.reshape(3, 3).T
        moments, axes = np.linalg.eigh(
            tensor + own * mass / (own + mass) * (way @ way * np.eye(3) - np.outer(way, way))
        )
        self._mujoco.mju_mat2Quat(body.iquat, (axes * np.linalg.det(axes)).ravel())
        body.inertia, body.ipos, body.mass = moments, body.ipos + way * mass / (own + mass), own + mass
        self._mujoco.mj_setConst(self.model, self._spare)


def sines(rng: np.random.Generator) -> Callable[[Array], Array]:
    """A test motion over most of each joint's range, at up to about half of its top speed."""
    ranges, speeds = np.array([joint[2:4] for joint in _JOINTS]).T
    sizes, rates = np.outer([0.6, 0.1], ranges), np.outer([0.5, 3.0], speeds / ranges) * rng.uniform(0.7, 1.3, (2, 7))
    phases = rng.uniform(0, 2 * np.pi, sizes.shape)

    def motion(t: Array) -> Array:
        angles = t[:, None, None] * rates + phases
        return np.hstack([(sizes * np.sin(angles)).sum(axis=1), (sizes * rates * np.cos(angles)).sum(axis=1)])

    return motion


def _words(values: tuple[float, ...] | Array) -> str:
    return " ".join(map(str, values))
