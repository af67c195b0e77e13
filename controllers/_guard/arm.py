"""The guard's part in each step of an arm, whose motors are strong and which falls without them."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Local
from rtmsphs._plants.kinds.arm import ROTOR, Arm
from rtmsphs._types import Array

from .._barriers import Barrier, bounding_box, deviations
from .._kernels.joints import BEYOND, HELD, OUTSIDE, RETURN, limit_command, limit_law
from .._kernels.rows import APPROACH
from .._local import parts
from .._program import Program
from .._qp import INFEASIBLE
from .._record import Step, amended
from .stop import Stop

_AT_LIMIT = "A joint is held back at a limit of its position or its speed."
_PAST_LIMIT = "A joint is beyond a limit, or its motor cannot keep it within one. This input brings it back."


def joint_box(arm: Arm, bounds: Sequence[Barrier]) -> Array:
    """The lowest and the highest value (2, n) that the description and these bounds leave to each state."""
    given, speeds = bounding_box(bounds, arm.states), arm.tree.limits("speed")
    low, high = np.append(arm.tree.limits("lower"), -speeds), np.append(arm.tree.limits("upper"), speeds)
    box = np.array([np.maximum(low, given[0]), np.minimum(high, given[1])])
    for i in np.flatnonzero(box[0] >= box[1]):
        raise ValueError(f"The bounds leave {arm.tree.names[i % arm.dof]} no room within its limits. Widen them.")
    return box


class ArmGuard:
    """Keeps the `box` of the description's limits and the user's `bounds`, and lets no other barrier throw the arm.

    `limits` are the inputs' range, and `window` what a step can reach of it. The controller updates both in place.
    A step calls `shape` on its law, `confine` if a barrier is in that law's way, and `finish` on its input.
    """

    def __init__(self, arm: Arm, bounds: Sequence[Barrier], limits: Array, window: Array) -> None:
        self._names, self._limits, self._window = arm.tree.names, limits, window
        self.box = self._kept = joint_box(arm, bounds)
        self.has_masses = bool(arm.stated()[: arm.each(ROTOR).start].any())
        self._given = bounding_box(bounds, arm.states)
        self._deviations = max((deviations(bound.risk) for bound in bounds), default=None)
        most = arm.tree.limits("effort")  # A driver may clip what is beyond, so no braking is planned on it.
        self._motors = np.vstack([np.clip(limits, -most, most), arm.radians])
        self._work, self._hold = np.zeros((OUTSIDE + 1, arm.dof)), math.inf
        self._is_shaped = False
        self._safe: Array | None = None  # The torques near a stop, on a step that was confined

    def check_holds(self, resting: Local, where: str) -> None:
        """Raise ValueError if the model, which is at rest, needs more than the limits to stay so."""
        d, (low, high) = len(self._names), self._limits
        torques = -resting.hessian[d:, d:] @ parts(resting)[1][d:]
        for j in np.flatnonzero((torques < low) | (torques > high)):
            raise ValueError(
                f"By the model, the motors cannot hold the arm {where}: {self._names[j]} needs {torques[j]:.3g}, "
                f"and its limits are ({low[j]:g}, {high[j]:g}). Check the URDF's masses and their unit, gravity= and "
                "the limits. Or learn the arm from a log first."
            )

    def expect(self, force: Array) -> None:
        """Allow for this outside force, which the model lacks."""
        self._work[OUTSIDE] = force

    def tighten(self, x: Array, state_cov: Array) -> float:
        """Allow for the state's uncertainty at the user's bounds, and return their least margin."""
        if self._deviations is None:
            return math.inf
        band = self._deviations * np.sqrt(np.abs(state_cov.diagonal()))
        low, high = self._given[0] + band, self._given[1] - band
        self._kept = np.array([np.maximum(low, self.box[0]), np.minimum(high, self.box[1])])
        if (crossed := self._kept[0] > self._kept[1]).any():
            self._kept[:, crossed] = self.box[:, crossed].mean(axis=0)
        return float(min((x - low).min(), (high - x).min()))

    def shape(self, x: Array, local: Local, hold: float, law: Array, steers: bool) -> None:
        """Take from a law what the limits forbid. One that `steers` asks for a motion, and any other for torques."""
        self._hold, self._safe = hold, None
        model = (x, local.mean, local.hessian, self._kept, self._motors, hold)
        if steers:
            self._is_shaped = bool(limit_law(*model, law, self._work))
        else:
            np.minimum(np.maximum(law[0], self._window[0]), self._window[1], out=law[0])
            self._is_shaped = bool(limit_command(*model, self._window, law[0], self._work))

    def confine(self, program: Program, x: Array, local: Local, u: Array, is_broken: bool) -> bool:
        """Let the barriers choose between the law's input u and a stop. Return whether that leaves any input.

        They get more only if the model's mean needs it, to keep one that still holds. Otherwise they would spend the
        whole torque on their own uncertainty, or on getting back at once.
        """
        d, ranges = len(u), self._limits[1] - self._limits[0]
        stop = Stop(x, 0.0, local, np.arange(2 * d).reshape(2, d), True, ranges, self._hold, self.box, APPROACH)
        braking = np.clip(stop.command(x, local), *self._window)
        leeway = RETURN * self._motors[2] * stop.rate * np.abs(local.hessian.diagonal()[d:]) / 2
        self._safe = safe = np.array([braking - leeway, braking + leeway])
        if not (is_broken or program.is_met_on_average(braking)):
            return True
        return program.confine(np.array([np.minimum(safe[0], u), np.maximum(safe[1], u)]))

    def finish(
        self, program: Program, x: Array, local: Local, u: Array, step: Step, unseen: Array | None = None
    ) -> tuple[Array, Step, bool]:
        """The input and its record once the limits have had the last word, and whether they held the law back.

        The states that are `unseen` have no limits.
        """
        if self._safe is not None and step.status != "ok":
            u = program.nearest(self._safe)
        box = self._kept if unseen is None else np.where(unseen, [[-np.inf], [np.inf]], self._kept)
        found = limit_command(x, local.mean, local.hessian, box, self._motors, self._hold, self._window, u, self._work)
        found, self._is_shaped, self._safe = found or HELD * self._is_shaped, False, None
        if found == BEYOND:
            step = amended(step, INFEASIBLE.status, _PAST_LIMIT)
        elif found:
            step = amended(step, "ok", _AT_LIMIT)
        return u, step, bool(found)
