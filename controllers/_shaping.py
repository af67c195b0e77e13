"""Steering to a target by giving the plant another energy."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model, Structure
from rtmsphs._structure import generic_state
from rtmsphs._types import Array, Indices

from . import _ports
from ._barriers import Barrier
from ._controller import Controller, Limits, likely_period
from ._kernels.law import decrease_row, difference, replace_potential
from ._target import Goal, Target, objection, parts

_LONGEST_REVIEW = 2000  # steps
_LIKELY, _CERTAIN = 5.0, 100.0  # Standard deviations from which a target is warned of, and refused outright.
_MATURE = 200  # samples


@dataclass(frozen=True)
class Gains:
    """Factors on the stiffness and the damping that the controller takes from the model."""

    stiffness: float = 1.0
    damping: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise ValueError(f"{name} = {value!r} is not usable. Give a positive factor; 1 is the default.")
            object.__setattr__(self, name, float(value))


class EnergyShaping(Controller):
    """Steers to `target` by shaping the model's energy into H_d, with its minimum there, and injecting damping.

    `target` is a state or a function of time, and may be reassigned. Each step solves a QP for the input nearest to
    that law which lowers H_d (softly), keeps the `barriers` and respects the `limits` (low, high). `solver` is "daqp",
    "qpth", "cvxpy", or "cone" for cvxpy on the exact chance constraints. `last` tells how the step went.

    A target that is no equilibrium raises ValueError if the model can tell at once. Whatever else keeps the target
    from being held gives one RuntimeWarning and stays in `last.message`.
    """

    def __init__(
        self,
        model: Model,
        target: Goal,
        limits: Limits = None,
        barriers: Barrier | Iterable[Barrier] = (),
        solver: str = "daqp",
        gains: Gains | None = None,
    ) -> None:
        super().__init__(model, limits, barriers, solver)
        if not isinstance(gains, Gains | None):
            raise ValueError(f"gains = {gains!r} is not usable. Give Gains(stiffness=..., damping=...).")
        self.gains = gains or Gains()
        self._angles = np.array(model.structure.angles, dtype=np.int64)
        self._axes = _actuated_axes(model)
        self._calls, self._objections, self._warned = 0, 0, False
        self._design: _ports.Design | None = None
        self._held_for: int | None = None
        self._target_rate, self._travel = 0.0, np.zeros(self._n)
        self._nearest = math.inf
        self.target = target
        self._compile()

    @property
    def target(self) -> Goal:
        """The state to reach, or the function of time that gives it."""
        goal = self._target.goal
        return goal if callable(goal) else goal.copy()

    @target.setter
    def target(self, goal: Goal) -> None:
        target = Target(self.model.structure, goal)
        if not callable(target.goal) and not self._calls:
            local = self.model.linearize(target.goal)
            if reason := objection(local, target.goal, _CERTAIN):
                raise ValueError(reason)
            self._review(target.goal, target.goal, likely_period(local), False)
        self._target, self._held_for = target, None
        self._travel = np.zeros(self._n)
        # A target that is reassigned at every step is reviewed no more often than a fixed one is at first.
        self._next_review = min(getattr(self, "_next_review", 0), self._calls + 20)

    def __call__(self, x: ArrayLike, t: float) -> Array:
        """The input (m,) to hold from the state x at the time t until the next sample."""
        return self._step(x, t)

    def _remember(self, x: Array, t: float) -> None:
        self._calls += 1
        if self._calls > self._next_review:
            self._next_review = self._calls + min(self._calls // 4, _LONGEST_REVIEW)
            period = self._period if self._period > 0 else likely_period(self.model.linearize(x))
            goal = self._target.at(t, period)[0]
            # A plant that starts on its target should not get gains that spend the whole input on noise.
            noise = np.sqrt(np.maximum(np.diag(self._state_cov()), 0.0))
            self._travel = np.fmax(self._travel, np.fmax(np.abs(self._error(x, goal)), 30 * noise))
            self._review(x, goal, period, self._target.moves)

    def _review(self, x: Array, goal: Array, period: float, moves: bool) -> None:
        """Look at the model at the target, which is too slow for every step: set the gains, and say what is amiss."""
        local = self.model.linearize(goal)
        reason = "" if moves else objection(local, goal, _LIKELY, self._limits)
        if self._axes is None:
            way = [self.model.linearize(goal + share * self._error(x, goal)) for share in (0.5, 1.0)]
            self._design = _ports.design(local, way, period)
            free_form = local.cov.any() and self.model.structure._learned == self._n
            if free_form and not (self._design.stable and np.all(np.diag(local.hessian) > 0)):
                self._design = _ports.quadratic_design(local, period) or self._design
            if not (reason or self._design.stable or local.cov.any()):
                reason = (
                    f"The target {goal} cannot be held by energy shaping: the energy has no minimum there along a "
                    "coordinate that no input acts on, or no input can damp it. Choose another target or add an input."
                )
        else:
            q, p = self._axes
            springs = np.diag(local.jacobian[np.ix_(q, p)] @ local.jacobian[np.ix_(p, q)])
            self._target_rate = math.sqrt(np.abs(np.nan_to_num(springs)).max())
        if self._unlimited:
            needs = np.abs(_ports.holding(local)[1]).max()
            self._scale = max(self._scale, float(np.nan_to_num(needs)))
        # A young posterior is overconfident now and then, so a learned model must say the same for a while, and the
        # plant must have stopped short of the target.
        distance = float(np.linalg.norm(self._error(x, goal) / np.where(self._travel > 0, self._travel, np.inf)))
        self._objections = self._objections + 1 if reason and distance > max(0.95 * self._nearest, 0.05) else 0
        self._nearest = min(self._nearest, distance) if reason else math.inf
        if local.cov.any() and (self._objections < 3 or getattr(self.model, "samples", 0) < _MATURE):
            reason = ""
        self._note = reason
        if reason and not self._warned:
            self._warned = True
            warnings.warn(reason, RuntimeWarning, stacklevel=4)

    def _error(self, x: Array, goal: Array) -> Array:
        error = np.empty(self._n)
        difference(x, goal, self._angles, error)
        return error

    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        goal, motion = self._target.at(t, period)
        gains = self.gains
        if self._axes is not None:
            pace = self._travel, self._authority, period, self._scale, self._target_rate, gains.stiffness, gains.damping
            arguments = *local, x, goal, motion, self._angles, self._axes, *pace
            return replace_potential(*arguments)
        samples = getattr(self.model, "samples", 0)
        if self._target.moves or self._held_for != samples:
            self._held_for, self._held = samples, _ports.holding(self.model.linearize(goal))
        inverse, u_target, y_target = self._held
        design = self._design or _ports.design(self.model.linearize(goal), [local], period)
        gradient, _, G = parts(local)
        output = gradient @ G - y_target
        injected = -gains.damping * design.damper * output
        law = np.zeros((3, self._m))
        law[0] = u_target + inverse @ motion + gains.stiffness * design.spring @ self._error(x, goal) + injected
        decrease_row(local.mean, local.cov, output, injected, law, self._scale)
        return law, True

    def _compile(self) -> None:
        # A moving target need not be defined at the made-up time of the dry run.
        target, self._target = self._target, Target(self.model.structure, np.zeros(self._n))
        super()._compile()
        self._target, self._held_for = target, None

    def __repr__(self) -> str:
        goal = self.target
        return self._describe(f"target={goal if callable(goal) else np.asarray(goal).tolist()}")


def _actuated_axes(model: Model) -> Indices | None:
    """The positions and the momenta as (2, m), if the inputs drive every momentum and only the momenta."""
    structure: Structure = model.structure
    n, m = structure.states, structure.inputs
    x = generic_state(n)
    J, R, G = structure.matrices(x, {name: p.value or 0.5 for name, p in structure.params.items()})
    p, q = np.flatnonzero(G.any(axis=1)), np.flatnonzero(~G.any(axis=1))
    if not len(p) == len(q) == m or (J - R)[np.ix_(q, q)].any() or np.linalg.matrix_rank(J[np.ix_(q, p)]) < m:
        return None
    local = model.linearize(x)
    if not local.cov.any() and np.linalg.matrix_rank(np.nan_to_num(parts(local)[2])) < m:
        return None
    return np.array([q, p], dtype=np.int64)
