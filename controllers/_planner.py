"""Model-predictive control on a model that may still be learning."""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model
from rtmsphs._findings import Finding
from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._arguments import Limits
from ._barriers import Barrier
from ._guard.approach import Approach
from ._local import likely_period
from ._planning.arguments import cost_of, horizon_of, weights_of
from ._planning.review import Review
from ._planning.search import Search
from ._planning.task import Task
from ._planning.terms import Cost, planner_terms, user_row
from ._planning.thresholds import HORIZON, REVIEW, WORK
from ._planning.warmup import compile_kernels
from ._record import Posed
from ._steering import Steering
from ._target import Goal
from ._watch.blocks import Sample
from ._watch.planner import FallWatch, Progress, response_time
from ._watch.target import Expectation, Symptom
from ._watch.thresholds import SETTLING


class Plan(NamedTuple):
    """The states x (N + 1, n) that the model expects at the times t, if u[k] is held from t[k] to t[k + 1]."""

    t: Array
    x: Array
    u: Array


class Planner(Steering):
    """Steers to `target` by planning ahead on the model as it is at each call. It probes, swings up and balances.

    `target` is a state, with NaN where any value will do, or a function of time that is also asked about the near
    future. `cost(x, u, t)` gives residuals whose squares are added to the cost; with it, the target may be None.
    `limits` is `(low, high)` or one number, and must be finite. `max_rate` limits the input's change in a unit of time.
    `barriers` are kept along the whole plan at their risk. `horizon` is how far to look ahead, in units of time.
    `weights` price the square of each state's error, and then optionally of each input. Both default to values taken
    from the model and the limits, which follow the model as it learns.
    """

    _frees_states, _leans, _started = True, False, False
    _approach: Approach | None

    def __init__(
        self,
        model: Model,
        target: Goal | None,
        limits: Limits,
        barriers: Barrier | Iterable[Barrier] = (),
        horizon: float | None = None,
        weights: ArrayLike | None = None,
        *,
        cost: Cost | None = None,
        max_rate: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, limits, barriers, "daqp", max_rate)
        if self._unlimited:
            raise ValueError(
                f"limits = {limits} is not usable, since a planner takes its scales from what the inputs can do. "
                "Give a finite (low, high)."
            )
        n, m = self._n, self._m
        periodic = np.isin(np.arange(n), self._angles).astype(float)
        chosen = horizon_of(horizon), weights_of(weights, n, m), planner_terms(n, m, self._angles.tolist())
        own, self._cost = cost_of(cost, n, self._sent), cost
        self._task = Task(self._limits, self._slew.max_rate, periodic, self._all_faces, *chosen, own)
        self._progress = Progress()
        self._search = Search(self._task, self._view.is_paced(), self._progress.add)
        self._planned_from, self._horizon_checked = np.zeros(0), horizon is None
        self._linearized: Local | None = None  # The plant at `_planned_from`, if `_remember` needed it
        compile_kernels(model)
        self._start(target)
        self._started = True

    @property
    def cost(self) -> Cost | None:
        """The function that gives the user's residuals."""
        return self._cost

    @property
    def plan(self) -> Plan | None:
        """The plan behind the last input, or None if there is none yet. A delay or a lag makes it start that late."""
        if (policy := self._search.policy) is None:
            return None
        now = self._time + self._lead
        k = policy.knot(now, self._period if self._period > 0 else 0.0)
        t, X = np.append(now, policy.times[k + 1 :]), np.vstack([self._search.expected, policy.X[k + 1 :]])
        return Plan(t, X, self._band.undo(np.clip(policy.U[k:], *self._limits)))

    @property
    def horizon(self) -> float | None:
        """How far ahead the planner looks now. Before its first plan, what was given."""
        horizon = self._search.horizon
        return self._task.horizon if horizon is None else horizon.step * horizon.knots

    @property
    def weights(self) -> Array | None:
        """The weights in use, on the states and then the inputs. Before the first plan, what was given."""
        review = self._search.review
        weights = self._task.weights if review is None else review.objective.weights
        return None if weights is None else weights.copy()

    def _aim_at(self, goal: Goal | None) -> None:
        is_free = goal is None or (not callable(goal) and np.isnan(checks.numbers("target", goal)).all())
        if is_free and self._cost is None:
            raise ValueError(f"target = {goal!r} asks for nothing. Give a value for some state, or give cost=.")
        if is_free and self._task.weights is not None:
            raise ValueError("weights price the errors from a target, and there is none. Scale the cost's residuals.")
        before = self._target
        super()._aim_at(np.full(self._n, np.nan) if goal is None else goal)
        if self._target is not before:
            self._approach = None

    def _pose(self, x: Array, t: float, wanted: Array | None, local: Local | None = None) -> Posed:
        cost = self._task.cost
        if cost and not self._search.policy and not np.isfinite(cost(user_row(x, self._sent, t)[None])[0]).all():
            return self._halt(x, "failed", f"The cost is not finite at x = {x} and t = {t:g}.")
        return super()._pose(x, t, wanted, self._linearized if x is self._planned_from else local)

    def _goal(self, t: float, period: float, x: Array) -> Array:
        goal = super()._goal(t, period, x)
        return np.where(np.isnan(goal), x if self._search.policy is None else self._search.goal, goal)

    def _aim(self, t: float) -> tuple[Array, Array]:
        """A free state is judged by its best steady value, if the user's cost gives it one that stays."""
        (goal, rate), cost = super()._aim(t), self._task.cost
        if not np.isnan(goal).any():
            return goal, rate
        is_steady = cost is not None and not cost.reads(self._n + 2 * self._m)  # That column holds the time.
        return np.where(np.isnan(goal), self._search.goal if is_steady else self._planned_from, goal), rate

    def _restart(self) -> None:
        super()._restart()
        self._fall_watch = FallWatch()
        self._approach = None
        if self._started:
            self._progress.reset()

    def _remember(self, x: Array, t: float) -> None:
        super()._remember(x, t)
        search, view = self._search, self._view
        self._planned_from, self._linearized = x, None
        self._follow_approach(x)
        period = self._period if self._period > 0 else WORK.first_period * likely_period(self.model.linearize(x))
        if not self._fall_watch.started:
            self._fall_watch.start(self._error(x, self._target.at(t, period)[0]), self._angles)
        if self._probe.active and not view.knows_ports:
            self._linearized = view.plant.linearize(x)
            if not self._probe.satisfied(view.learner, self._linearized):
                return
        with np.errstate(all="ignore"):
            search.update(view.plant, x, t, period, self._target, self._sent)
        if review := search.review:
            is_watched = not (self._alarm or self._target.moves or search.arrives)
            has_left = is_watched and self._fall_watch.has_left(search.error, self._angles)
            if has_left and review.objective.scales.unstable:
                self._alarm = str(Finding("falls"))
            is_due = not self._horizon_checked and review.trust > REVIEW.trusted
            if is_due and (warning := self._horizon_warning(review)):
                self._horizon_checked = True
                warnings.warn(warning, RuntimeWarning, stacklevel=4)

    def _horizon_warning(self, review: Review) -> str:
        """Why the horizon that was given makes no sense for this plant, or nothing."""
        given, pace = self._task.horizon or math.nan, review.objective.scales.pace
        if given > review.objective.grid.longest:
            fault = f"far too long for this plant, so the planner looks {self.horizon:.2g} ahead instead"
        elif given < HORIZON.shortest * pace and not self._search.arrives:
            fault = f"too short for this plant, whose inputs need about {pace:.2g} to move it"
        else:
            return ""
        return f"horizon = {given:g} is {fault}. It is a time, not a number of steps. Leave it out for the default."

    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        law, search = np.zeros((3, self._m)), self._search
        if x is not self._planned_from and self._started:
            search = Search(self._task)
            with np.errstate(all="ignore"):
                search.settle(self._view.plant, x, t, period, self._target, WORK.from_nothing)
        if search.policy is None:
            return law, False
        law[0], self._held, self._foreseen = search.input, search.constrained, search.safe
        if self._approach and search is self._search:
            law[0] = self._restrained(local, law[0], self._probe.satisfied(self._view.learner, local))
        return law, True

    def _restrained(self, local: Local, u: Array, is_known: bool) -> Array:
        if self._approach is None:
            return u
        return self._approach.limit(local, is_known, self._authority, np.clip(u, *self._limits))

    def _follow_approach(self, x: Array) -> None:
        """Restrain a fully driven plant on its way to a fixed target, until its model has been tested."""
        surveyor, goal = self._view.surveyor, self._fixed_goal()
        is_driven = self._n == 2 * self._m == self._pairs.size
        if not is_driven or goal is None or self._cost or surveyor is None or surveyor._is_tested():
            self._approach = None
        elif self._approach is None:
            self._approach = Approach(x, np.nan_to_num(self._error(x, goal)), self._pairs, self._angles)
        else:
            self._approach.follow(x, self._sent)

    def _response_time(self) -> float:
        return response_time(self._search.review)

    def _expectation(self, block: list[Sample]) -> Expectation:
        expected, search = super()._expectation(block), self._search
        bandwidth = SETTLING.bandwidth / search.review.objective.scales.pace if search.review else 0.0
        on_plan = self._progress.is_as_planned() and search.arrives
        return expected._replace(rate=max(bandwidth, expected.rate), on_plan=on_plan)

    def _judge(self, block: list[Sample]) -> Finding | None:
        alarm = super()._judge(block)
        if self._target_watch.settled:
            self._fall_watch.settle()
        return alarm

    def _level(self) -> float | None:
        review = self._search.review
        return review.energy.level if review and review.energy.weight else None

    def _causes(self, symptom: Symptom) -> list[Finding]:
        causes, search = super()._causes(symptom), self._search
        if search.review and search.review.trust > REVIEW.trusted and not search.arrives:
            causes.insert(0, Finding("no plan"))
        if chosen := tuple(name for name in ("horizon", "weights") if getattr(self._task, name) is not None):
            causes.append(Finding("chosen options", figures={"options": chosen}))
        return causes
