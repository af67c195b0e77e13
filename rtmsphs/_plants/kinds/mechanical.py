"""Positions and velocities with friction, in an unknown potential. Here the inertias are constant and uncoupled."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from rtmsphs._kernels.basis import POWERS, STRAIGHT, WARPED
from rtmsphs._types import Array

from .features import Coordinate, Features, Part, energy_parts
from .kind import Dynamics, Kind, Values
from .parameter import Parameter
from .scales import Survey

FRICTIONS = "viscous", "coulomb", "learned"

# Constants that `Estimator` takes from the data and users never see. The last three are numbered by axis.
SLIP = "_slip"  # The speed over which dry friction changes sign.
BREADTH = "_breadth_"  # With a learned friction, the logarithm of each axis's own such speed over that one.
SKEW = "_skew_"  # And the share by which its dry friction is larger forwards, and smaller backwards.
# A velocity sensor's calibration: dq/dt = unit · (v - zero), and the sensor reads v - lag · dv/dt.
UNIT, ZERO, LAG = CALIBRATION = "_unit_", "_zero_", "_lag_"

_SLIP = 0.02  # Dry friction changes sign over this share of the velocity's spread.
_REVERSAL = {BREADTH: 0.5, SKEW: 0.02}  # Their prior deviations.
_WIDEST = 1.5  # The largest BREADTH. Narrower than that, a reversal falls between two samples and is stiff.
_CURVE = 17, 0.3  # The terms of a friction curve's kernel, and the shortest length-scale that so many resolve.
# The sizes of a curve's parts, as shares of the axis's acceleration. They are small so that the friction stays dry and
# viscous until the data ask for more. First the powers of v, for one-sided damping, drag and one-sided drag.
_POWERS = {1: 0.01, 2: 0.01, 3: 0.003}
# Then the kernel's even and odd halves. The odd one can mimic a tilt of V, so it is the smaller.
_HALVES = 0.005, 0.002
_ROUGHEST = 0.05  # A larger kernel would fit a rig's vibration, in place of process noise.


class Mechanical(Kind):
    """dq/dt = v and dv/dt = -W (∇V(q) + D v + (C + g(v)) sign(v)) + B u, with H = ½ vᵀW⁻¹v + V(q).

    The inverse inertias W are diagonal with W[0] = 1, since no data can tell a common factor of inertia and force.
    The learned functions are V, then for a learned friction each axis's curve g, with g(0) = 0.
    """

    inertia = "constant"
    energy_name = "V"
    tail = 0.25
    _sensor_error = 0.003  # The likely relative error of a velocity sensor's unit and zero, and its lag in radians.

    def __init__(
        self, dof: int, inputs: int, friction: str, angles: tuple[int, ...], given: Mapping[str, float | Parameter]
    ) -> None:
        self.dof, self.friction = dof, friction
        axes = range(dof)
        self.damping = [[_name("damping", dof == 1, *sorted((i, j))) for j in axes] for i in axes]
        self.dry = [_name("coulomb", dof == 1, i) for i in axes if friction != "viscous"]
        self.gains = [[_name("gain", dof == inputs == 1, i, k) for k in range(inputs)] for i in axes]
        self._mobility = [f"inverse_inertia_{i}" for i in axes[1:] if self.inertia == "constant"]

        known = {name: Parameter(0.0) for row in self.damping + self.gains for name in row}
        known |= {name: Parameter(0.0, lower=0.0) for name in self.dry + [self.damping[i][i] for i in axes]}
        known |= {name: Parameter(1.0, lower=1e-12) for name in self._mobility}
        if unknown := set(given) - set(known):
            raise ValueError(f"This structure has no parameter {sorted(unknown)}. Its parameters are {list(known)}.")
        known |= {name: p if isinstance(p, Parameter) else Parameter(p) for name, p in given.items()}
        super().__init__(2 * dof, inputs, angles, known | self._internal_parameters())
        self.given = list(given)

    def _internal_parameters(self) -> dict[str, Parameter]:
        calibration = {f"{stem}{i}": float(stem == UNIT) for stem in CALIBRATION for i in range(self.dof)}
        fixed = {name: Parameter(value, std=0.0) for name, value in ({SLIP: 0.01} | calibration).items()}
        shapes = _REVERSAL.items() if self.friction == "learned" else ()
        return fixed | {f"{stem}{i}": Parameter(0.0, std) for stem, std in shapes for i in range(self.dof)}

    @property
    def filter_only(self) -> str:
        return "friction='learned'" if self.friction == "learned" else ""

    def each(self, stem: str, params: Values) -> np.ndarray:
        """The parameter `stem` of every axis."""
        return np.array([params[f"{stem}{i}"] for i in range(self.dof)], dtype=object)

    def masses(self, params: Values) -> list[Any]:
        """The constant inertias."""
        return [1.0, *(1.0 / params[name] for name in self._mobility)]

    def at_rest(self, X: Array, params: Values) -> Array:
        resting = X.copy()
        resting[:, self.dof :] = self.each(ZERO, params)
        return resting

    def options_with(self, option: str, value: str) -> dict[str, Any] | None:
        form = {"friction": self.friction, "inertia": self.inertia}
        if form[option] in (value, "learned"):
            return None
        params = {name: self.parameters[name] for name in self.given}
        return {"dof": self.dof, "inputs": self.inputs, "angles": self.angles, "params": params, **form, option: value}

    def slip(self, axis: int, params: Values) -> Any:
        """The speed over which an axis's dry friction changes sign."""
        if self.friction != "learned":
            return params[SLIP]
        return params[SLIP] * np.exp(_WIDEST * np.tanh(params[f"{BREADTH}{axis}"] / _WIDEST))

    def losses(self, speed: np.ndarray, params: Values, curves: Iterable[Any] = ()) -> np.ndarray:
        """The symmetric matrix whose product with the velocities is the friction."""
        matrix = np.array([[params[name] for name in row] for row in self.damping], dtype=object)
        for i, (name, curve) in enumerate(zip(self.dry, list(curves) or [0.0] * self.dof, strict=False)):
            slip = self.slip(i, params)
            if self.friction == "learned":
                curve = curve + params[name] * params[f"{SKEW}{i}"] * speed[i] / np.hypot(speed[i], slip)
            matrix[i, i] = matrix[i, i] + (params[name] + curve) / np.hypot(speed[i], slip)
        return matrix

    def description(self) -> dict[str, Any]:
        return {"kind": "mechanical", "friction": self.friction, "inertia": self.inertia, "given": self.given}

    def matrices(self, x: Any, params: Values, curves: Iterable[Any] = ()) -> tuple[np.ndarray, ...]:
        """J, R and G, for numbers or symbols."""
        d, W = self.dof, np.array([1.0, *(params[name] for name in self._mobility)], dtype=object)
        J, R, G = (np.zeros((2 * d, columns), dtype=object) for columns in (2 * d, 2 * d, self.inputs))
        J[:d, d:] = np.diag(W * self.each(UNIT, params))
        J[d:, :d] = -J[:d, d:]
        R[d:, d:] = np.outer(W, W) * self.losses(x[d:] - self.each(ZERO, params), params, curves)
        G[d:] = self._gain_matrix(params)
        return J, R, G

    def matrices_under(self, x: Array, params: Values, gradient: Callable[[Array], Array]) -> tuple[Array, ...]:
        return tuple(matrix.astype(float) for matrix in self.matrices(x, params))

    def _gain_matrix(self, params: Values) -> np.ndarray:
        return np.array([[params[name] for name in row] for row in self.gains], dtype=object)

    def _curves(self, readings: np.ndarray) -> np.ndarray:
        return readings[-self.dof :, 0] if self.friction == "learned" else readings[:0, 0]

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
        d, zero, masses = self.dof, self.each(ZERO, params), np.array(self.masses(params), dtype=object)
        J, R, G = self.matrices(x, params, self._curves(readings))
        speed, anchor_speed = x[d:] - zero, anchor[d:] - zero
        energy = readings[0, 0] + sum(0.5 * masses * (speed * speed - anchor_speed * anchor_speed))
        gradient = np.concatenate([readings[0, 1 : 1 + d], masses * speed])
        drift = (J - R).dot(gradient)
        drift[d:] += np.array([1.0, *(params[name] for name in self._mobility)], dtype=object) * outside
        curves = [*np.diag(masses).flat, *self.losses(speed, params, self._curves(readings)).diagonal() * speed]
        return Dynamics(energy, gradient, drift, G, J - R, drift + G.dot(u) if len(u) else drift, curves)

    @cached_property
    def features(self) -> Features:
        # Springs act on differences of positions, which no affordable product basis spans once there are several.
        coordinates, parts = energy_parts(np.isin(np.arange(self.dof), self.angles), self.dof > 2)
        self._add_friction(coordinates, parts)
        return Features(self.dof, coordinates, parts)

    def _add_friction(self, coordinates: list[Coordinate], parts: list[Part]) -> None:
        """Each curve is a polynomial, for drag and one-sided damping, and a kernel that is finest near rest."""
        (entries, lengthscale), first = _CURVE, parts[-1].function + 1
        for i in range(self.dof if self.friction == "learned" else 0):
            k = len(coordinates)
            coordinates.append(Coordinate(self.dof + i, -1, STRAIGHT, 0, 1.0, False))
            coordinates.append(Coordinate(self.dof + i, -1, WARPED, entries, lengthscale, False))
            curve = partial(Part, function=first + i, rarity=0.5)
            parts += [curve(size, [[(k, power)]]) for power, size in _POWERS.items()]
            for odd, size in enumerate(_HALVES):
                terms = [[(k + 1, POWERS + j)] for j in range(odd, entries, 2)]
                parts.append(curve(size, terms, kernel=True, largest=_ROUGHEST))

    def origins(self, survey: Survey, anchor: Array) -> dict[int, Array]:
        last, rest = self.features.functions, np.concatenate([anchor[: self.dof], survey.calibration[1]])
        return {0: anchor} | dict.fromkeys(range(last - self.dof * (self.friction == "learned"), last), rest)

    def first_values(self, survey: Survey, levels: Array) -> dict[str, float]:
        speeds = survey.spread[self.dof :]
        values = {SLIP: _SLIP * speeds.min()}
        for stem, row in zip((UNIT, ZERO), survey.calibration, strict=True):
            values |= {f"{stem}{i}": value for i, value in enumerate(row)}
        for name, ratio in zip(self._mobility, (speeds[1:] / speeds[0]) ** 2, strict=False):
            # Inertias are taken as equal unless the speeds differ so much that the units must.
            if name not in self.given and not 1e-4 < ratio < 1e4:
                values[name] = ratio
        return values

    def first_widths(self, survey: Survey, values: Values) -> dict[str, float]:
        d = self.dof
        error = np.where(survey.measured[:d] * survey.measured[d:] > 0, self._sensor_error, 1e-12)
        sizes = error * np.array([np.abs(survey.calibration[0]), survey.spread[d:], np.full(d, 1 / survey.frequency)])
        widths = {f"{stem}{i}": sizes[k, i] for k, stem in enumerate(CALIBRATION) for i in range(d)}
        return widths | {name: values[name] for name in self._mobility if not self.parameters[name].std}

    def sizes(self, survey: Survey, values: Values, levels: Array) -> list[float]:
        return list(self.masses(values) * survey.rate[self.dof :]) if self.friction == "learned" else []

    @property
    def groups(self) -> list[list[str]]:
        # Like a part of H, a sensor's calibration stays put unless the data ask for it. So does a skew.
        stems = [*CALIBRATION, SKEW] if self.friction == "learned" else CALIBRATION
        return [[f"{stem}{i}" for i in range(self.dof)] for stem in stems] + [[name] for name in self.unsized]

    @property
    def unsized(self) -> list[str]:
        """The parameters whose size nobody has stated, each with a tuned prior width.

        The motion only tells the least that they must be. Under feedback, large forces can all but cancel.
        """
        return [name for name, parameter in self.parameters.items() if parameter.std is None]

    @property
    def sensor_lags(self) -> dict[int, str]:
        return {self.dof + i: f"{LAG}{i}" for i in range(self.dof)}

    def stiction(self, params: Values) -> Array:
        # The rounded friction can point the wrong way while a joint sticks.
        return 2 * np.array([params[name] for name in self.dry]) if self.dry else np.zeros(self.dof)

    def trust(self, measured: Array) -> Array:
        # dq/dt = v can be wrong only as far as a velocity sensor is.
        return np.concatenate([0.1 * measured[self.dof :], np.ones(self.dof)])

    def __repr__(self) -> str:
        options = f"dof={self.dof}, inputs={self.inputs}, friction={self.friction!r}, angles={list(self.angles)}"
        return f"Structure.mechanical({options}{'' if self.inertia == 'constant' else f', inertia={self.inertia!r}'})"


def _name(stem: str, alone: bool, *indices: int) -> str:
    return stem if alone else "_".join([stem, *map(str, indices)])
