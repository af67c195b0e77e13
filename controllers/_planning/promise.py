"""What the plans promised, beside what happened."""

import math

import numpy as np

from rtmsphs._types import Array

from .policy import Policy
from .review import TRUSTED, Review

_SLIP = 0.5  # The share of the fall in its cost that a plan may fail to deliver.
_UPRIGHT, _LEANING = 0.35, 0.1  # Radians: a start at the target, and the least error that can be a fall from it.


class Promise:
    """Follows the plan's cost, which falls by just the running cost for as long as the plant keeps to the plan."""

    def __init__(self) -> None:
        self._cost = self._rate = math.nan
        self._paid = self._slipped = 0.0
        self._older: list[Policy] = []
        self._start: float | None = None

    def add(self, policy: Policy, cost: float, rate: float, elapsed: float, pace: float) -> None:
        """Take a plan with its cost and its running cost now, so long after the last."""
        if not math.isnan(self._cost):
            self._paid += self._rate * elapsed
            self._slipped += cost - self._cost + self._rate * elapsed
        self._cost, self._rate = cost, rate
        if not self._older or policy.times[0] - self._older[-1].times[0] > pace:
            self._older = [*self._older[-1:], policy]

    def was_kept(self) -> bool:
        """Whether the cost has fallen about as the plans said since this was last asked."""
        kept, self._paid, self._slipped = self._slipped < _SLIP * self._paid, 0.0, 0.0
        return kept

    def expected(self, t: float, period: float) -> Array | None:
        """The state at the time t in a plan from a pace or two ago, if that reaches so far."""
        if not self._older or t > (policy := self._older[0]).times[-1]:
            return None
        return policy.expects(policy.knot(t, period), t)

    def is_falling(self, angles: Array, review: Review, arrives: bool) -> bool:
        """Whether a plant that started at an unstable target is leaving it, with no plan to trust that brings it back.

        `angles` are the errors of those that turn freely. A fall takes less time than any trend needs to show.
        """
        lean = float(np.abs(angles).max())
        self._start = lean if self._start is None else self._start
        is_far = self._start < _UPRIGHT and lean > max(2 * self._start, _LEANING)
        return is_far and review.objective.scales.unstable and not (arrives and review.trust > TRUSTED)
