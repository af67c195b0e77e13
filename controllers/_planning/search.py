"""The search that runs across calls: one plan in use, and a rival from a fresh guess while that one is poor.

Its work is counted, not timed, so that a run can be repeated. A cycle improves the plan from the state of one call.
If the calls come quickly it is spread over several of them, which follow the last plan's feedback in the meantime.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._frozen import frozen_of
from rtmsphs._types import Array

from .._kernels.ilqr import WILD
from .._target import Target
from . import guesses
from .candidate import Candidate
from .caution import doubt
from .fences import Fences
from .horizon import Horizon
from .policy import Policy
from .problem import Problem
from .review import Moment, Review, review
from .task import Task
from .terms import user_row

Work = Generator[None, None, None]

_RIVAL_ROUNDS = 2
_RIVAL_LIFE = 6  # Rounds. A guess that has not won by then seldom does.
_REGULATOR_TURN = 8  # One guess in so many is the low-gain regulator.
_CYCLES_A_STEP = 3
_SPREAD = 12  # From so many calls in a step on, a call does one roll-out or as much other work.
_ARRIVES = 0.01  # A plan whose cost to go is below this ends within about a tenth of a reach of the goal.
_ON_TRACK = 0.1  # The share of the inputs' limits up to which feedback alone corrects a finished plan.
_MEMORY = 16  # Calls over which the distance and the noise are medians, so that one wild state changes neither.
# A posterior changes with the logarithm of its age, so the objective is reviewed each time that has grown by a fifth.
_AGEING = 0.2
_SURE = 0.99  # From this trust on, the doubt along a plan is too slight to be worth its time.
_SHARP_FALL = 0.6
_RAREST_REVIEW = 8  # Paces, for a plant that changes
GROW = 0.1


class Search:
    """Keeps `policy` up to date. It is None while the model gives no finite plan."""

    def __init__(self, task: Task) -> None:
        self.task, self._fences, self._rng = task, Fences(task.barriers), np.random.default_rng(0)
        n = len(task.periodic)
        self._errors, self._surprises = np.zeros((2, _MEMORY, n))
        self._calls, self._distance, self._turned = 0, np.zeros(n), np.zeros(n)
        self._planned = self._reviewed = self._steady = self._period = -math.inf
        self._whirl = self._whirl_reviewed = 0.0
        self._target: Target | None = None
        self._drop()

    def _drop(self) -> None:
        self.review: Review | None = None
        self.horizon: Horizon | None = None
        self.policy: Policy | None = None
        self.goal = self.expected = np.zeros(len(self._distance))
        self.input = np.zeros(len(self.task.max_rate))  # For now, before the limits
        self.arrives = self.fenced = self.safe = False
        self._best: Candidate | None = None
        self._rival: Candidate | None = None
        self._work: Work | None = None
        self._doubts = np.zeros(1)  # Along the last plan
        self._guesses = 0  # Since a plan last arrived
        self._searching = 0.0  # For how long no plan has arrived

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": None}  # A copy begins the cycle again.

    def update(self, model: Model, x: Array, t: float, period: float, target: Target, before: Array) -> None:
        """Bring the plan to the state x at the time t. `before` is the last input."""
        row, horizon = self._calls % _MEMORY, self.horizon
        self._calls += 1
        wild = not math.hypot(*x.tolist()) < WILD
        # The first call has to guess the period.
        if wild or (horizon and not (0.2 < period / self._period < 5 and horizon.covers(t))):
            self._drop()
            if wild:
                return
        if policy := self.policy:
            feedback = self._follow(policy, x, t, period)
            self._errors[row], self._surprises[row] = self._wrapped(x - self.goal), self._wrapped(x - self.expected)
            if not self._work and not self._due(t, period, target, feedback):
                return
        self._work = self._work or self._cycle(model, x, t, period, target, before)
        for _ in self._work:
            if self.policy and self.horizon and self.horizon.step >= _SPREAD * period:
                break
        else:
            self._work = None
        if self.policy and self.policy is not policy:
            self._follow(self.policy, x, t, period)

    def settle(self, model: Model, x: Array, t: float, period: float, target: Target, cycles: int) -> None:
        """Do the work of many calls at one state."""
        for _ in range(cycles):
            list(self._cycle(model, x, t, period, target, self.input))
            if self.policy:
                self._follow(self.policy, x, t, period)

    def _wrapped(self, difference: Array) -> Array:
        return difference - self.task.periodic * math.tau * np.rint(difference / math.tau)

    def _follow(self, policy: Policy, x: Array, t: float, period: float) -> Array:
        """Set the input for now, and return its feedback part."""
        k = policy.knot(t, period)
        self.expected = policy.expects(k, t)
        feedback = policy.gains[k, :, : len(x)] @ self._wrapped(x - self.expected)
        self.input = policy.U[k] + feedback
        return feedback

    def _due(self, t: float, period: float, target: Target, feedback: Array) -> bool:
        """Whether to begin a cycle. Once the plant is on a finished plan, one in a step is enough."""
        assert self.horizon and self._best
        waited = (abs(t - self._planned) + period / 2) / self.horizon.step
        if waited < 1 / _CYCLES_A_STEP or waited >= 1:
            return waited >= 1
        finished = self._best.stalled and self.arrives and not self.fenced and target is self._target
        return not (finished and (np.abs(feedback) < _ON_TRACK * self.task.authority).all())

    def _cycle(self, model: Model, x: Array, t: float, period: float, target: Target, before: Array) -> Work:
        changed, elapsed = target is not self._target, t - self._planned
        frozen, self._planned, self._target = frozen_of(model), t, target
        self._slide(x, t, period, elapsed)
        if self.task.cost:
            changed |= self.task.cost.refresh(user_row(x, before, t))
        self._fences.refresh(x)
        if self._stale(model, t, period, target, changed):
            yield from self._review(model, frozen, x, t, period, target)
        if not (self.review and self.horizon):
            return
        self.horizon.aim(lambda when: target.at(when, period), target.moves, self.review.objective.scales.reach)
        problem = Problem(self.task, self.review, self.horizon, self._fences, frozen, x, before, period, self._doubts)
        self.goal = problem.goals[0]
        yield
        # Calls that are far apart each do the work of several cycles.
        rounds = min(max(round(_CYCLES_A_STEP * period / self.horizon.step), 1), _CYCLES_A_STEP)
        if best := self._best:
            yield from best.improve(problem, rounds)
        if not best or best.cost == math.inf:
            best = yield from self._first_plan(problem)
        if best.cost < math.inf:
            self._adopt(best, problem)
        if not self.arrives:
            best = yield from self._challenge(best, problem, rounds)
        else:
            self._rival, self._guesses = None, 0
        if best.cost == math.inf:
            self._drop()
        elif self.task.barriers or self.review.trust < _SURE:
            scales = self.review.objective.scales
            rate_cov, self._doubts = doubt(model, best.X, best.U, self.task.authority, scales.reach)
            if self.task.barriers:
                yield
                window = max(round(scales.pace / self.horizon.step / 2), 1)
                self._fences.reckon(model, frozen, problem.steps, best.X, best.flows, rate_cov, window)
        else:
            self._doubts = np.zeros(1)

    def _first_plan(self, problem: Problem) -> Generator[None, None, Candidate]:
        """The better of the two regulators, or else rest."""
        objective = problem.review.objective
        plans = [guesses.regulator(problem, gain) for gain in (objective.gain, objective.low_gain)]
        for plan in plans:
            yield from plan.improve(problem, _CYCLES_A_STEP)
        if (best := min(plans, key=lambda plan: plan.cost)).cost == math.inf:
            yield from (best := guesses.rest(problem)).improve(problem)
        return best

    def _slide(self, x: Array, t: float, period: float, elapsed: float) -> None:
        """Move the knots and the plans on to the time t. The horizon grows while no plan arrives, and then recedes."""
        if not (self.horizon and self.review and self.policy):
            return
        horizon, usual = self.horizon, self.review.objective.grid.knots
        passed, knots = horizon.passed(t, period), horizon.knots
        self._searching = 0.0 if self.arrives else self._searching + elapsed
        if self.arrives:
            knots = max(knots - passed, usual)
        elif self.task.horizon is None and self.review.trust > 0.9 and self._searching > GROW * horizon.step * usual:
            knots = min(knots + 2 * passed, 2 * usual)
        for plan in filter(None, (self._best, self._rival)):
            policy = self.policy._replace(times=horizon.times, X=plan.X, U=plan.U)
            plan.advance(passed, knots, policy.expects(min(passed, len(plan.U) - 1), t))
            plan.turn_to(x, self.task.periodic)
        horizon.slide(t, passed, knots)

    def _stale(self, model: Model, t: float, period: float, target: Target, changed: bool) -> bool:
        """Whether the objective is due for a review, which costs as much as several roll-outs."""
        if self.review is None:
            return True
        scales, error = self.review.objective.scales, np.abs(self._errors[(self._calls - 1) % _MEMORY])
        waited, age = t - self._reviewed, getattr(model, "samples", self._calls) * period
        if waited >= min(_AGEING * age, _RAREST_REVIEW * scales.pace):
            return True
        if waited > scales.pace / 4 and self._whirl > 1.25 * self._whirl_reviewed:
            return True
        short = self.task.periodic > self.review.periodic
        if (error > self._turned + 0.5)[short].any():
            return True
        if waited < scales.pace:
            return changed and waited > scales.pace / 4
        farther = (error > scales.reach) & (self.task.periodic == 0)
        return changed or target.moves or bool(self.task.cost) or self.review.trust < 0.9 or bool(farther.any())

    def _review(self, model: Model, frozen: Frozen, x: Array, t: float, period: float, target: Target) -> Work:
        """Take the objective from today's model, and move the plan if its grid changes."""
        old, best, seen = self.horizon, self._best, slice(min(self._calls, _MEMORY))
        self._reviewed, self._period, (aim, rate) = t, period, target.at(t, period)
        distance = np.median(np.abs(self._errors[seen]), axis=0) if old or self._distance.any() else np.abs(x - aim)
        self._distance = np.fmax(self._distance, np.fmax(distance, np.ptp(old.targets, axis=0) if old else 0.0))
        path, self._whirl_reviewed = x[None], self._whirl
        if best and best.path:
            path = best.X
        noise = np.median(np.abs(self._surprises[seen]), axis=0)
        now = Moment(model, frozen, x, t, period, aim, rate, path, self._distance, noise, self._whirl)
        new = yield from review(self.task, now, self.review, self._fences)
        if new is None or self._is_fluke(new, t):
            return
        grid = new.objective.grid
        if old and self.review and grid[:2] == self.review.objective.grid[:2]:
            old.forget()
        else:
            self.horizon, self._rival = Horizon(grid.step, grid.knots, len(x), t), None
            if old and best:
                self._best = best.moved(old.times, self.horizon.times)
        self.review, self._turned = new, np.abs(self._wrapped(x - new.goal))
        self._fences.scale(frozen, new.goal, new.objective.scales)

    def _is_fluke(self, new: Review, t: float) -> bool:
        """Whether the horizon would fall sharply, and has not been wanting to for long.

        For moments, a young model has next to no inertia at a goal that it has never seen. The plant then looks very
        quick, and a plan that short runs it away.
        """
        last, grid = (self.review or new).objective, new.objective.grid
        if grid.step * grid.knots > _SHARP_FALL * last.grid.step * last.grid.knots:
            self._steady = t
        return t - self._steady < 2 * last.scales.pace and self._steady != t

    def _adopt(self, plan: Candidate, problem: Problem) -> None:
        assert self.horizon and plan.path
        self._best, review = plan, problem.review
        self.policy = Policy(self.horizon.times, plan.X, plan.U, plan.gains, problem.frozen, problem.box)
        self.arrives = plan.miss <= _ARRIVES
        if review.trust > 0.9 and review.energy.weight:
            turn = float((np.abs(plan.X[2:] - plan.X[1:-1]) * self.task.periodic).max())
            self._whirl = max(self._whirl, turn / self.horizon.step)
        if self.task.cost and not self.arrives:
            pace = review.objective.scales.pace
            ending = plan.path.rates[-2 * (half := round(pace / self.horizon.step / 2) or 1) :][:half]
            self.arrives = pace * (ending.mean() - review.floor) <= _ARRIVES
        faces = len(self.task.barriers)
        self.fenced = bool(faces and plan.path.residuals[:, -faces:].any())
        self.safe = bool(faces) and review.trust > 0.9 and self._fences.holds(plan.path.residuals[:, -faces:])

    def _challenge(self, best: Candidate, problem: Problem, rounds: int) -> Generator[None, None, Candidate]:
        """The cheaper of the plan and its rival. Rest is often stationary, and a wrong swing a local minimum."""
        if self._rival is None:
            low_gain, is_first = problem.review.objective.low_gain, not self._guesses % _REGULATOR_TURN
            self._rival = guesses.regulator(problem, low_gain) if is_first else guesses.fresh(problem, best, self._rng)
            self._guesses += 1
        rival = self._rival
        yield from rival.improve(problem, _RIVAL_ROUNDS * rounds)
        won = rival.cost < 0.99 * best.cost  # Two plans that are as good as each other must not take turns.
        if won or rival.stalled or rival.rounds >= _RIVAL_LIFE:
            self._rival = None
        if won:
            self._adopt(rival, problem)
        return rival if won else best
