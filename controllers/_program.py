"""One step's QP: the arrays that hold it, and the solver that is asked when the law alone does not solve it."""

import copy
import math

import numpy as np

from rtmsphs._types import Array

from ._backends import BACKENDS, Cvxpy
from ._kernels.program import SOFTNESS, pose, violation
from ._kernels.rows import barrier_rows, barrier_work
from ._qp import SOLVED, TOLERANCE, Outcome, checked, least_violation

SOLVERS = (*BACKENDS, "cone")
MAX_GUARDED_INPUTS = 12  # A barrier takes 2ᵐ rows.


class Program:
    """The QP in [u / scale, slack]. Each step writes over the last, so copy one to keep it."""

    def __init__(self, states: int, limits: Array, barriers: int, solver: str) -> None:
        m = limits.shape[1]
        if barriers and m > MAX_GUARDED_INPUTS:
            raise ValueError(f"Barriers take at most {MAX_GUARDED_INPUTS} inputs, not {m}. Guard the plant in parts.")
        self.groups = np.repeat(np.arange(1 + barriers), [1] + [2**m] * barriers)  # The rows that share a slack
        self.conditions = np.zeros((barriers, 2, 1 + m, 1 + m))
        self.work = barrier_work(states, m)
        r, k = len(self.groups), m + 1
        self.qp: tuple[Array, ...] = np.zeros(k), np.zeros((r, k)), np.zeros(r), np.zeros(k), np.zeros(k)
        self.scale = 1.0
        self.backend = BACKENDS.get(solver, Cvxpy)()
        self._cones, self._guarded, self._limits = solver == "cone", barriers > 0, limits
        self._room = limits.copy() if barriers else limits  # Only barriers narrow it.

    def pose(self, law: Array, scale: float, u: Array) -> tuple[int, float]:
        """Write the QP of a law and of `conditions`. The results are those of the kernel `pose`."""
        wanted, rows, bounds, lower, upper = self.qp
        self.scale = scale
        if self._guarded:
            barrier_rows(self.conditions, self._limits, scale, rows, bounds, self._room, self.work)
        return pose(law, self._limits, self._room, scale, wanted, rows, bounds, lower, upper, u)

    def copy(self) -> "Program":
        """The QP as it is now."""
        twin = copy.copy(self)
        twin.qp, twin.conditions = tuple(part.copy() for part in self.qp), self.conditions.copy()
        return twin

    def lift(self, which: int | slice = slice(None)) -> None:
        """Make a condition, or all of them, one that always holds."""
        self.conditions[which] = 0.0
        self.conditions[which, 0, 0, 0] = -1.0

    def solve(self) -> Array:
        """The solver's answer, which may be anything."""
        if not self._cones:
            return self.backend.one(*self.qp)
        assert isinstance(self.backend, Cvxpy)
        wanted, rows, bounds = self.qp[:3]
        lower, upper = np.hstack([self._limits / self.scale, [[-np.inf], [np.inf]]])
        return self.backend.one(wanted, rows[:1], bounds[:1], lower, upper, self._scaled_conditions())

    def finish(self, answer: Array) -> tuple[Array, float, Outcome]:
        """From a solver's answer: a finite input within the limits, how far the rows gave way, and how it went."""
        if self._cones and self._inside(answer[:-1]):
            point, outcome = answer, SOLVED
        else:
            point, outcome = checked(answer, self.qp, self.groups)
        slack = max(SOFTNESS * point.item(-1), 0.0)
        if outcome is not SOLVED:
            slack = max(slack, float(np.max(self.qp[1] @ point - self.qp[2])))
        return np.minimum(np.maximum(point[:-1] * self.scale, self._limits[0]), self._limits[1]), slack, outcome

    def confine(self, span: Array) -> bool:
        """Leave the inputs only this range (2, m). Return False, with no change, if the barriers rule it out."""
        lower, upper = self.qp[3][:-1], self.qp[4][:-1]
        low, high = np.maximum(lower, span[0] / self.scale), np.minimum(upper, span[1] / self.scale)
        if is_left := bool((low <= high).all()):
            lower[:], upper[:] = low, high
        return is_left

    def is_met_on_average(self, u: Array) -> bool:
        """Whether u keeps the barriers by the model's mean."""
        v = np.append(1.0, u)
        return bool((self.conditions[:, 0] @ v @ v <= 0).all())

    def nearest(self, span: Array) -> Array:
        """The input in this range that breaks the barriers least by the model's mean, and is nearest to the law."""
        (wanted, rows, bounds, _, _), span = self.qp, np.clip(span, *self._limits)
        self.conditions[:, 1] = 0.0
        barrier_rows(self.conditions, self._limits, self.scale, rows, bounds, self._room, self.work)
        lower, upper = np.hstack([span / self.scale, [[0.0], [1.0]]])
        problem = np.clip(wanted, lower, upper), rows[1:], bounds[1:], lower, upper
        point = least_violation(problem, self.groups[1:] - 1)
        return span.mean(axis=0) if point is None else np.clip(point[:-1] * self.scale, *span)

    def compile(self) -> None:
        """Run the kernels once."""
        self.lift()
        self.pose(np.zeros((3, self._limits.shape[1])), 1.0, np.empty(self._limits.shape[1]))
        violation(self.qp[0], *self.qp[1:])

    def _scaled_conditions(self) -> Array:
        """The conditions on u / scale, each of size 1."""
        units = np.full(self.conditions.shape[-1], self.scale)
        units[0] = 1.0
        cones = self.conditions * np.outer(units, units)
        for M, S in cones:
            size = max(np.abs(M).max(), math.sqrt(np.abs(S).max())) or 1.0
            M /= size
            S /= size**2
        return cones

    def _inside(self, u: Array) -> bool:
        v = np.append(1.0, u)
        return bool(np.isfinite(v).all()) and all(
            v @ M @ v + math.sqrt(max(v @ S @ v, 0)) <= TOLERANCE for M, S in self._scaled_conditions()
        )
