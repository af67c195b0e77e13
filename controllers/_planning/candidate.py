"""One plan, and the step of iterative LQR that improves it."""

import math

import numpy as np

from rtmsphs import Frozen
from rtmsphs._angles import wrap
from rtmsphs._types import Array

from .._kernels.ilqr import WILD, descend, price
from .fences import Fences
from .horizon import Horizon

_SHARES = 1.0, 0.4, 0.15, 0.05, 0.015, 0.004  # Of the step, tried in turn. The last are for meeting a barrier.
_CONVERGED = 1e-3  # The saving that is left, as a share of the cost.
_SLIGHT = 1e-2  # Below this cost the plant is all but there, and one step on the linearised problem is exact.


class Candidate:
    """The policy u = U[k] + gains[k] (x - X[k]) on a horizon.

    A plan is always taken up again through its gains: its inputs alone would let an unstable plant fall off it.
    `cost` and `miss`, the cost's last term, are as of the last `improve`. `stalled` says that another would not help.
    """

    def __init__(self, X: Array, U: Array, gains: Array) -> None:
        self.X, self.U, self.gains = X, U, gains
        self.slopes = np.zeros(0)
        self.cost = self.miss = math.inf
        self.rounds, self.stalled, self.fenced = 0, False, False

    @classmethod
    def regulator(cls, horizon: Horizon) -> "Candidate":
        """The linear regulator about the goals."""
        return cls(
            horizon.goals.copy(), horizon.holds.copy(), np.tile(horizon.objective.gain, (len(horizon.holds), 1, 1))
        )

    @classmethod
    def rest(cls, horizon: Horizon) -> "Candidate":
        """No input, under which even a model that is badly wrong seldom blows up."""
        return cls(horizon.goals.copy(), 0 * horizon.holds, np.zeros((*horizon.holds.shape, horizon.goals.shape[1])))

    @classmethod
    def guess(cls, horizon: Horizon, rng: np.random.Generator) -> "Candidate":
        """A sine on each input, of half a cycle to three, which from rest sets any slow mode swinging."""
        (knots, m), (low, high) = horizon.holds.shape, horizon.objective.cost.limits
        cycles, phase, size = rng.uniform([[0.5], [0.0], [0.3]], [[3.0], [1.0], [1.5]], (3, m))
        wave = size * np.sin(math.tau * (cycles * np.arange(knots)[:, None] / knots + phase))
        return cls(
            horizon.goals.copy(), horizon.holds + wave * (high - low) / 2, np.zeros((knots, m, horizon.goals.shape[1]))
        )

    def moved(self, old: Array, new: Array) -> "Candidate":
        """The same policy, from the knots at the times `old` to those at `new`."""
        X = np.column_stack([np.interp(new, old, column) for column in self.X.T])
        rows = np.clip(np.searchsorted(old, (new[1:] + new[:-1]) / 2) - 1, 0, len(self.U) - 1)
        return Candidate(X, self.U[rows], self.gains[rows])

    def advance(self, frozen: Frozen, passed: int, elapsed: float, box: Array | None) -> None:
        """Drop the first `passed` knots, repeating the last, and move the new first one on by the time `elapsed`."""
        if passed:
            for table in self.X, self.U, self.gains:
                table[:-passed] = table[passed:]
                table[-passed:] = table[-1]
        if elapsed:
            moved = frozen.roll_out(self.X[0], np.array([elapsed]), self.U[:1], within=box)[0][1]
            if math.hypot(*moved.tolist()) < WILD:
                self.X[0] = moved

    def turn_to(self, x: Array, periodic: Array) -> None:
        """Count whole turns as x does, whose angles may be wrapped."""
        gap = x - self.X[0]
        if np.abs(gap * periodic).max() > math.pi:
            self.X += periodic * (gap - wrap(gap))

    def input(self, x: Array) -> Array:
        """The input for now, before the limits."""
        return self.U[0] + self.gains[0] @ (x - self.X[0])

    def improve(self, frozen: Frozen, horizon: Horizon, fences: Fences, x: Array) -> None:
        """Follow the policy from x on this model, then take one step down the cost."""
        cost, steps = horizon.objective.cost, horizon.steps
        problem = cost, steps, horizon.goals, horizon.holds
        X, U, self.slopes = frozen.roll_out(x, steps, self.U, (self.X, self.gains, cost.limits), True, horizon.box)
        rooms = fences.rooms(frozen, X)
        self.cost, self.miss = price(*problem, X, U, rooms)
        self.rounds, self.stalled = self.rounds + 1, True
        if self.cost == math.inf:
            return
        inside = rooms < 0
        self.fenced, change = bool(fences.barriers) and bool(inside.any()), np.empty_like(U)
        saving = descend(*problem, X, U, self.slopes, rooms, fences.normals(frozen, X, inside), change, self.gains)
        self.X, self.U = X, U
        if not math.isfinite(saving):
            self.cost = self.miss = math.inf
        elif saving <= _CONVERGED * (self.cost + _SLIGHT):
            U[0] += change[0]
        else:
            for share in _SHARES:
                states, inputs, _ = frozen.roll_out(
                    x, steps, U + share * change, (X, self.gains, cost.limits), False, horizon.box
                )
                value, miss = price(*problem, states, inputs, fences.rooms(frozen, states))
                if value < self.cost:
                    self.X, self.U, self.cost, self.miss, self.stalled = states, inputs, value, miss, False
                    break
