"""Steering to a target by giving the plant another energy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model
from rtmsphs._findings import Finding
from rtmsphs._plants.structure import generic_state
from rtmsphs._types import Array, Indices

from . import _ports
from ._arguments import Limits
from ._barriers import Barrier
from ._kernels.law import FASTEST, decrease_row, law_work, replace_potential
from ._local import parts
from ._steering import Steering
from ._target import Goal
from ._watch.target import Symptom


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


class EnergyShaping(Steering):
    """Steers to `target` by shaping the model's energy into H_d, with its minimum there, and injecting damping.

    `target` is a state or a function of time, and may be reassigned. Each step solves a QP for the input nearest to
    that law which lowers H_d (softly), keeps the `barriers` and respects the `limits` (low, high). `solver` is "daqp",
    "qpth", "cvxpy", or "cone" for cvxpy on the exact chance constraints. `last` tells how the step went.

    A target that is no equilibrium raises ValueError if the model can tell at once. Whatever else keeps the target
    from being held gives one RuntimeWarning and the status "lost", with the likely cause in `last.message`.
    """

    def __init__(
        self,
        model: Model,
        target: Goal,
        limits: Limits = None,
        barriers: Barrier | Iterable[Barrier] = (),
        solver: str = "daqp",
        gains: Gains | None = None,
        *,
        max_rate: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, limits, barriers, solver, max_rate)
        if not isinstance(gains, Gains | None):
            raise ValueError(f"gains = {gains!r} is not usable. Give Gains(stiffness=..., damping=...).")
        self.gains = gains or Gains()
        self._axes = _actuated_axes(model, self._angles)
        self._law_rows, self._work = np.zeros((3, self._m)), law_work(self._n, self._m)
        self._design: _ports.Design | None = None
        self._holding: tuple[tuple[int, bytes], tuple[Array, Array, Array]] | None = None
        self._target_rate = self._pace = 0.0  # The natural frequency at the target, and the loop's
        self._start(target)

    def _review(self, x: Array, goal: Array, local: Local, period: float) -> Finding | None:
        if self._unlimited:
            # With no limits to tell the input's size, the input that holds the target does.
            self._scale = max(self._scale, float(np.nan_to_num(np.abs(_ports.holding(local)[1]).max())))
        if self._axes is not None:
            q, p, _ = self._axes
            springs = np.diag(local.jacobian[np.ix_(q, p)] @ local.jacobian[np.ix_(p, q)])
            self._target_rate = math.sqrt(np.abs(np.nan_to_num(springs)).max())
            # The law slows down as the error grows. A plant that runs away must not earn more time by that.
            self._pace = self._shape(self._axes, goal + self._way, goal, self._still, self._way, local, period)
            return None
        way = [self.model.linearize(goal + share * self._error(x, goal)) for share in (0.5, 1.0)]
        self._design = _ports.design(local, way, period)
        # Only a kinetic energy that is learned can have the wrong sign, and then the ports point the wrong way.
        free_form = local.cov.any() and self.model.structure.dof is None
        if free_form and not (self._design.stable and np.all(np.diag(local.hessian) > 0)):
            self._design = _ports.quadratic_design(local, period) or self._design
        return None if self._design.stable else Finding("no minimum", figures={"target": self._shown(goal)})

    def _response_time(self) -> float:
        if self._design is not None:
            return self._design.response_time
        # Limits that are too tight for the law's own pace leave the plant to swing at its natural one.
        rate = min(max(self._pace, self._target_rate), FASTEST / self._period)
        # Off critical damping, the loop either creeps or rings.
        slowness = max(self.gains.damping / self.gains.stiffness, 1 / self.gains.damping, 1.0)
        return slowness * math.pi / rate if rate > 0 else super()._response_time()

    def _causes(self, symptom: Symptom) -> list[Finding]:
        causes = super()._causes(symptom)
        if self._axes is None:
            return [Finding("underactuated"), *causes]
        return [*causes, Finding("weak input")] if symptom.saturated else causes

    def _shape(
        self, axes: Indices, x: Array, goal: Array, motion: Array, travel: Array, local: Local, period: float
    ) -> float:
        """Write the law of a fully driven plant into `_law_rows`. The result is that of `replace_potential`."""
        (mean, cov, hessian, jacobian, coupling), gains = local, self.gains
        return replace_potential(
            mean, cov, hessian, jacobian, coupling, x, goal, motion, axes, travel, self._authority, period,
            self._scale, self._target_rate, gains.stiffness, gains.damping, self._law_rows, self._work,
        )  # fmt: skip

    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        goal, motion = self._target.fixed or self._target.at(t, period)
        gains, law = self.gains, self._law_rows
        if self._axes is not None:
            return law, not self._shape(self._axes, x, goal, motion, self._travel, local, period) < 0
        learner = self._view.learner
        key = 0 if learner is None else learner.samples, goal.tobytes()
        if self._holding is None or self._holding[0] != key:
            self._holding = key, _ports.holding(self._view.plant.linearize(goal))
        inverse, u_target, y_target = self._holding[1]
        design = self._design or _ports.design(self.model.linearize(goal), [local], period)
        gradient, _, G = parts(local)
        output = gradient @ G - y_target
        injected = -gains.damping * design.damper * output
        law[0] = u_target + inverse @ motion + gains.stiffness * design.spring @ self._error(x, goal) + injected
        decrease_row(local.mean, local.cov, output, injected, law, self._scale, self._work)
        return law, True


def _actuated_axes(model: Model, angles: Indices) -> Indices | None:
    """The positions, the momenta and which positions are angles, if the inputs drive every momentum and only those."""
    structure = model.structure
    x, m = generic_state(structure.states), structure.inputs
    J, R, G = structure.matrices(x, structure.generic_params())
    p, q = np.flatnonzero(G.any(axis=1)), np.flatnonzero(~G.any(axis=1))
    if not len(p) == len(q) == m or (J - R)[np.ix_(q, q)].any() or np.linalg.matrix_rank(J[np.ix_(q, p)]) < m:
        return None
    local = model.linearize(x)
    if not local.cov.any() and np.linalg.matrix_rank(np.nan_to_num(parts(local)[2])) < m:
        return None
    return np.array([q, p, np.isin(q, angles)], dtype=np.int64)
