"""The built-in structure of masses at constant, uncoupled inertia in an unknown potential."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ._structure import MAX_STATES, Parameter, Structure, checked_angles

# Constants that `Estimator` takes from the data and users never see. The last three are numbered by axis.
SLIP = "_slip"  # The speed over which dry friction changes sign.
# A velocity sensor's calibration: dq/dt = unit · (v - zero), and the sensor reads v - lag · dv/dt.
UNIT, ZERO, LAG = CALIBRATION = "_unit_", "_zero_", "_lag_"


class Mechanical(Structure):
    """dq/dt = v and dv/dt = -W (∇V(q) + D v + C sign(v)) + B u, with H = ½ vᵀW⁻¹v + V(q).

    The inverse inertias W are diagonal with W[0] = 1, since no data can tell a common factor of inertia and force.
    """

    _dof: int
    _friction: str
    _damping: list[list[str]]
    _gains: list[list[str]]
    _dry: list[str]
    _mobility: list[str]
    _given: dict[str, float | Parameter]

    def __init__(
        self,
        dof: int,
        inputs: int,
        friction: str,
        angles: Iterable[int],
        params: Mapping[str, float | Parameter] | None,
    ) -> None:
        if not isinstance(dof, Integral) or not 1 <= dof <= MAX_STATES // 2:
            raise ValueError(f"dof = {dof} is not usable. Give a whole number from 1 to {MAX_STATES // 2}.")
        if not isinstance(inputs, Integral) or not 0 <= inputs <= MAX_STATES:
            raise ValueError(f"inputs = {inputs} is not usable. Give a whole number from 0 to {MAX_STATES}.")
        if friction not in ("viscous", "coulomb"):
            raise ValueError(f"friction = {friction!r} is unknown. Use 'viscous' or 'coulomb'.")
        self._dof, self._friction = int(dof), friction
        axes = range(dof)
        self._damping = [[_name("damping", dof == 1, *sorted((i, j))) for j in axes] for i in axes]
        self._dry = [_name("coulomb", dof == 1, i) for i in axes if friction == "coulomb"]
        self._gains = [[_name("gain", dof == inputs == 1, i, k) for k in range(inputs)] for i in axes]
        self._mobility = [f"inverse_inertia_{i}" for i in axes[1:]]

        known = {name: Parameter(0.0) for row in self._damping + self._gains for name in row}
        known |= {name: Parameter(0.0, lower=0.0) for name in self._dry + [self._damping[i][i] for i in axes]}
        known |= {name: Parameter(1.0, lower=1e-12) for name in self._mobility}
        self._given = dict(params or {})
        if unknown := set(self._given) - set(known):
            raise ValueError(f"This structure has no parameter {sorted(unknown)}. Its parameters are {list(known)}.")
        hidden = {SLIP: Parameter(0.01, std=0.0)}
        hidden |= {f"{stem}{i}": Parameter(float(stem == UNIT), std=0.0) for stem in CALIBRATION for i in axes}
        parameters = {**known, **self._given, **hidden}
        super().__init__(self._J, self._R, self._G, parameters, checked_angles(angles, dof))
        self._learned = self._dof

    @property
    def params(self) -> dict[str, Parameter]:
        return {name: p for name, p in self._parameters.items() if not name.startswith("_")}

    def _inverse_inertia(self, params: Mapping[str, Any]) -> list[Any]:
        return [1.0, *(params[name] for name in self._mobility)]

    def _inertia(self, params: Mapping[str, Any]) -> list[Any]:
        return [1.0 / w for w in self._inverse_inertia(params)]

    def _rest(self, params: Mapping[str, Any]) -> list[Any]:
        return [params[f"{ZERO}{i}"] for i in range(self._dof)]

    def _J(self, x: Any, params: Mapping[str, Any]) -> Any:
        J: np.ndarray = np.zeros((2 * self._dof, 2 * self._dof), dtype=object)
        for i, w in enumerate(self._inverse_inertia(params)):
            J[i, self._dof + i] = w * params[f"{UNIT}{i}"]
            J[self._dof + i, i] = -J[i, self._dof + i]
        return J

    def _R(self, x: Any, params: Mapping[str, Any]) -> Any:
        dof, W = self._dof, self._inverse_inertia(params)
        R: np.ndarray = np.zeros((2 * dof, 2 * dof), dtype=object)
        for i in range(dof):
            for j in range(i + 1):
                loss = params[self._damping[i][j]]
                if i == j and self._dry:
                    loss = loss + params[self._dry[i]] / np.hypot(x[dof + i] - params[f"{ZERO}{i}"], params[SLIP])
                R[dof + i, dof + j] = R[dof + j, dof + i] = W[i] * W[j] * loss
        return R

    def _G(self, x: Any, params: Mapping[str, Any]) -> Any:
        return [[0.0] * len(row) for row in self._gains] + [[params[name] for name in row] for row in self._gains]

    def __reduce__(self) -> tuple[Any, ...]:
        return Mechanical, (self._dof, self.inputs, self._friction, self.angles, self._given)

    def __repr__(self) -> str:
        options = f"dof={self._dof}, inputs={self.inputs}, friction={self._friction!r}, angles={list(self.angles)}"
        return f"Structure.mechanical({options})"


def _name(stem: str, alone: bool, *indices: int) -> str:
    return stem if alone else "_".join([stem, *map(str, indices)])
