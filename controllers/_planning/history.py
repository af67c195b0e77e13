"""What the run so far says of the task's size, and when the objective is due for a review."""

import math

import numpy as np

from rtmsphs._types import Array

from .review import Review
from .thresholds import REVIEW


class History:
    """`distance` is how far each state has had to go, and `spin` the greatest speed of an angle in a plan."""

    def __init__(self, periodic: Array) -> None:
        self._periodic, n = periodic, len(periodic)
        self._errors, self._deviations = np.zeros((2, REVIEW.memory, n))
        self._calls, self.distance, self.spin = 0, np.zeros(n), 0.0
        self._reviewed, self._error_then, self._spin_then = -math.inf, np.zeros(n), 0.0

    def add(self, error: Array, deviation: Array) -> None:
        """Take a call's distance from the goal, and from the state that the plan expected."""
        row, self._calls = self._calls % REVIEW.memory, self._calls + 1
        self._errors[row], self._deviations[row] = error, deviation

    def add_plan(self, X: Array, step: float) -> None:
        """Take the states of a plan that swings."""
        self.spin = max(self.spin, float((np.abs(X[2:] - X[1:-1]) * self._periodic).max()) / step)

    def is_stale(self, last: Review, t: float, age: float | None, period: float, moves: bool, changed: bool) -> bool:
        """Whether to review. `age` counts the model's samples. The task `moves` with time, or has just `changed`."""
        scales, error = last.objective.scales, np.abs(self._errors[(self._calls - 1) % REVIEW.memory])
        waited = t - self._reviewed
        samples = self._calls + 1 if age is None else age
        if waited >= min(REVIEW.ageing * period * samples, REVIEW.rarest * scales.pace):
            return True
        if waited < REVIEW.soonest * scales.pace:
            return False
        pushed = (error > self._error_then + REVIEW.pushed) & (self._periodic > last.periodic)
        if changed or pushed.any() or self.spin > REVIEW.faster * self._spin_then:
            return True
        farther = (error > scales.reach) & (self._periodic == 0)
        return waited >= scales.pace and bool(moves or last.trust < REVIEW.trusted or farther.any())

    def review(self, t: float, error: Array, travel: Array | float) -> Array:
        """Note a review, with the error now and how far the target is to `travel`. Return each state's noise."""
        seen = slice(max(min(self._calls, REVIEW.memory), 1))
        usual = np.median(np.abs(self._errors[seen]), axis=0) if self._calls else np.abs(error)
        self.distance = np.fmax(self.distance, np.fmax(usual, travel))
        self._reviewed, self._error_then, self._spin_then = t, usual, self.spin
        return np.median(np.abs(self._deviations[seen]), axis=0)
