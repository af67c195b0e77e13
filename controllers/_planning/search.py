"""The search that runs across calls: one plan in use, and a rival from a fresh guess while that one is poor."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._frozen import frozen_of
from rtmsphs._types import Array

from .._barriers import Barrier
from .._kernels.ilqr import WILD, descend, doubts, price
from .._target import Target
from .candidate import Candidate
from .caution import known_box, trust
from .fences import Fences
from .horizon import Horizon
from .objective import Objective, Situation, Task, objective

# The work of a call is counted, not timed, so that a run can be repeated: one round for the plan and these for a rival.
_RIVAL_ROUNDS = 2
_RIVAL_LIFE = 12  # Rounds. A guess that has not won by then seldom does.
_ROUNDS_A_STEP = 3  # Faster calls use the plan's feedback in between.
_ARRIVES = 0.01  # A plan whose last term is below this ends within about a tenth of a reach of the goal.
_ON_TRACK = 0.1  # The share of the inputs' limits up to which feedback alone corrects a finished plan.
_MEMORY = 16  # Calls over which the distance and the noise are medians, so that one wild state changes neither.
# A posterior changes with the logarithm of its age, so the objective is reviewed each time that has grown by a fifth.
_AGEING = 0.2
_SHARP_FALL = 0.6
_RAREST_REVIEW = 8  # Paces, for a plant that changes


class Search:
    """Keeps `best` up to date on `horizon`. Both are None while the model gives no finite plan."""

    _model: Model
    _frozen: Frozen
    _target: Target

    def __init__(self, task: Task, barriers: Sequence[Barrier]) -> None:
        self._task, self._fences, self._rng = task, Fences(barriers), np.random.default_rng(0)
        self._errors, self._surprises = np.zeros((2, _MEMORY, len(task.periodic)))
        self._calls, self._distance, self._trust = 0, np.zeros(len(task.periodic)), 0.0
        self._planned = self._reviewed = self._steady = self._period = -math.inf
        self._rival: Candidate | None = None
        self.horizon: Horizon | None = None
        self.best: Candidate | None = None

    def update(self, model: Model, x: Array, t: float, period: float, target: Target) -> None:
        """Bring the plan to the state x at the time t."""
        horizon, row = self.horizon, self._calls % _MEMORY
        self._calls += 1
        wild = not math.hypot(*x.tolist()) < WILD
        # The first call has to guess the period.
        if wild or (horizon and not (0.2 < period / self._period < 5 and horizon.covers(t))):
            horizon = self.horizon = self.best = self._rival = None
            if wild:
                return
        if horizon and self.best:
            self._follow(horizon, x, t, period)
            self._errors[row], self._surprises[row] = x - horizon.goals[0], x - self.best.X[0]
            waited = (abs(t - self._planned) + period / 2) / horizon.objective.step
            if waited < 1 / _ROUNDS_A_STEP or (
                waited < 1 and target is self._target and self._on_track(self.best, row)
            ):
                return
        self._model, self._frozen, self._planned, self._target = model, frozen_of(model), t, target
        if horizon is None or self._stale(horizon.objective, t, period, row):
            horizon = self._review(x, t, period)
        if horizon:
            horizon.aim(self._frozen, lambda when: target.at(when, period), target.moves, self._trust)
            self._improve(horizon, x)

    def settle(self, model: Model, x: Array, t: float, period: float, target: Target, rounds: int) -> None:
        """Do the work of many calls at one state."""
        self.update(model, x, t, period, target)
        for _ in range(rounds):
            if self.horizon:
                self._improve(self.horizon, x)

    def _follow(self, horizon: Horizon, x: Array, t: float, period: float) -> None:
        start, passed = horizon.times[0], horizon.slide(t, period)
        elapsed = t - (horizon.times[1] - horizon.objective.step if passed else start)
        for plan in filter(None, (self.best, self._rival)):
            plan.advance(self._frozen, passed, elapsed, horizon.box)
            plan.turn_to(x, self._task.periodic)

    def _on_track(self, plan: Candidate, row: int) -> bool:
        """Whether the plan is finished and the plant is on it, so that one round a step is enough."""
        if not plan.stalled or plan.miss > _ARRIVES or plan.fenced:
            return False
        low, high = self._task.limits
        return bool((np.abs(plan.gains[0] @ self._surprises[row]) < _ON_TRACK / 2 * (high - low)).all())

    def _stale(self, last: Objective, t: float, period: float, row: int) -> bool:
        """Whether the objective is due for a review, which costs as much as several rounds."""
        waited, age = t - self._reviewed, getattr(self._model, "samples", self._calls) * period
        if waited >= min(_AGEING * age, _RAREST_REVIEW * last.pace):
            return True
        if waited < last.pace:
            return False
        farther = (np.abs(self._errors[row]) > last.reach) & (self._task.periodic == 0)
        return self._target.moves or self._trust < 0.9 or bool(farther.any())

    def _review(self, x: Array, t: float, period: float) -> Horizon | None:
        """Take the objective from today's model, and move the plan if its grid changes."""
        old, goal, self._reviewed, self._period = self.horizon, self._target.at(t, period)[0], t, period
        seen = slice(min(self._calls, _MEMORY))
        distance = np.median(np.abs(self._errors[seen]), axis=0) if old or self._distance.any() else np.abs(x - goal)
        self._distance = np.maximum(self._distance, np.maximum(distance, np.ptp(old.goals, axis=0) if old else 0.0))
        points = np.vstack([goal, *([self.best.X[::4]] if self.best else [])])
        self._trust = trust(self._model, x, points, self._task.limits, old.objective.reach if old else np.ones(len(x)))
        box = known_box(self._task, self._frozen, x, goal, self._trust)
        noise = np.median(np.abs(self._surprises[seen]), axis=0)
        new = self._objective(goal if box is None else np.clip(goal, *box), noise, period)
        if new is None or self._is_fluke(new, t):
            return old
        if old and (new.step, new.knots) == (old.objective.step, old.objective.knots):
            old.objective = new
            old.forget()
        else:
            self.horizon, self._rival = Horizon(new, t), None
            if old and self.best:
                self.best = self.best.moved(old.times, self.horizon.times)
        self._fences.scale(self._frozen, goal, new)
        return self.horizon

    def _is_fluke(self, new: Objective, t: float) -> bool:
        """Whether the horizon would fall sharply, and has not been wanting to for long.

        For moments, a young model has next to no inertia at a goal that it has never seen. The plant then looks very
        quick, and a plan that short runs it away.
        """
        last = self.horizon.objective if self.horizon else new
        if new.step * new.knots > _SHARP_FALL * last.step * last.knots:
            self._steady = t
        return t - self._steady < 2 * last.pace and self._steady != t

    def _objective(self, point: Array, noise: Array, period: float) -> Objective | None:
        frozen, (low, high), horizon = self._frozen, self._task.limits, self.horizon
        last, hold = (horizon.objective, horizon.holds[0]) if horizon else (None, np.clip(0.0, low, high))
        # A model says little about times longer than it has been learning for.
        longest = max(getattr(self._model, "samples", math.inf), 1) * period
        try:
            A, B = frozen.jacobians(point, hold)
            # At rest, dry friction looks like a damper that nothing could move. So the slopes to the driven states are
            # taken to either side. Those to the others are not, as they would take in the centrifugal forces there.
            aside = np.abs(B) @ (high - low) / 2 * (last.step if last else period)
            moving = (frozen.jacobians(point + aside, hold)[0] + frozen.jacobians(point - aside, hold)[0]) / 2
            situation = Situation(
                np.where(aside > 0, moving, A), B, self._distance, noise, period, longest, self._trust
            )
            found = objective(self._task, situation, last)
        except (np.linalg.LinAlgError, ValueError, ArithmeticError):  # The model is not finite at the goal.
            return None
        return found if np.isfinite(found.cost.to_go).all() and np.isfinite(found.gain).all() else None

    def _improve(self, horizon: Horizon, x: Array) -> None:
        frozen, fences, best = self._frozen, self._fences, self.best
        horizon.box = known_box(self._task, frozen, x, horizon.goals, self._trust)
        if best:
            best.improve(frozen, horizon, fences, x)
        for fresh in Candidate.regulator, Candidate.rest:
            if not best or best.cost == math.inf:
                best = fresh(horizon)
                best.turn_to(x, self._task.periodic)
                best.improve(frozen, horizon, fences, x)
        assert best
        best = self._challenge(best, horizon, x)
        if best.cost == math.inf:
            self.horizon = self.best = self._rival = None
            return
        self.best = best
        if fences.barriers:
            window = max(round(horizon.objective.pace / horizon.objective.step / 2), 1)
            fences.reckon(self._model, frozen, horizon.steps, (best.X, best.U, best.slopes), window)

    def _challenge(self, best: Candidate, horizon: Horizon, x: Array) -> Candidate:
        """The cheaper of the plan and its rival. Rest is often stationary, and a wrong swing a local minimum."""
        if best.miss <= _ARRIVES:
            self._rival = None
            return best
        rival = self._rival or Candidate.guess(horizon, self._rng)
        for _ in range(_RIVAL_ROUNDS):
            rival.improve(self._frozen, horizon, self._fences, x)
            if rival.stalled:
                break
        won = rival.cost < 0.99 * best.cost  # Two plans that are as good as each other must not take turns.
        self._rival = None if won or rival.stalled or rival.rounds >= _RIVAL_LIFE else rival
        return rival if won else best


def compile_kernels(model: Model, task: Task, barriers: Sequence[Barrier]) -> None:
    """Run every kernel on a made-up problem, so that none compiles inside the loop."""
    n, m = model.structure.states, model.structure.inputs
    x, frozen = np.zeros(n), frozen_of(model)
    made_up = Situation(-np.eye(n), np.ones((n, m)), x + 1, x, 1.0, 1.0, 1.0)
    horizon = Horizon(objective(task._replace(horizon=None), made_up, None), 0.0)
    cost, steps, X, U = horizon.objective.cost, horizon.steps, horizon.goals, horizon.holds
    rooms, normals, slopes = np.zeros((len(X), 0)), np.zeros((len(X), 0, n)), np.zeros((len(U), n, n + m))
    with np.errstate(all="ignore"):
        horizon.aim(frozen, lambda t: (x, x), False, 1.0)
        frozen.roll_out(x, steps[:1], U[:1], slopes=True)
        frozen.jacobians(x)
    price(cost, steps, X, U, X, U, rooms)
    descend(cost, steps, X, U, X, U, slopes, rooms, normals, U.copy(), np.zeros((len(U), m, n)))
    if barriers:
        doubts(steps, slopes, normals, np.zeros((len(U), n, n)), np.eye(n), 1)
