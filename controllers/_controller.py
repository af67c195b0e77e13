"""One control step: the model at the state, a law, the barriers, a QP, and a record of how it went."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model, _checks
from rtmsphs._types import Array

from ._backends import BACKENDS, Cvxpy, Daqp
from ._barriers import Barrier, deviations
from ._kernels.law import significance
from ._kernels.rows import assemble, barrier_condition, to_input
from ._probe import Probe
from ._qp import checked

MAX_GUARDED_INPUTS = 10  # A barrier takes 2ᵐ rows.
_FLOAT = np.dtype(float)
SOLVERS = (*BACKENDS, "cone")

Limits = tuple[ArrayLike | None, ArrayLike | None] | float | None

_MESSAGES = {
    "probing": "The model does not know yet how the input acts, so the controller probes gently.",
    "infeasible": "No input within the limits meets every barrier. This one breaks them least.",
    "failed": "The solver gave no valid answer. This input comes from the fallback and meets the constraints.",
}


class Step(NamedTuple):
    """How the last step went.

    `status` is "ok", "probing", "infeasible" or "failed", and `message` explains anything amiss. `slack` is the most by
    which a row of the QP had to give way, as a share of its size. `margin` is the barriers' least margin at their risk.
    """

    status: str
    slack: float = 0.0
    margin: float = math.inf
    message: str = ""


class Problem(NamedTuple):
    """One step's QP in [u / scale, slack], with the conditions behind its rows and what is known beforehand."""

    qp: tuple[Array, ...]
    scale: float
    conditions: Array
    status: str
    margin: float
    message: str


class Controller(ABC):
    """What all controllers share. A subclass supplies the law."""

    def __init__(self, model: Model, limits: Limits, barriers: Barrier | Iterable[Barrier], solver: str) -> None:
        if not isinstance(model, Model):
            raise ValueError(f"model = {model!r} is not a Model. Give an estimator, a System or a plant.")
        self._n, self._m = n, m = model.structure.states, model.structure.inputs
        if not m:
            raise ValueError("The structure has no inputs, so nothing can be controlled. Give it a G.")
        self.model = model
        self.barriers = _barriers(barriers, m)
        self.solver = _checks.choice("solver", solver, SOLVERS)
        self.last = Step("probing", message="The controller has not been called yet.")
        self._backend = BACKENDS.get(solver, Cvxpy)()
        self._limits = _limits(limits, m)
        self._authority: Array = (self._limits[1] - self._limits[0]) / 2
        finite = np.abs(self._limits[np.isfinite(self._limits)])
        self._unlimited = bool(np.isinf(self._authority).any())
        self._scale = float(finite.max(initial=0.0)) or 1.0
        self._groups = np.repeat(np.arange(1 + len(self.barriers)), [1] + [2**m] * len(self.barriers))
        self._probe = Probe(self._limits, bool(self.barriers))
        self._certain = np.zeros((n, n))
        self._time, self._period = math.nan, math.nan
        self._note = ""  # A lasting remark for `last.message`.

    @property
    def limits(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each input."""
        return self._limits[0].copy(), self._limits[1].copy()

    @abstractmethod
    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        """The law and whether the model is fit for it.

        Row 0 of the (3, m) array is the input wanted; for an unfit model, only its signs count. Rows 1 and 2 hold a
        soft constraint law[1]·u ≤ law[2, 0].
        """

    def _remember(self, x: Array, t: float) -> None:  # noqa: B027
        """Update what the law carries from step to step. Batches and tuning do not call this."""

    def _compile(self) -> None:
        """Run every kernel once, so that none compiles inside the loop."""
        x, m = np.zeros(self._n), self._m
        with np.errstate(all="ignore"):
            local = self.model.linearize(x)
            self._law(x, 0.0, local, 1.0, None)
        significance(local.mean, local.cov, self._n, m)
        conditions = np.zeros((1, 2, 1 + m, 1 + m))
        if self.barriers:
            flat = self._certain
            barrier_condition(
                0.0, x, flat, True, *local[:2], local.jacobian, flat, self._authority, 1.0, 1.0, conditions[0]
            )
        qp = assemble(np.zeros((3, m)), conditions[:0], self._limits, 1.0)[0]
        to_input(checked(Daqp().one(*qp), qp, self._groups[:1])[0], self._limits, 1.0, np.empty(m))

    def _step(self, x: ArrayLike, t: float, wanted: Array | None = None) -> Array:
        state, time = self._vector("x", x, self._n), _time(t)
        if usable(state):
            self._tick(time)
            self._remember(state, time)
        problem = self._problem(state, time, wanted)
        self._probe.advance(problem.status == "probing")
        u, self.last = self._finish(problem, self._solve(problem))
        return u

    def _tick(self, t: float) -> None:
        """Follow the sample period. It rises fast and falls slowly, since a long hold is the risk."""
        gap, self._time = t - self._time, t
        if gap > 0:
            if gap > self._period:
                self._period = min(gap, 3 * self._period) / 2 + self._period / 2
            else:
                self._period = gap if math.isnan(self._period) else 0.95 * self._period + 0.05 * gap

    def _problem(self, x: Array, t: float, wanted: Array | None) -> Problem:
        if not usable(x):
            return self._idle("failed", f"x = {x} is not a finite state. Pass estimator.state.mean.")
        local = self.model.linearize(x)
        period = self._period if self._period > 0 else likely_period(local)
        law, fit = self._law(x, t, local, period, wanted)
        if not (fit and self._probe.satisfied(self.model, significance(local.mean, local.cov, self._n, self._m))):
            if not np.isfinite(local.mean).all():
                return self._idle("failed", f"The model is not finite at x = {x}.")
            return self._idle("probing", _MESSAGES["probing"], self._probe.input(law[0]))
        margin, conditions = math.inf, np.zeros((len(self.barriers), 2, 1 + self._m, 1 + self._m))
        if self.barriers:
            model = local.mean, local.cov, local.jacobian, self._state_cov(), self._authority, period
            for i, barrier in enumerate(self.barriers):
                z = deviations(barrier.risk)
                value, slope, curvature = barrier._expand(x, local)
                room = barrier_condition(value, slope, curvature, barrier._energy, *model, z, conditions[i])
                margin = min(margin, room)
        scale = self._scale
        if self._unlimited:
            scale = max(map(abs, law[0].tolist())) or scale
        qp, finite = assemble(law, conditions, self._limits, scale)
        if not finite:
            return self._idle("failed", f"The model, the target or a barrier is not finite at x = {x}.")
        return Problem(qp, scale, conditions, "ok", margin, self._note)

    def _idle(self, status: str, message: str, u: Array | float = 0.0) -> Problem:
        """A problem of the usual shape whose solution is u, within the limits."""
        law, conditions = np.zeros((3, self._m)), np.zeros((len(self.barriers), 2, 1 + self._m, 1 + self._m))
        law[0], conditions[:, 0, 0, 0] = u, -1.0
        qp = assemble(law, conditions, self._limits, self._scale)[0]
        return Problem(qp, self._scale, conditions, status, math.nan if self.barriers else math.inf, message)

    def _state_cov(self) -> Array:
        return self.model.state.cov if getattr(self.model, "samples", 0) else self._certain  # type: ignore[attr-defined]

    def _solve(self, problem: Problem) -> Array:
        if self.solver != "cone":
            return self._backend.one(*problem.qp)
        assert isinstance(self._backend, Cvxpy)
        wanted, rows, bounds = problem.qp[:3]
        lower, upper = np.hstack([self._limits / problem.scale, [[-np.inf], [np.inf]]])
        return self._backend.one(wanted, rows[:1], bounds[:1], lower, upper, _cones(problem))

    def _finish(self, problem: Problem, answer: Array) -> tuple[Array, Step]:
        """The input and its record, from a solver's answer that may be anything."""
        if self.solver == "cone" and _inside(answer[:-1], _cones(problem)):
            point, status = answer, "ok"
        else:
            point, status = checked(answer, problem.qp, self._groups)
        u = np.empty(self._m)
        slack, message = to_input(point, self._limits, problem.scale, u), problem.message
        if status == "ok":
            status = problem.status
        else:
            slack = max(slack, float(np.max(problem.qp[1] @ point - problem.qp[2])))
            message = f"{_MESSAGES[status]} {message}".strip()
        return u, Step(status, slack, problem.margin, message)

    @staticmethod
    def _vector(name: str, value: ArrayLike, size: int) -> Array:
        vector = value.copy() if type(value) is np.ndarray and value.dtype is _FLOAT else _checks.numbers(name, value)
        if vector.shape == (size,):
            return vector
        if vector.shape == () and size == 1:
            return vector.reshape(1)
        raise ValueError(f"{name} has shape {vector.shape}. Give {size} value(s), as shape ({size},).")

    def _describe(self, *fields: str) -> str:
        low, high = (side.tolist() if self._m > 1 else side.item() for side in self._limits)
        barriers = [f"barriers={list(self.barriers)}"] if self.barriers else []
        parts = *fields, f"limits=({low}, {high})", *barriers, f"solver={self.solver!r}"
        return f"{type(self).__name__}({', '.join(parts)})"


def usable(vector: Array) -> bool:
    """Whether every entry is finite, and small enough to square."""
    return math.hypot(*vector.tolist()) < _checks.HUGE


def likely_period(local: Local) -> float:
    """Before two calls have shown the sample period: a twentieth of the plant's time scale."""
    rate = math.sqrt(np.abs(np.sum(local.jacobian * local.jacobian.T, axis=1)).max())
    return 0.05 / rate if 0 < rate < math.inf else 0.01


def _cones(problem: Problem) -> Array:
    """The conditions on u / scale, each of size 1."""
    units = np.full(problem.conditions.shape[-1], problem.scale)
    units[0] = 1.0
    cones = problem.conditions * np.outer(units, units)
    for M, S in cones:
        size = max(np.abs(M).max(), math.sqrt(np.abs(S).max())) or 1.0
        M /= size
        S /= size**2
    return cones


def _inside(u: Array, cones: Array) -> bool:
    v = np.append(1.0, u)
    return bool(np.isfinite(v).all() and all(v @ M @ v + math.sqrt(max(v @ S @ v, 0)) <= 1e-6 for M, S in cones))


def _time(t: float) -> float:
    try:
        if math.isfinite(t):
            return float(t)
    except TypeError:
        pass
    raise ValueError(f"t = {t!r} is not usable. Give the sample's time stamp as a finite number.")


def _barriers(barriers: Barrier | Iterable[Barrier], m: int) -> tuple[Barrier, ...]:
    listed = tuple(barriers) if isinstance(barriers, Iterable) else (barriers,)
    for barrier in listed:
        if not isinstance(barrier, Barrier):
            raise ValueError(f"{barrier!r} is not a barrier. Give EnergyCap(...) or an instance of a Barrier subclass.")
        deviations(barrier.risk)
    if listed and m > MAX_GUARDED_INPUTS:
        raise ValueError(f"Barriers take at most {MAX_GUARDED_INPUTS} inputs, not {m}. Guard the plant in parts.")
    return listed


def _limits(limits: Limits, m: int) -> Array:
    """The limits as (2, m). One number stands for plus or minus that number, and None for no limit."""
    try:
        if limits is None:
            limits = math.inf
        low, high = limits if isinstance(limits, Iterable) else (-limits, limits)
        sides = -math.inf if low is None else low, math.inf if high is None else high
        array = np.array([np.broadcast_to(_checks.numbers("limits", side), m) for side in sides])
    except (TypeError, ValueError) as error:
        raise ValueError(f"limits = {limits} is not usable. Give (low, high), each one number or {m}.") from error
    if not (array[0] < array[1]).all():
        raise ValueError(f"limits = {limits} leave no room. Give (low, high) with low below high.")
    return array
