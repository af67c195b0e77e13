"""The search that runs across calls: one plan in use, and a rival from a fresh guess while that one is poor.

Its work is counted, not timed, so that a run can be repeated. A cycle improves the plan from the state of one call.
If the calls come quickly it is spread over several of them, which follow the last plan's feedback in the meantime.
"""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._angles import short_way
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._types import Array

from .._kernels.ilqr import WILD
from .._target import Target
from .barrier_cost import BarrierCost
from .candidate import Candidate
from .guesses import Rival, first_plan
from .history import History
from .horizon import Horizon
from .policy import Policy
from .problem import Problem
from .review import Moment, Review, review
from .task import Task
from .terms import user_row
from .thresholds import HORIZON, REVIEW, TERMINAL, WORK
from .uncertainty import uncertainty

Work = Generator[None, None, None]
# Takes each cycle's cost, its running cost now, and the time since the last cycle.
Listener = Callable[[float, float, float], None]


class Search:
    """Keeps `policy` up to date. It is None while the model gives no finite plan.

    `arrives` says that the plan ends at the goal, `constrained` that a barrier shapes it, and `safe` that it keeps
    them all.
    """

    def __init__(self, task: Task, is_paced: bool = False, on_plan: Listener | None = None) -> None:
        self._is_paced, self._on_plan = is_paced, on_plan
        self.task, self._barrier_cost, self._rival = task, BarrierCost(task.barriers), Rival()
        self._history, self._planned, self._period = History(task.periodic), -math.inf, math.nan
        self._target: Target | None = None
        self._called, self._short_gap = math.nan, 0.0
        self._drop()

    def _drop(self) -> None:
        self.review: Review | None = None
        self.horizon: Horizon | None = None
        self.policy: Policy | None = None
        self.goal = self.expected = self.error = np.zeros(len(self.task.periodic))
        self.input = np.zeros(len(self.task.max_rate))  # For now, before the limits
        self.arrives = self.constrained = self.safe = False
        self._best: Candidate | None = None
        self._work: Work | None = None
        self._uncertain = np.zeros(1)  # Along the last plan
        self._rival.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": None}  # A copy begins the cycle again.

    def update(self, model: Model, x: Array, t: float, period: float, target: Target, before: Array) -> None:
        """Bring the plan to the state x at the time t. `before` is the last input."""
        self._note_call(t)
        wild = not math.hypot(*x.tolist()) < WILD
        low, high = HORIZON.kept_period
        if wild or (self.horizon and not (low < period / self._period < high and self.horizon.covers(t))):
            self._drop()
            if wild:
                return
        if policy := self.policy:
            feedback = self._follow(policy, x, t, period)
            self._history.add(self.error, self._wrapped(x - self.expected))
            if not self._work and not self._due(t, period, target, feedback):
                return
        self._work = self._work or self._cycle(model, x, t, period, target, before)
        for done, _ in enumerate(self._work, start=1):
            if self.policy and done >= self._quota:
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

    @property
    def _quota(self) -> float:
        """How many pieces of a cycle one call may do."""
        if self.horizon and 0 < self._short_gap <= self.horizon.step / WORK.spread:
            return 1
        return max(self._short_gap // WORK.piece_time, 1) if self._is_paced and self._short_gap else math.inf

    def _note_call(self, t: float) -> None:
        """Follow the shorter gaps between calls, which set the work that a call may do.

        The controller's period follows the longer ones. Work that went by it would make a late loop later still.
        """
        gap, self._called = t - self._called, t
        if gap > 0:
            # By the clock, the first gap is long because the first call made a whole plan.
            old, first = self._short_gap, min(gap, self._period) if self._is_paced else gap
            self._short_gap = min(max(gap, 0.5 * old), 1.01 * old) if old else first

    def _wrapped(self, difference: Array) -> Array:
        return short_way(difference, self.task.periodic)

    def _follow(self, policy: Policy, x: Array, t: float, period: float) -> Array:
        """Set the input for now, and return its feedback part."""
        k = policy.knot(t, period)
        self.expected, self.error = policy.expects(k, t), self._wrapped(x - self.goal)
        feedback = policy.gains[k, :, : len(x)] @ self._wrapped(x - self.expected)
        self.input = policy.U[k] + feedback
        return feedback

    def _due(self, t: float, period: float, target: Target, feedback: Array) -> bool:
        """Whether to begin a cycle. Once the plant is on a finished plan, one in a step is enough."""
        assert self.horizon and self._best
        waited = (abs(t - self._planned) + period / 2) / self.horizon.step
        if waited < 1 / WORK.cycles_a_step or waited >= 1:
            return waited >= 1
        finished = self._best.stalled and self.arrives and not self.constrained and target is self._target
        return not (finished and (np.abs(feedback) < WORK.on_track * self.task.authority).all())

    def _cycle(self, model: Model, x: Array, t: float, period: float, target: Target, before: Array) -> Work:
        task, elapsed, changed = self.task, t - self._planned, target is not self._target
        frozen, self._planned, self._target = frozen_of(model), t, target
        if self._is_paced:
            yield
        self._slide(x, t, period)
        self._barrier_cost.refresh(x)
        changed |= bool(task.cost and task.cost.refresh(user_row(x, before, t)))
        age, moves = getattr(model, "samples", None), bool(target.moves or task.cost)
        if not self.review or self._history.is_stale(self.review, t, age, period, moves, changed):
            yield from self._review(model, frozen, x, t, period, target)
        if not (self.review and self.horizon):
            return
        yield
        scales = self.review.objective.scales
        self.horizon.aim(lambda when: target.at(when, period), target.moves, scales.reach)
        given = frozen, x, before, period, self._uncertain
        problem = Problem(task, self.review, self.horizon, self._barrier_cost, *given, in_pieces=self._quota < math.inf)
        self.goal = problem.goals[0]
        yield
        # Calls that are far apart each do the work of several cycles.
        cycles = WORK.cycles_a_step * (self._short_gap or period) / self.horizon.step
        rounds = min(max(round(cycles), 1), WORK.cycles_a_step)
        if best := self._best:
            yield from best.improve(problem, rounds)
        if not best or best.cost == math.inf:
            best = yield from first_plan(problem)
        self._adopt(best, problem)
        if self.arrives:
            self._rival.reset()
        elif winner := (yield from self._rival.challenge(best, problem, rounds)):
            self._adopt(best := winner, problem)
        if best.cost == math.inf:
            self._drop()
            return
        assert best.path
        if self._on_plan:
            self._on_plan(best.cost, best.path.rates[0], elapsed)
        self._uncertain = np.zeros(1)
        if task.barriers or self.review.trust < REVIEW.sure:
            yield
            rate_cov, self._uncertain = uncertainty(model, best.X, best.U, task.authority, scales.reach)
        if task.barriers:
            yield
            window = max(round(scales.pace / self.horizon.step / 2), 1)
            self._barrier_cost.tighten(model, frozen, problem.steps, best.X, best.flows, rate_cov, window)

    def _slide(self, x: Array, t: float, period: float) -> None:
        """Move the knots and the plans on to the time t. The horizon grows while no plan arrives, and then recedes."""
        if not (self.horizon and self.review and self.policy):
            return
        horizon, usual = self.horizon, self.review.objective.grid.knots
        passed, knots = horizon.passed(t, period), horizon.knots
        if self.arrives:
            knots = max(knots - passed, usual)
        elif self.task.horizon is None and self.review.trust > REVIEW.sure:
            knots = min(knots + 2 * passed, HORIZON.longest * usual)
        for plan in filter(None, (self._best, self._rival.plan)):
            policy = self.policy._replace(times=horizon.times, X=plan.X, U=plan.U)
            plan.advance(passed, knots, policy.expects(min(passed, len(plan.U) - 1), t))
            plan.turn_to(x, self.task.periodic)
        horizon.slide(t, passed, knots)

    def _review(self, model: Model, frozen: Frozen, x: Array, t: float, period: float, target: Target) -> Work:
        """Take the objective from today's model, and move the plan if its grid changes."""
        old, best, history, (aim, rate) = self.horizon, self._best, self._history, target.at(t, period)
        self._period = period
        yield
        noise = history.review(t, np.nan_to_num(self._wrapped(x - aim)), np.ptp(old.targets, axis=0) if old else 0.0)
        path = best.X if best else x[None]
        now = Moment(model, frozen, x, t, period, aim, rate, path, history.distance, noise, history.spin)
        if (new := (yield from review(self.task, now, self.review, self._barrier_cost))) is None:
            return
        grid = new.objective.grid
        if old and self.review and grid[:2] == self.review.objective.grid[:2]:
            old.forget()
        else:
            self.horizon = Horizon(grid.step, grid.knots, len(x), t)
            self._rival.reset()
            if old and best:
                self._best = best.moved(old.times, self.horizon.times)
        self.review = new
        self._barrier_cost.scale(frozen, new.goal, new.objective.scales)

    def _adopt(self, plan: Candidate, problem: Problem) -> None:
        """Put a plan to use, unless it is not finite."""
        assert self.horizon and plan.path
        self._best, review, step = plan, problem.review, self.horizon.step
        self.arrives = plan.miss <= TERMINAL.arrives
        if plan.cost == math.inf:
            return
        self.policy = Policy(self.horizon.times, plan.X, plan.U, plan.gains, problem.frozen)
        if self.task.cost and not self.arrives:
            # The user's cost may be least in motion. A plan that does as well as the goal late on has arrived too.
            pace = review.objective.scales.pace
            half = max(min(round(pace / step / 2), len(plan.U) // 2), 1)
            self.arrives = pace * (plan.path.rates[-2 * half : -half].mean() - review.floor) <= TERMINAL.arrives
        if review.trust > REVIEW.trusted and review.energy.weight:
            self._history.add_plan(plan.X, step)
        if faces := len(self.task.barriers):
            depths = plan.path.residuals[:, -faces:]
            self.constrained = bool(depths.any())
            self.safe = review.trust > REVIEW.trusted and self._barrier_cost.holds(depths)
