"""What the plans promised, beside what happened."""

import math

from rtmsphs._types import Array

from .policy import Policy

_SLIP = 0.5  # The share of the fall in its cost that a plan may fail to deliver.


class Promise:
    """Follows the plan's cost, which falls by just the running cost for as long as the plant keeps to the plan."""

    def __init__(self) -> None:
        self._cost = self._rate = math.nan
        self._paid = self._slipped = 0.0
        self._older: list[Policy] = []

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
