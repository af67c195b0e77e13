"""An arm's limits: those of its description, and the user's `Bounds` within them."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Local, Structure
from rtmsphs._kinds.arm import Arm
from rtmsphs._structure import kind_of
from rtmsphs._types import Array

from .._barriers import Barrier, bounding_box, deviations
from .._kernels.joints import BEYOND, HELD, ROWS, limit_command, limit_law
from .._local import parts
from .._record import Step

_AT_LIMIT = "A joint is held back at a limit of its position or its speed."
_PAST_LIMIT = "A joint is beyond a limit, or its motor cannot keep it within one. This input brings it back."


def efforts(structure: Structure) -> Array | float:
    """The most that each input can be, by the structure's description."""
    kind = kind_of(structure)
    return kind.tree.limits("effort") if isinstance(kind, Arm) else math.inf


def joint_box(arm: Arm, faces: Sequence[Barrier]) -> Array:
    """The lowest and the highest value (2, n) that the description and these bounds leave to each state."""
    given, speeds = bounding_box(faces, arm.states), arm.tree.limits("speed")
    low, high = np.append(arm.tree.limits("lower"), -speeds), np.append(arm.tree.limits("upper"), speeds)
    box = np.array([np.maximum(low, given[0]), np.minimum(high, given[1])])
    for i in np.flatnonzero(box[0] >= box[1]):
        raise ValueError(f"The bounds leave {arm.tree.names[i % arm.dof]} no room within its limits. Widen them.")
    return box


class JointLimits:
    """Keeps the `box`. `faces` are the user's bounds, and `limits` the range of what acts."""

    def __init__(self, arm: Arm, faces: Sequence[Barrier], limits: Array) -> None:
        self._names, self._work = arm.tree.names, np.zeros((ROWS, arm.dof))
        self.box = self._kept = joint_box(arm, faces)
        self._given = bounding_box(faces, arm.states)
        self._deviations = max((deviations(face.risk) for face in faces), default=0.0)
        self.is_bounded = bool(faces)
        most = arm.tree.limits("effort")  # A driver may clip what is beyond, so no braking is planned on it.
        self._motors = np.vstack([np.clip(limits, -most, most), arm.radians])

    def tighten(self, x: Array, state_cov: Array) -> float:
        """Allow for the state's uncertainty at the user's bounds, and return their least margin."""
        band = self._deviations * np.sqrt(np.abs(state_cov.diagonal()))
        low, high = self._given[0] + band, self._given[1] - band
        self._kept = np.array([np.maximum(low, self.box[0]), np.minimum(high, self.box[1])])
        if (crossed := self._kept[0] > self._kept[1]).any():
            self._kept[:, crossed] = self.box[:, crossed].mean(axis=0)
        return float(min((x - low).min(), (high - x).min()))

    def shape(self, x: Array, local: Local, hold: float, law: Array) -> bool:
        """Take from a law what the limits forbid, and tell whether that was anything."""
        return limit_law(x, local.mean, local.hessian, self._kept, self._motors, hold, law, self._work) == HELD

    def keep(self, x: Array, local: Local, hold: float, window: Array, u: Array, unseen: Array | None = None) -> int:
        """Change u so that it keeps the limits, but for those of the states that are `unseen`."""
        box = self._kept if unseen is None else np.where(unseen, [[-np.inf], [np.inf]], self._kept)
        return limit_command(x, local.mean, local.hessian, box, self._motors, hold, window, u, self._work)

    def check_holds(self, resting: Local, limits: Array) -> None:
        """Raise ValueError if the model, which is at rest, needs more than the limits to stay so."""
        d = len(self._names)
        torques = -resting.hessian[d:, d:] @ parts(resting)[1][d:]
        for j in np.flatnonzero((torques < limits[0]) | (torques > limits[1])):
            raise ValueError(
                f"By the model, the motors cannot hold the arm where it is: {self._names[j]} needs {torques[j]:.3g}, "
                f"and its limits are ({limits[0, j]:g}, {limits[1, j]:g}). Check the URDF's masses and their unit, "
                "gravity= and the limits. Or learn the arm from a log first."
            )


def noted(step: Step, found: int) -> Step:
    """The record of a step that a limit changed."""
    status = "infeasible" if found == BEYOND and step.status == "ok" else step.status
    return step._replace(
        status=status, message=f"{step.message} {_PAST_LIMIT if found == BEYOND else _AT_LIMIT}".strip()
    )
