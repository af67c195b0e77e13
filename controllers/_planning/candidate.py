"""One plan, and the steps of iterative LQR that improve it."""

import math
from collections.abc import Generator

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._types import Array

from .._kernels.ilqr import shift
from .horizon import shifted
from .problem import Path, Problem
from .thresholds import DESCENT


class Candidate:
    """The policy u = U[k] + gains[k] [x - X[k], last input - U[k - 1]] on a horizon.

    A plan is always taken up again through its gains: its inputs alone would let an unstable plant fall off it.
    `path` is as of the last `improve`. `stalled` says that another would not help.
    """

    def __init__(self, X: Array, U: Array, gains: Array) -> None:
        self.X, self.U, self.gains = X, U, gains
        self.path: Path | None = None
        self.flows = np.zeros(0)
        self.cost = self.miss = math.inf
        self.rounds, self.stalled, self._level = 0, False, 0

    def moved(self, old: Array, new: Array) -> "Candidate":
        """The same policy, from the knots at the times `old` to those at `new`."""
        X = np.column_stack([np.interp(new, old, column) for column in self.X.T])
        rows = np.clip(np.searchsorted(old, (new[1:] + new[:-1]) / 2) - 1, 0, len(self.U) - 1)
        return Candidate(X, self.U[rows], self.gains[rows])

    def advance(self, passed: int, knots: int, start: Array) -> None:
        """Drop the first `passed` knots, repeat the last up to so many `knots`, and begin at the state `start`."""
        self.U, self.gains = shifted(self.U, passed, knots), shifted(self.gains, passed, knots)
        self.X = shifted(self.X, passed, knots + 1).copy()
        self.X[0] = start

    def turn_to(self, x: Array, periodic: Array) -> None:
        """Count whole turns as x does, whose angles may be wrapped."""
        gap = x - self.X[0]
        if np.abs(gap * periodic).max() > math.pi:
            self.X = self.X + periodic * (gap - wrap(gap))

    def improve(self, problem: Problem, rounds: int = 1) -> Generator[None, None, None]:
        """Follow the policy on this problem, then take steps down the cost. Yields after each roll-out."""
        before = problem.inputs_before(self.U)
        self._take((yield from problem.roll(self.X, self.U, before, self.gains, None, True)))
        for left in range(rounds - 1, -1, -1):
            self.rounds += 1
            self.stalled = not (self.cost < math.inf and (yield from self._step(problem, left > 0)))
            if self.stalled:
                break
        yield

    def _step(self, problem: Problem, again: bool) -> Generator[None, None, bool]:
        """Lower the cost, and tell whether that worked. If it is to be done `again`, the new path needs its slopes."""
        path = self.path
        assert path
        self.flows = path.flows
        before = problem.inputs_before(path.U)
        for _ in range(DESCENT.tries):
            damping = DESCENT.least_damping * DESCENT.factor ** (self._level - 1) if self._level else 0.0
            change, gains, saving = problem.descend(path, before, damping)
            if not math.isfinite(saving):
                self.cost = self.miss = math.inf
                return False
            self.gains = gains
            if saving <= DESCENT.converged * (self.cost + DESCENT.slight):
                shift(path.flows, change, gains, self.X, self.U, np.empty((2, gains.shape[2])))
                self._level = max(self._level - 1, 0)
                return False
            yield
            trial = yield from problem.roll(path.X, path.U, before, gains, change, again)
            if trial.cost < path.cost:
                self._level = max(self._level - (path.cost - trial.cost > DESCENT.gain_ratio * saving), 0)
                self._take(trial)
                return True
            self._level = min(self._level + 1, DESCENT.levels)
        return False

    def _take(self, path: Path) -> None:
        self.path, self.cost, self.miss = path, path.cost, path.miss
        if path.cost < math.inf:
            self.X, self.U = path.X, path.U
