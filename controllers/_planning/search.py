"""The search that runs across calls: one plan in use, and a rival from a fresh guess while that one is poor."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._frozen import frozen_of
from rtmsphs._types import Array

from .._barriers import Barrier
from .._kernels.ilqr import descend, doubts, price
from .._target import Target
from .candidate import Candidate
from .fences import Fences
from .horizon import Horizon
from .objective import KNEE, Objective, Task, objective

# The work of a call is counted, not timed, so that a run can be repeated: one round for the plan and these for a rival.
_RIVAL_ROUNDS = 2
_RIVAL_LIFE = 12  # Rounds. A guess that has not won by then seldom does.
_ROUNDS_A_STEP = 3  # Faster calls use the plan's feedback in between.
_MEMORY = 16  # Calls over which the distance and the noise are medians, so that one wild state changes neither.


class Search:
    """Keeps `best` up to date on `horizon`. Both are None while the model gives no finite plan."""

    _model: Model
    _frozen: Frozen

    def __init__(self, task: Task, barriers: Sequence[Barrier]) -> None:
        self._task, self._fences, self._rng = task, Fences(barriers), np.random.default_rng(0)
        self._errors, self._surprises = np.zeros((2, _MEMORY, len(task.periodic)))
        self._calls, self._distance = 0, np.zeros(len(task.periodic))
        self._planned = self._reviewed = -math.inf
        self._rival: Candidate | None = None
        self.horizon: Horizon | None = None
        self.best: Candidate | None = None

    def update(self, model: Model, x: Array, t: float, period: float, target: Target) -> None:
        """Bring the plan to the state x at the time t."""
        horizon = self.horizon
        if horizon is not None and not -horizon.objective.step < t - horizon.times[0] < horizon.steps[:-2].sum():
            horizon = self.horizon = self.best = self._rival = None
        due = horizon is None or abs(t - self._planned) + period / 2 >= horizon.objective.step / _ROUNDS_A_STEP
        if due:
            self._model, self._frozen, self._planned = model, frozen_of(model), t
        row = self._calls % _MEMORY
        self._calls += 1
        if horizon is not None and self.best is not None:
            self._follow(horizon, x, t, period)
            self._errors[row], self._surprises[row] = x - horizon.goals[0], x - self.best.X[0]
        if not due:
            return
        # A young model changes quickly, and with it the scales.
        if horizon is None or t - self._reviewed >= min(horizon.objective.pace, self._calls * period / 5):
            horizon = self._review(x, t, period, target)
        if horizon is not None:
            horizon.aim(self._frozen, lambda when: target.at(when, period), target.moves)
            self._improve(horizon, x)

    def settle(self, model: Model, x: Array, t: float, period: float, target: Target, rounds: int) -> None:
        """Do the work of many calls at one state."""
        self.update(model, x, t, period, target)
        for _ in range(rounds):
            if self.horizon is not None:
                self._improve(self.horizon, x)

    def _follow(self, horizon: Horizon, x: Array, t: float, period: float) -> None:
        start, passed = horizon.times[0], horizon.slide(t, period)
        elapsed = t - (horizon.times[1] - horizon.objective.step if passed else start)
        for plan in filter(None, (self.best, self._rival)):
            plan.advance(self._frozen, passed, elapsed)
            plan.turn_to(x, self._task.periodic)

    def _review(self, x: Array, t: float, period: float, target: Target) -> Horizon | None:
        """Take the objective from today's model, and move the plan if its grid changes."""
        old, goal, self._reviewed = self.horizon, target.at(t, period)[0], t
        seen = slice(min(self._calls, _MEMORY))
        distance = np.abs(x - goal) if old is None else np.median(np.abs(self._errors[seen]), axis=0)
        travel = 0.0 if old is None else np.ptp(old.goals, axis=0)
        self._distance = np.maximum(self._distance, np.maximum(distance, travel))
        new = self._objective(goal, np.median(np.abs(self._surprises[seen]), axis=0), period)
        if new is None:
            return old
        if old is not None and (new.step, new.knots) == (old.objective.step, old.objective.knots):
            self.horizon, old.objective = old, new
            old.forget()
        else:
            self.horizon, self._rival = Horizon(new, t), None
            if old is not None and self.best is not None:
                self.best = self.best.moved(old.times, self.horizon.times)
        self._fences.scale(self._frozen, goal, new)
        return self.horizon

    def _objective(self, goal: Array, noise: Array, period: float) -> Objective | None:
        frozen, limits, horizon = self._frozen, self._task.limits, self.horizon
        last = None if horizon is None else horizon.objective
        hold = np.clip(0.0, *limits) if horizon is None else horizon.holds[0]
        # At rest, dry friction looks like a damper that nothing could move. So the slopes are taken to either side.
        aside = np.abs(frozen.jacobians(goal, hold)[1]) @ (limits[1] - limits[0]) / 2 * (last.step if last else period)
        A, B = (
            np.mean(pair, axis=0)
            for pair in zip(*(frozen.jacobians(goal + s, hold) for s in (aside, -aside)), strict=True)
        )
        # A model says little about times much longer than it has been learning for.
        longest = max(getattr(self._model, "samples", math.inf), 1) * period
        try:
            found = objective(self._task, A, B, self._distance, noise, period, longest, last)
        except (np.linalg.LinAlgError, ValueError, OverflowError):
            return None
        return found if np.isfinite(found.cost.to_go).all() and np.isfinite(found.gain).all() else None

    def _improve(self, horizon: Horizon, x: Array) -> None:
        frozen, fences, best = self._frozen, self._fences, self.best
        if best is not None:
            best.improve(frozen, horizon, fences, x)
        if best is None or best.cost == math.inf:
            best = Candidate.regulator(horizon)
            best.turn_to(x, self._task.periodic)
            best.improve(frozen, horizon, fences, x)
        # Rest is often a stationary point of the cost, and a swing to the wrong side a local minimum.
        if best.miss > KNEE / 10:
            rival = self._rival or Candidate.guess(horizon, self._rng)
            for _ in range(_RIVAL_ROUNDS):
                rival.improve(frozen, horizon, fences, x)
                if rival.stalled:
                    break
            won = rival.cost < 0.99 * best.cost
            best = rival if won else best
            self._rival = None if won or rival.stalled or rival.rounds >= _RIVAL_LIFE else rival
        else:
            self._rival = None
        self.best = best if best.cost < math.inf else None
        if self.best is None:
            self.horizon = self._rival = None
        elif fences.barriers:
            window = max(round(horizon.objective.pace / horizon.objective.step / 2), 1)
            path = best.X, best.U, best.slopes
            fences.reckon(self._model, frozen, horizon.steps, path, window)


def compile_kernels(model: Model, task: Task, barriers: Sequence[Barrier]) -> None:
    """Run every kernel on a made-up problem, so that none compiles inside the loop."""
    n, m = model.structure.states, model.structure.inputs
    x, frozen = np.zeros(n), frozen_of(model)
    horizon = Horizon(objective(task, -np.eye(n), np.ones((n, m)), x + 1, x, 1.0, 1.0, None), 0.0)
    cost, steps, X, U = horizon.objective.cost, horizon.steps, horizon.goals, horizon.holds
    rooms, normals, slopes = np.zeros((len(X), 0)), np.zeros((len(X), 0, n)), np.zeros((len(U), n, n + m))
    with np.errstate(all="ignore"):
        horizon.aim(frozen, lambda t: (x, x), moves=False)
        frozen.roll_out(x, steps[:1], U[:1], slopes=True)
    price(cost, steps, X, U, X, U, rooms)
    descend(cost, steps, X, U, X, U, slopes, rooms, normals, U.copy(), np.zeros((len(U), m, n)))
    if barriers:
        doubts(steps, slopes, normals, np.zeros((len(U), n, n)), np.eye(n), 1)
