"""What is expected of a planner's loop: that it progresses as planned, and does not fall from its target."""

import math

import numpy as np

from rtmsphs._types import Array, Indices

from .._planning.review import Review
from .._planning.thresholds import REVIEW
from .thresholds import BLOCK, SETTLING, SYMPTOM


def response_time(review: Review | None) -> float:
    """A few paces, or a swing of the plant if a trusted model says that is shorter. The horizon has no say."""
    if review is None:
        return math.inf
    scales = review.objective.scales
    swing = math.tau / max(np.abs(scales.modes).max(), 1e-300) if review.trust >= REVIEW.trusted else math.inf
    return min(BLOCK.paces * scales.pace, swing)


class Progress:
    """Follows the plan's cost, which falls by just the running cost for as long as the plant keeps to the plan."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all plans."""
        self._cost = self._rate = math.nan
        self._predicted_fall = self._shortfall = 0.0

    def add(self, cost: float, rate: float, elapsed: float) -> None:
        """Take a plan's cost and its running cost now, so long after the last."""
        if not math.isnan(self._cost):
            self._predicted_fall += self._rate * elapsed
            self._shortfall += cost - self._cost + self._rate * elapsed
        self._cost, self._rate = cost, rate

    def is_as_planned(self) -> bool:
        """Whether the cost has fallen about as the plans said since this was last asked."""
        as_planned = self._shortfall < SETTLING.shortfall * self._predicted_fall
        self._predicted_fall = self._shortfall = 0.0
        return as_planned


class FallWatch:
    """Tells when the plant leaves the target at which it started. That is over before a trend could show."""

    def __init__(self) -> None:
        self.started = False
        self._first_error = math.inf  # The angles' largest at the start, until the loop has settled

    def start(self, error: Array, angles: Indices) -> None:
        """Take the error at the first step. A free angle counts as far from its target."""
        self.started = True
        self._first_error = _largest(np.nan_to_num(error[angles], nan=math.pi))

    def settle(self) -> None:
        """End the watch, as the loop has settled."""
        self.started, self._first_error = True, math.inf

    def has_left(self, error: Array, angles: Indices) -> bool:
        """Whether the plant started at its target, and leans farther from it now."""
        first = self._first_error
        return first < SYMPTOM.upright and _largest(error[angles]) > max(first, SYMPTOM.leaning)


def _largest(errors: Array) -> float:
    return float(np.abs(errors).max(initial=0.0))
