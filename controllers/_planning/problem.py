"""The optimal control problem of one moment: a frozen model, a start, and the cost of a plan from there."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from rtmsphs import Frozen
from rtmsphs._angles import short_way, wrap
from rtmsphs._plants.frozen.base import NOTHING, Feedback
from rtmsphs._types import Array

from .._kernels.ilqr import WILD, descend, holding
from .barrier_cost import BarrierCost
from .horizon import Horizon, shifted
from .review import Review
from .task import Task
from .terms import Knot, new_table
from .thresholds import COST, RESERVE, TERMINAL, WORK


class Path(NamedTuple):
    """A roll-out with its cost. `flows` and the `slopes` are empty unless they were asked for."""

    X: Array
    U: Array
    flows: Array
    residuals: Array
    slopes: Array
    last: Array  # The residuals of the last state
    last_slopes: Array
    rates: Array  # The running cost of each step
    cost: float
    miss: float  # The cost to go at its end


_BLOWN_UP = Path(NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, math.inf, math.inf)


class Problem:
    """Plans start from the state x, after the input `before`."""

    def __init__(
        self,
        task: Task,
        review: Review,
        horizon: Horizon,
        barrier_cost: BarrierCost,
        frozen: Frozen,
        x: Array,
        before: Array,
        period: float,
        uncertain: Array,
        in_pieces: bool = False,
    ) -> None:
        self.task, self.review, self.frozen, self.barrier_cost = task, review, frozen, barrier_cost
        self.x, self._before = x, before
        self.steps = horizon.times[1:] - horizon.times[:-1]
        self._in_pieces = in_pieces  # Whether a roll-out is spread over several calls
        # Steps stand for ramps, so an input differs from the last as over the time between their middles.
        gaps = (self.steps + np.append(period, self.steps[:-1]))[:, None] / 2
        self._leaps = gaps * task.max_rate
        self._leaps[2:] *= RESERVE.free_rate
        given = horizon.targets == horizon.targets
        self.goals = self._goals(np.where(given, horizon.targets, review.goal))
        self.holds = self._holds(horizon.rates)

        n, m, objective = len(x), len(before), review.objective
        self._table = new_table(horizon.knots, n, m)
        self._knots = knots = Knot.of(self._table, n, m)
        pace, weights = objective.scales.pace, objective.unit * objective.weights
        knots.t[:, 0], knots.own_weight[:] = horizon.times[1:], math.sqrt(objective.unit)
        knots.goal[:], knots.hold[:], knots.periodic[:] = self.goals[1:], self.holds, review.periodic
        knots.low[:], knots.high[:] = task.limits
        uncertain = shifted(uncertain, 0, horizon.knots)[:, None]
        knots.state_weights[:] = given[1:] * np.sqrt(weights[:n])
        knots.input_weights[:] = np.sqrt(weights[n:] + COST.caution * uncertain / pace / task.authority**2)
        knots.change_weights[:] = np.sqrt(objective.unit * objective.change_weights) / gaps
        # The reserve counts in full from one pace ahead.
        reserve = min(RESERVE.least_weight + math.sqrt(1 - review.trust) / RESERVE.model_error, 1.0)
        ahead = np.minimum(np.arange(horizon.knots) * horizon.step / pace, 1.0)
        knots.reserve_weights[:] = np.sqrt(reserve * ahead[:, None] / pace) / task.authority

    def inputs_before(self, U: Array) -> Array:
        """The input that comes before each of U."""
        return np.concatenate([self._before[None], U[:-1]])

    def roll(
        self, X: Array, U: Array, before: Array, gains: Array, change: Array | None, slopes: bool
    ) -> Generator[None, None, Path]:
        """Follow the policy about X, U and `inputs_before(U)`, with this change of U. Yields between its pieces."""
        x, wanted = self.x, U.copy() if change is None else U + change
        if self._in_pieces:
            before = before.copy()  # Each piece writes the input that it starts from.
        pieces: list[tuple[Array, Array, Array]] = []
        length = WORK.piece if self._in_pieces else len(U)
        for first in range(0, len(U), length):
            if pieces:
                yield
                x, last = pieces[-1][0][-1], pieces[-1][1][-1]
                wanted[first] += gains[first, :, len(x) :] @ (last - before[first])
                before[first] = last
            part = slice(first, first + length)
            law = Feedback(X[first:], gains[part], self.task.limits, before[part], self._leaps[part])
            pieces.append(self.frozen._roll(x, self.steps[part], wanted[part], law, NOTHING, slopes))
        if len(pieces) > 1:
            yield
            pieces[1:] = [(states[1:], inputs, flows) for states, inputs, flows in pieces[1:]]
        X, U, flows = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
        return self._priced(X, U, flows, slopes)

    def _priced(self, X: Array, U: Array, flows: Array, slopes: bool) -> Path:
        if not math.hypot(*X[-1].tolist()) < WILD:
            return _BLOWN_UP
        knots, varied = self._knots, (len(self.x) + 2 * U.shape[1]) * slopes
        knots.x[:], knots.u[:], knots.before[1:], knots.before[0] = X[1:], U, U[:-1], self._before
        parts = [terms(self._table, varied) for terms in (self.task.terms, self.task.cost) if terms]
        if self.task.barriers:
            parts.append(self.barrier_cost.residuals(self.frozen, X, varied))
        residuals, by_knot = parts[0] if len(parts) == 1 else (np.hstack(column) for column in zip(*parts, strict=True))
        rates = np.einsum("kp,kp->k", residuals, residuals)
        if not (running := float(rates @ self.steps)) < math.inf:
            return _BLOWN_UP
        last, last_slopes, miss, extra = self._last(X[-1], slopes)
        return Path(X, U, flows, residuals, by_knot, last, last_slopes, rates, running + miss + extra, miss)

    def descend(self, path: Path, before: Array, damping: float) -> tuple[Array, Array, float]:
        """The Gauss-Newton step from a path: the inputs' change, their gains, and the saving that it promises."""
        return descend(
            self.steps,
            *path[2:7],
            path.U,
            before,
            self._leaps,
            self.task.limits,
            damping / self.review.objective.scales.pace,
        )

    def _goals(self, goals: Array) -> Array:
        """Angles that go the short way get the goal of the nearest turn."""
        if (short := self.task.periodic > self.review.periodic).any():
            steps = np.diff(goals[:, short], axis=0, prepend=self.x[None, short])
            goals[:, short] = self.x[short] + np.cumsum(wrap(steps), axis=0)
        return goals

    def _holds(self, rates: Array) -> Array:
        """The inputs that hold the goals. Of the force that the model says they need, the trusted share counts."""
        moves, review = bool(rates.any() or (self.goals[0] != self.goals[-1]).any()), self.review
        drift, G = self.frozen.terms(self.goals[: None if moves else 1])
        wanted = review.trust * (rates[: len(drift)] - drift)
        holds = holding(wanted, G, review.objective.scales.reach, self.task.limits)
        return (holds[1:] + holds[:-1]) / 2 if moves else holds.repeat(len(self.steps), axis=0)

    def _last(self, x: Array, slopes: bool) -> tuple[Array, Array, float, float]:
        """The last state's residuals and their slopes, its cost to go, and what else it pays for."""
        review, error = self.review, short_way(x - self.goals[-1], self.review.periodic)
        residuals = review.objective.to_go @ error
        square = float(residuals @ residuals) / TERMINAL.knee
        fade = (1 + square) ** -0.5  # The logarithm's slope, as a weight on the squares.
        residuals, by_state, lack = fade * residuals, fade * review.objective.to_go, 0.0
        offset = review.objective.offset  # The cost to go's slope at the goal, which the logarithm must not flatten
        tilt, residuals = float(offset @ (2 * residuals + offset)), residuals + offset
        if review.energy.weight and square > TERMINAL.energy_from:
            lack = review.energy.residual(self.frozen, x)
        if slopes and lack:
            residuals, by_state = (
                np.append(residuals, lack),
                np.vstack([by_state, review.energy.slopes(self.frozen, x)]),
            )
        return residuals, by_state, TERMINAL.knee * math.log1p(square), lack * lack + tilt
