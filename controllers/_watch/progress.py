"""What a planner's plans predicted, beside what happened."""

import math

from rtmsphs._types import Array

from .._planning.policy import Policy

_SHORTFALL = 0.5  # The share of the fall in its cost that a plan may fail to deliver.


class Progress:
    """Follows the plan's cost, which falls by just the running cost for as long as the plant keeps to the plan."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all plans."""
        self._cost = self._rate = math.nan
        self._predicted_fall = self._shortfall = 0.0
        self._older: list[Policy] = []

    def add(self, policy: Policy, cost: float, rate: float, elapsed: float, pace: float) -> None:
        """Take a plan with its cost and its running cost now, so long after the last."""
        if not math.isnan(self._cost):
            self._predicted_fall += self._rate * elapsed
            self._shortfall += cost - self._cost + self._rate * elapsed
        self._cost, self._rate = cost, rate
        if not self._older or policy.times[0] - self._older[-1].times[0] > pace:
            self._older = [*self._older[-1:], policy]

    def is_as_planned(self) -> bool:
        """Whether the cost has fallen about as the plans said since this was last asked."""
        as_planned = self._shortfall < _SHORTFALL * self._predicted_fall
        self._predicted_fall = self._shortfall = 0.0
        return as_planned

    def expected(self, t: float, period: float) -> Array | None:
        """The state at the time t in a plan from a pace or two ago, if that reaches so far."""
        if not self._older or t > (policy := self._older[0]).times[-1]:
            return None
        return policy.expects(policy.knot(t, period), t)
