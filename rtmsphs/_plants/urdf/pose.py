"""The dynamics of a tree at one pose, for numbers or symbols, in the spatial vectors of Featherstone (2008).

A motion is [angular, linear] and a force [moment, force], each (2, 3) in a body's own frame. `links` (bodies, 10) holds
the inertial parameters. A result that is called a regressor is the slope to them, as (..., bodies, 10).
"""

from typing import Any

import numpy as np

from rtmsphs._types import Array

from .inertia import COUNT, UPPER, symmetric
from .tree import BASE, Tree


def zeros(*shape: int) -> np.ndarray:
    """An array that can hold symbols."""
    return np.full(shape, 0.0, dtype=object)


class Pose:
    """The tree at the positions q, under this gravity in the base's frame."""

    def __init__(self, tree: Tree, gravity: Array, q: np.ndarray) -> None:
        self._tree, self._count, self._axes = tree, len(q), zeros(len(q), 2, 3)
        self._turns, self._offsets = [], []
        for i, body in enumerate(tree.bodies):
            turn, offset = body.placement[:3, :3].astype(object), body.placement[:3, 3].astype(object)
            self._axes[i, int(body.slides), 2] = 1.0
            self._offsets.append(offset + turn[:, 2] * q[i] if body.slides else offset)
            self._turns.append((turn, None if body.slides else (np.cos(q[i]), np.sin(q[i]))))
        # Gravity acts as an upward acceleration of the base would. Entry BASE is the base's.
        self._lifts, self._heights = zeros(len(q) + 1, 2, 3), zeros(len(q) + 1)
        self._lifts[BASE, 1] = -gravity
        for i in tree.order:
            parent = tree.bodies[i].parent
            self._lifts[i] = self._down(i, self._lifts[parent])
            self._heights[i] = self._heights[parent] + self._lifts[parent, 1].dot(self._offsets[i])

    def torques(self, links: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The inverse dynamics, by the recursive Newton-Euler algorithm."""
        forces = [
            _momentum(link, acceleration) + _cross_force(velocity, _momentum(link, velocity))
            for link, velocity, acceleration in zip(links, *self._motions(v, a), strict=False)
        ]
        return (self._axes * self._carried(forces)).sum(axis=(1, 2))

    def momenta(self, links: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kinetic energy's slopes to v, which are M v, and to q."""
        velocities = self._motions(v, zeros(len(v)))[0]
        carried = self._carried(list(map(_momentum, links, velocities)))
        turning = np.array(list(map(_cross_motion, velocities, self._axes)))
        return (self._axes * carried).sum(axis=(1, 2)), (turning * carried).sum(axis=(1, 2))

    def inertia(self, links: np.ndarray) -> np.ndarray:
        """M."""
        matrix = np.array([self.momenta(links, v)[0] for v in np.eye(self._count).astype(object)])
        for k, j in enumerate(self._tree.order):  # A body's own column is the shorter way to an entry.
            matrix[self._tree.order[:k], j] = matrix[j, self._tree.order[:k]]
        return matrix

    def potential_regressor(self) -> np.ndarray:
        """That of the energy in gravity."""
        result = zeros(self._count, COUNT)
        result[:, 0], result[:, 1:4] = self._heights[:BASE], self._lifts[:BASE, 1]
        return result

    def torque_regressor(self, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """That of `torques`."""
        result, (velocities, accelerations) = zeros(self._count, self._count, COUNT), self._motions(v, a)
        for body, axes in enumerate(self._spread(self._axes)):
            for joint, axis in axes.items():
                turning = _product(_cross_motion(velocities[body], axis), velocities[body])
                result[joint, body] = _product(axis, accelerations[body]) - turning
        return result

    def energy_regressors(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of H, of its slopes to q and to v as (2, d, ...), and of M."""
        d, velocities = self._count, self._motions(v, zeros(len(v)))[0]
        energy, slopes, matrix = self.potential_regressor(), zeros(2, d, d, COUNT), zeros(d, d, d, COUNT)
        turning = self._spread(np.array(list(map(_cross_motion, velocities, self._axes))))
        for body, axes in enumerate(self._spread(self._axes)):
            for i, axis in axes.items():
                slopes[0, i, body] = _product(turning[body][i], velocities[body]) + _product(axis, self._lifts[body])
                slopes[1, i, body] = _product(axis, velocities[body])
                for j in self._tree.chain(i):
                    matrix[i, j, body] = matrix[j, i, body] = _product(axis, axes[j])
            energy[body] += _product(velocities[body], velocities[body]) * 0.5
        return energy, slopes, matrix

    def _motions(self, v: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each body's velocity and acceleration, the latter with gravity's."""
        velocities, accelerations = zeros(self._count + 1, 2, 3), self._lifts.copy()
        for i in self._tree.order:
            parent, own = self._tree.bodies[i].parent, self._axes[i] * v[i]
            velocities[i] = self._down(i, velocities[parent]) + own
            passed = self._down(i, accelerations[parent])
            accelerations[i] = passed + self._axes[i] * a[i] + _cross_motion(velocities[i], own)
        return velocities[:BASE], accelerations[:BASE]

    def _spread(self, motions: np.ndarray) -> list[dict[int, np.ndarray]]:
        """For each body, the motions of the joints that carry it, in its frame."""
        spread: list[dict[int, np.ndarray]] = [{} for _ in range(self._count + 1)]
        for i in self._tree.order:
            spread[i] = {j: self._down(i, motion) for j, motion in spread[self._tree.bodies[i].parent].items()}
            spread[i][i] = motions[i]
        return spread[:BASE]

    def _carried(self, forces: list[np.ndarray]) -> np.ndarray:
        """Each body's force with those of all that it carries."""
        for i in reversed(self._tree.order):
            if (parent := self._tree.bodies[i].parent) != BASE:
                forces[parent] = forces[parent] + self._up(i, forces[i])
        return np.array(forces)

    def _down(self, i: int, motion: np.ndarray) -> np.ndarray:
        """A motion of the parent's frame in body i's."""
        turn, phase = self._turns[i]
        return _spun(np.array([motion[0], motion[1] + _cross(motion[0], self._offsets[i])]).dot(turn), phase, False)

    def _up(self, i: int, force: np.ndarray) -> np.ndarray:
        """A force on body i in its parent's frame."""
        turn, phase = self._turns[i]
        moment, push = _spun(force, phase, True).dot(turn.T)
        return np.array([moment + _cross(self._offsets[i], push), push])


def _spun(vectors: np.ndarray, phase: tuple[Any, Any] | None, forwards: bool) -> np.ndarray:
    """Turned about z by the angle with this cosine and sine, or back by it."""
    if phase is None:
        return vectors
    (x, y, z), (c, s) = vectors.T, phase
    return np.array([x * c - y * s, y * c + x * s, z] if forwards else [x * c + y * s, y * c - x * s, z]).T


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]], dtype=object)


def _cross_motion(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([_cross(a[0], b[0]), _cross(a[0], b[1]) + _cross(a[1], b[0])])


def _cross_force(motion: np.ndarray, force: np.ndarray) -> np.ndarray:
    return np.array([_cross(motion[0], force[0]) + _cross(motion[1], force[1]), _cross(motion[0], force[1])])


def _momentum(link: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """I times a motion."""
    spin, speed = motion
    return np.array(
        [symmetric(link[4:]).dot(spin) + _cross(link[1:4], speed), speed * link[0] + _cross(spin, link[1:4])]
    )


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The regressor of aᵀI b, for two motions."""
    spins = [a[0, i] * b[0, j] + (0.0 if i == j else a[0, j] * b[0, i]) for i, j in zip(*UPPER, strict=True)]
    return np.array([a[1].dot(b[1]), *(_cross(a[1], b[0]) + _cross(b[1], a[0])), *spins], dtype=object)
