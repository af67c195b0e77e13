"""What the controllers that have a target share: the target, a slow review of it, and the watch on the error."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model
from rtmsphs._angles import wrap
from rtmsphs._findings import Finding
from rtmsphs._types import Array

from ._arguments import Limits
from ._barriers import Barrier
from ._controller import Controller
from ._local import likely_period
from ._target import Goal, Target, objection
from ._thresholds import EVIDENCE, TARGET
from ._watch.blocks import Sample
from ._watch.target import Expectation, Symptom, TargetWatch

_CAUSES = {"oscillates": "slow actuator", "recedes": "wrong gain", "stalls": "missing force"}


class Steering(Controller):
    """A controller with a target. A subclass ends its `__init__` with `_start`."""

    _frees_states = False  # Whether a target may hold NaN

    def __init__(
        self,
        model: Model,
        limits: Limits,
        barriers: Barrier | Iterable[Barrier],
        solver: str,
        max_rate: ArrayLike | None,
    ) -> None:
        super().__init__(model, limits, barriers, solver, max_rate)
        self._pairs = self._guard.pairs
        self._target = Target(model.structure, np.zeros(self._n), self._box, False)
        self._angles = self._target.turning
        self._way = self._travel = self._still  # How far each state was from this target at first, and at most
        self._calls = self._next_review = 0
        self._objection: Finding | None = None  # Why the model doubts that the target can be held

    def _start(self, goal: Goal | None) -> None:
        """Compile, on the target zero since a moving one need not be defined at a made-up time, and take the target."""
        self._compile()
        self._aim_at(goal)
        if self._note:
            self._warn(self._note, stacklevel=4)

    @property
    def target(self) -> Goal:
        """The state to reach, or the function of time that gives it."""
        goal = self._target.goal
        return goal if callable(goal) else goal.copy()

    @target.setter
    def target(self, goal: Goal) -> None:
        self._aim_at(goal)
        if self._note:
            self._warn(self._note, stacklevel=3)

    def __call__(self, x: ArrayLike, t: float) -> Array:
        """The input (m,) to hold from the state x at the time t until the next sample."""
        return self._step(x, t)

    def _review(self, x: Array, goal: Array, local: Local, period: float) -> Finding | None:
        """Do what is too slow for every step, with the model at the target. Return why this law cannot hold it."""
        return None

    def _fixed_goal(self) -> Array | None:
        return None if self._target.fixed is None else self._target.fixed[0]

    def _level(self) -> float | None:
        """The energy that the law pumps towards, if it does. Nearing it is progress, whatever the error does."""
        return None

    def _causes(self, symptom: Symptom) -> list[Finding]:
        """Why a loop that behaves so may be lost, the likeliest first."""
        cause = Finding(_CAUSES[symptom.motion])
        limits = self._objection or (Finding("tight limits") if symptom.saturated else None)
        # A fixed target that is out of reach leaves the plant at rest, so it does not explain any motion.
        first = symptom.motion == "stalls" or self._target.moves
        return list(filter(None, [limits, cause] if first else [cause, limits]))

    def _aim_at(self, goal: Goal | None) -> None:
        if goal is None:
            raise ValueError("target = None is not usable. Give a state. Only a Planner with cost= does without one.")
        target = Target(self.model.structure, goal, self._box, self._frees_states)
        if self._calls and target.equals(self._target):
            return
        target.follow(self._target)
        self._objection, self._note = None, ""
        if target.moves or target.partial or self._calls:
            self._target = target
        else:
            target.calibrate(self.model, self._pairs, 0.0)
            state = target.at(0.0, 1.0)[0]
            local = self._view.unforced.linearize(state)
            # A learned model is only ever sure that a position which moves is not at rest.
            rows = self._pairs[0] if self._is_learned(local) else np.arange(self._n)
            if reason := objection(local, state, np.asarray(target.goal), EVIDENCE.refused_target, rows=rows):
                raise ValueError(str(reason))
            self._target = target
            self._assess(state, state, local, likely_period(local))
        self._way = self._travel = self._still
        self._next_review = min(self._next_review, self._calls + TARGET.soonest_review)

    def _remember(self, x: Array, t: float) -> None:
        self._calls += 1
        if self._calls > self._next_review:
            self._next_review = self._calls + min(self._calls // TARGET.review_spacing, TARGET.rarest_review)
            period = self._period if self._period > 0 else likely_period(self.model.linearize(x))
            self._target.calibrate(self.model, self._pairs, t)
            goal = self._goal(t, period, x)
            # A plant that starts on its target should not get gains that spend the whole input on noise.
            noise = np.sqrt(np.maximum(np.diag(self._view.state_cov()), 0.0))
            distance = np.fmax(np.abs(self._error(x, goal)), TARGET.least_travel * noise)
            self._travel = np.fmax(self._travel, distance)
            self._way = self._way if self._way.any() else self._travel
            self._assess(x, goal, self._view.unforced.linearize(goal), period)

    def _assess(self, x: Array, goal: Array, local: Local, period: float) -> None:
        """Review, and note what speaks against the target."""
        of_law = self._review(x, goal, local, period)
        of_plant = None
        if not (self._target.moves or self._target.partial):
            of_plant = objection(local, goal, self._shown(goal), EVIDENCE.doubted_target, self._limits)
        self._objection = of_plant or of_law
        # A model that is sure is believed at once. One that is learning only explains a loop that is seen to be lost.
        self._note = "" if self._is_learned(local) else str(self._objection or "")

    def _is_learned(self, local: Local) -> bool:
        return bool(local.cov.any()) or getattr(self.model, "region", None) is not None

    def _goal(self, t: float, period: float, x: Array) -> Array:
        """The target, with a value for every state."""
        return self._target.at(t, period)[0]

    def _shown(self, goal: Array) -> Array:
        """The target as the user gave it."""
        return goal if callable(self._target.goal) else self._target.goal

    def _restart(self) -> None:
        super()._restart()
        self._target_watch = TargetWatch(self._m, np.array(self.model.structure.angles, dtype=np.int64))

    def _aim(self, t: float) -> tuple[Array, Array]:
        return self._target.at(t, self._period)

    def _judge(self, block: list[Sample]) -> Finding | None:
        broken, symptom = super()._judge(block), self._target_watch.symptom(block, self._expectation(block))
        if broken or symptom is None:
            return broken
        seen = [Finding("saturated")] if symptom.saturated else []
        return Finding(symptom.motion, causes=(*seen, *self._causes(symptom)))

    def _expectation(self, block: list[Sample]) -> Expectation:
        rate, level = math.pi / (block[-1].t - block[0].t), self._level()
        energy_error = None if level is None else lambda X: np.abs(level - self.model.hamiltonian(X).mean)
        return Expectation(self._local, rate, self._way, energy_error, on_plan=False)

    def _error(self, x: Array, goal: Array) -> Array:
        """x - goal, the short way round for angles."""
        error = x - goal
        if len(self._angles):
            error[self._angles] = wrap(error[self._angles])
        return error

    def __repr__(self) -> str:
        goal = self.target
        return self._describe(f"target={goal if callable(goal) else np.asarray(goal).tolist()}")
