"""Joints whose inertia is coupled and changes with the pose: cart-poles, rotary pendulums and arms."""

import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.basis import ANGULAR
from .._types import Array
from .definite import Definite
from .features import Coordinate, Factors, Features, Part, energy_parts
from .kind import Dynamics, Values
from .mechanical import UNIT, ZERO, Mechanical
from .parameter import Parameter
from .scales import Survey

MAX_JOINTS = 3
FLOOR = "_floor_"  # Numbered by axis: the pivot of M under which it is held up.
BASE = "_base"  # M[0, 0] at the anchor before the guard. It is 1, unless the guard holds it up there.
FLOOR_SHARE = 0.1  # Of the least pivot among the data. Real inertias seldom fall further where the plant has not been.

# By the number of joints: the terms and the joint degree of V's kernels, their length-scale, and the features kept.
_SIZES = {1: (21, 0, 0.35, 40), 2: (9, 4, 0.7, 56), 3: (7, 0, 0.9, 88)}
# The rarity of a term that a chain of rigid bodies has, of one that is at least rigid, and of any other.
_USUAL, _RIGID, _RARE = 0.15, 0.8, 1.5


class Mechanism(Mechanical):
    """H = ½ vᵀM(q)v + V(q), and with the momentum p = M v, dp/dt = ∂/∂q (½ vᵀM v) - ∇V - friction + B u.

    The learned functions are V, the entries of M's upper triangle row by row, and any friction curves. M[0, 0] is 1 at
    the anchor, since no data can tell a common factor of inertia and force.
    """

    inertia, linear = "learned", False
    _doubt = 0.02  # No evidence tunes this one, so it is as wide as real sensors need.

    def _hidden(self) -> dict[str, Parameter]:
        floors = {f"{FLOOR}{i}": Parameter(1e-100, std=0.0) for i in range(self.dof)}
        return super()._hidden() | floors | {BASE: Parameter(1.0, std=0.0)}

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

    def dynamics(
        self, x: np.ndarray, params: Values, readings: np.ndarray, u: np.ndarray, anchor: Array, matrices: Callable
    ) -> Dynamics:
        d, unit, speed = self.dof, self.each(UNIT, params), x[self.dof :] - self.each(ZERO, params)
        jets, curves = self.assemble(readings[:, : 1 + d]), self._curves(readings)
        jets[0, 0, 0] = jets[0, 0, 0] + params[BASE]
        inertia, losses = Definite(jets, self.each(FLOOR, params)), self.losses(speed, params, curves)
        momentum = speed.dot(inertia.matrix)  # (d, 1 + d)
        kinetic, potential, velocity = speed.dot(momentum) * 0.5, readings[0, : 1 + d], unit * speed
        force = unit * (kinetic[1:] - potential[1:]) - momentum[:, 1:].dot(velocity) - losses.dot(speed)
        drift, rate = (
            np.concatenate([velocity, inertia.solve(total)])
            for total in (force, force + self._gain_matrix(params).dot(u) if len(u) else force)
        )
        J, R, G = self._matrices(x, params, inertia, curves)
        gradient = np.concatenate([kinetic[1:] + potential[1:], momentum[:, 0]])
        shown = [*inertia.matrix[..., 0].flat, *losses.diagonal() * speed]
        return Dynamics(kinetic[0] + potential[0], gradient, drift, G, J - R, rate, shown)

    def check_options(self, anchors: Array, tuning: str) -> None:
        if tuning == "off":
            raise ValueError("A learned inertia is found by the tuning. Use tuning='inline' or 'background'.")
        if anchors[:, self.dof :].any():
            raise ValueError("With a learned inertia an anchor must be at rest. Give it velocities of 0.")

    @cached_property
    def features(self) -> Features:
        """Rigid bodies give products of 1, cos, sin, cos 2q and sin 2q of the angles and 1, q and q² of the lengths."""
        d, angles = self.dof, np.isin(np.arange(self.dof), self.angles)
        entries, degree, lengthscale, most = _SIZES[d]
        coordinates, general = energy_parts(angles, d > 2, (entries, degree))
        if d == 2 and angles.all():
            coordinates.append(Coordinate(0, 1, ANGULAR, 5))
        # An angle counts from 0, where users put a link upright or hanging, so that cos or sin alone will do.
        coordinates = [c._replace(lengthscale=lengthscale, centred=c.form != ANGULAR) for c in coordinates]
        links = {c[:2]: k for k, c in enumerate(coordinates) if c.minus >= 0 and c.form == ANGULAR}

        def products(joints: int, choices: Callable[[int], range]) -> list[Factors]:
            chosen = itertools.combinations(range(d), joints)
            return [list(zip(c, e, strict=True)) for c in chosen for e in itertools.product(*map(choices, c))]

        parts = []
        for term in (term for joints in range(1, d + 1) for term in products(joints, lambda _: range(1, 3))):
            # Gravity gives first harmonics, times a length at most once.
            usual = len(term) == 1 or all(angles[k] for k, _ in term)
            parts.append(Part(2.0 / len(term), [term], rarity=_USUAL if usual else _RIGID, reserve=usual))
        parts += [
            Part(0.3, [[(k, power)]], rarity=_RARE, reserve=False) for k in np.flatnonzero(~angles) for power in (3, 4)
        ]
        parts += [part._replace(rarity=_RARE) for part in general if part.kernel]

        single, double = products(1, lambda _: range(1, 5)), products(2, lambda k: range(1, 5 if angles[k] else 3))
        for function, (i, j) in enumerate(self.entries, start=1):
            if function > 1:
                parts.append(Part(0.5, [[(0, 0)]], function, mean=float(i == j), rarity=0.0 if i == j else _USUAL))
            if (i, j) in links:  # Between absolute angles.
                parts += [Part(0.5, [[(links[i, j], entry)]], function, rarity=_USUAL) for entry in (1, 2)]
            for term in single + double:
                # In a chain with relative angles, M[i, j] depends only on the joints after i.
                chain = all(k > i for k, _ in term)
                rigid = all(angles[k] or entry < 3 for k, entry in term)
                rarity = _USUAL if chain and rigid else _RARE if not rigid or len(term) > 1 else _RIGID + 0.4
                # Beyond the data a length's powers grow without bound, and so would the noise in their weights.
                size, bounded = 0.3 / len(term) * (1.0 if chain and rigid else 0.3), all(angles[k] for k, _ in term)
                parts.append(Part(size, [term], function, rarity=rarity, reserve=bounded))
        self._add_friction(coordinates, parts)
        return Features(d, coordinates, parts, most + 20 * d * (self.friction == "learned"))

    def origins(self, survey: Survey, anchor: Array) -> dict[int, Array]:
        # Far outside the data, a length's powers could make M[0, 0] anything, and so would fix no factor.
        within = anchor.clip(survey.centre - survey.spread, survey.centre + survey.spread)
        return super().origins(survey, anchor) | {1: np.where(np.isin(range(self.states), self.angles), anchor, within)}

    def levels(self, survey: Survey) -> Array:
        """Every joint is taken to hold a like share of the kinetic energy."""
        levels, speeds = np.zeros(self.features.functions), survey.spread[self.dof :]
        levels[self.assemble(np.arange(len(levels))).diagonal()[1:]] = (speeds[0] / speeds[1:]) ** 2
        return levels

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
    def groups(self) -> list[list[str]]:
        # Most gains and cross terms of damping are zero, and knowing which is what makes a short run enough.
        own = [name for name in self.parameters if name not in self.given and not name.startswith("_")]
        return super().groups + [[name] for name in own]
