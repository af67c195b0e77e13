"""Joints whose inertia is coupled and changes with the pose: cart-poles, rotary pendulums and arms."""

import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from rtmsphs._programs.derivatives import derivatives
from rtmsphs._types import Array

from .definite import Definite
from .features import Features
from .kind import Dynamics, Values
from .mechanical import UNIT, ZERO, Mechanical
from .parameter import Parameter
from .rigid import rigid_parts
from .scales import Survey

MAX_JOINTS = 3
FLOOR = "_floor_"  # Numbered by axis: the pivot of M under which it is held up.
BASE = "_base"  # M[0, 0] at the anchor before the guard. It is 1, unless the guard holds it up there.
# The regression finds a joint that is heavier than its first guess, and can miss one that is lighter.
_LIGHT = 0.1
_SPIN = 0.3  # The share of an angle's greatest speed that counts as the pace of its harmonics.
FLOOR_SHARE = 0.1  # Of the least pivot among the data. Real inertias seldom fall further where the plant has not been.


class Mechanism(Mechanical):
    """H = ½ vᵀM(q)v + V(q), and with the momentum p = M v, dp/dt = ∂/∂q (½ vᵀM v) - ∇V - friction + B u.

    The learned functions are V, the entries of M's upper triangle row by row, and any friction curves. M[0, 0] is 1 at
    the anchor, since no data can tell a common factor of inertia and force.
    """

    inertia, linear = "learned", False
    coupled = True
    noise_floor = 0.8  # With less, M would be fitted to the steps of the encoders.
    _sensor_error = 0.02  # No evidence tunes this one, so it is as wide as real sensors need.

    def _internal_parameters(self) -> dict[str, Parameter]:
        floors = {f"{FLOOR}{i}": Parameter(1e-100, std=0.0) for i in range(self.dof)}
        return super()._internal_parameters() | floors | {BASE: Parameter(1.0, std=0.0)}

    @property
    def filter_only(self) -> str:
        return "inertia='learned'"

    @property
    def entries(self) -> list[tuple[int, int]]:
        """Which entry of M each learned function after V is."""
        return list(itertools.combinations_with_replacement(range(self.dof), 2))

    def assemble(self, values: np.ndarray) -> np.ndarray:
        """The symmetric matrices (d, d, ...) whose entries are the learned functions' `values` (functions, ...)."""
        index = np.zeros((self.dof, self.dof), dtype=int)
        for function, (i, j) in enumerate(self.entries, start=1):
            index[i, j] = index[j, i] = function
        return values[index]

    def _matrices(
        self, x: Any, params: Values, inertia: Definite, curves: Iterable[Any] = ()
    ) -> tuple[np.ndarray, ...]:
        """In (q, v) the momentum's change with the pose, A = ∂p/∂q, adds a gyroscopic block to J."""
        d, unit, speed = self.dof, self.each(UNIT, params), x[self.dof :] - self.each(ZERO, params)
        J, R, G = (np.zeros((2 * d, columns), dtype=object) for columns in (2 * d, 2 * d, self.inputs))
        W, A = inertia.solve(np.eye(d, dtype=int)), speed.dot(inertia.matrix[..., 1:]) * unit
        J[:d, d:] = unit[:, None] * W
        J[d:, :d], J[d:, d:] = -J[:d, d:].T, W.dot(A.T - A).dot(W)
        R[d:, d:], G[d:] = W.dot(self.losses(speed, params, curves)).dot(W), inertia.solve(self._gain_matrix(params))
        return J, R, G

    def matrices(self, x: Any, params: Values, curves: Iterable[Any] = ()) -> tuple[np.ndarray, ...]:
        """J, R and G at unit inertia, which is all that is known before any sample."""
        jets = np.zeros((self.dof, self.dof, 1 + self.dof), dtype=object)
        jets[..., 0] = np.eye(self.dof)
        return self._matrices(x, params, Definite(jets, self.each(FLOOR, params)))

    def matrices_under(self, x: Array, params: Values, gradient: Callable[[Array], Array]) -> tuple[Array, ...]:
        d, zero = self.dof, self.each(ZERO, params).astype(float)

        def inertia(q: Array) -> Array:
            columns = np.array([gradient(np.concatenate([q, zero + v]))[d:] for v in np.eye(d)])
            return (columns + columns.T) / 2

        steps = np.diag(1e-4 * np.maximum(1.0, np.abs(x[:d])))
        slopes = [(inertia(x[:d] + step) - inertia(x[:d] - step)) / (2 * step.sum()) for step in steps]
        jets = np.stack([inertia(x[:d]), *slopes], axis=-1).astype(object)
        return tuple(m.astype(float) for m in self._matrices(x, params, Definite(jets, self.each(FLOOR, params))))

    def traced_matrices(self, x: np.ndarray, params: Values, gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        positions, velocities = x[: self.dof], x[self.dof :]
        inertia = derivatives(gradient[self.dof :], velocities)
        jets = np.concatenate([inertia[..., None], derivatives(inertia, positions)], axis=-1)
        return self._matrices(x, params, Definite(jets, self.each(FLOOR, params)))

    def dynamics(
        self,
        x: np.ndarray,
        params: Values,
        readings: np.ndarray,
        u: np.ndarray,
        anchor: Array,
        matrices: Callable,
        outside: Any = 0.0,
    ) -> Dynamics:
        d, unit, speed = self.dof, self.each(UNIT, params), x[self.dof :] - self.each(ZERO, params)
        jets, curves = self.assemble(readings[:, : 1 + d]), self._curves(readings)
        jets[0, 0, 0] = jets[0, 0, 0] + params[BASE]
        inertia, losses = Definite(jets, self.each(FLOOR, params)), self.losses(speed, params, curves)
        momentum = speed.dot(inertia.matrix)  # (d, 1 + d)
        kinetic, potential, velocity = speed.dot(momentum) * 0.5, readings[0, : 1 + d], unit * speed
        force = unit * (kinetic[1:] - potential[1:]) - momentum[:, 1:].dot(velocity) - losses.dot(speed) + outside
        drift, rate = (
            np.concatenate([velocity, inertia.solve(total)])
            for total in (force, force + self._gain_matrix(params).dot(u) if len(u) else force)
        )
        J, R, G = self._matrices(x, params, inertia, curves)
        gradient = np.concatenate([kinetic[1:] + potential[1:], momentum[:, 0]])
        shown = [*inertia.matrix[..., 0].flat, *losses.diagonal() * speed]
        return Dynamics(kinetic[0] + potential[0], gradient, drift, G, J - R, rate, shown)

    def check_options(self, anchors: Array, tuning: str, has_hyper: bool) -> None:
        if tuning == "off":
            raise ValueError("A learned inertia is found by the tuning. Use tuning='inline' or 'background'.")
        if anchors[:, self.dof :].any():
            raise ValueError("With a learned inertia an anchor must be at rest. Give it velocities of 0.")

    @cached_property
    def features(self) -> Features:
        coordinates, parts, most = rigid_parts(np.isin(np.arange(self.dof), self.angles), self.entries)
        self._add_friction(coordinates, parts)
        return Features(self.dof, coordinates, parts, most + 20 * self.dof * (self.friction == "learned"))

    def origins(self, survey: Survey, anchor: Array) -> dict[int, Array]:
        # Far outside the data, a length's powers could make M[0, 0] anything, and so would fix no factor.
        within = anchor.clip(survey.centre - survey.spread, survey.centre + survey.spread)
        return super().origins(survey, anchor) | {1: np.where(np.isin(range(self.states), self.angles), anchor, within)}

    def levels(self, survey: Survey) -> Array:
        """Each joint holds a share of the first one's kinetic energy, but no angle outweighs one before it."""
        d, unit, turning = self.dof, np.abs(survey.calibration[0]), list(self.angles)
        levels, speeds = np.zeros(self.features.functions), survey.spread[d:].copy()
        speeds[turning] = np.maximum.accumulate((speeds * unit)[turning]) / unit[turning]
        levels[self.assemble(np.arange(len(levels))).diagonal()[1:]] = _LIGHT * (speeds[0] / speeds[1:]) ** 2
        return levels

    def pace(self, survey: Survey) -> float:
        """The fastest rate at which the equations change: the plant's own, or that of a joint that spins."""
        unit, zero = survey.calibration
        speeds = np.abs(unit) * (np.abs(survey.centre[self.dof :] - zero) + survey.spread[self.dof :])
        return max(survey.frequency, _SPIN * np.max(speeds[list(self.angles)], initial=0.0))

    def usual_inertia(self, levels: Array, base: float = 1.0) -> Array:
        """M where the learned functions have these values (functions, ...), as (..., d, d)."""
        matrix = np.moveaxis(self.assemble(levels), (0, 1), (-2, -1))
        matrix[..., 0, 0] += base
        return matrix

    def first_values(self, survey: Survey, levels: Array) -> dict[str, float]:
        floors = FLOOR_SHARE * self.usual_inertia(levels).diagonal()
        return super().first_values(survey, levels) | {f"{FLOOR}{i}": floor for i, floor in enumerate(floors)}

    def sizes(self, survey: Survey, values: Values, levels: Array) -> list[float]:
        masses = self.usual_inertia(levels).diagonal()
        curves = list(masses * survey.rate[self.dof :]) if self.friction == "learned" else []
        return [np.sqrt(masses[i] * masses[j]) for i, j in self.entries] + curves

    @property
    def unsized(self) -> list[str]:
        # The regression also narrows these. Knowing which gains and dampings are zero makes a short run enough.
        return [name for name in super().unsized if name not in self.given]
