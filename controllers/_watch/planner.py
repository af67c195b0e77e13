"""What is expected of a planner's loop: how soon it makes progress, and that it does not fall from its target."""

import math

import numpy as np

from rtmsphs._types import Array, Indices

from .._planning.review import Review
from .._planning.thresholds import REVIEW

_PATIENCE = 3.0  # Paces in which the loop should make clear progress
_BANDWIDTH = 2.0  # Radians in a pace. An error is judged by what the whole input does at this rate.
_UPRIGHT, _LEANING = 0.35, 0.1  # Radians: a start at the target, and the least error that can be a fall from it


def patience(review: Review | None) -> float:
    """A swing of the plant, or less if the inputs are quicker than that. The horizon has no say."""
    if review is None:
        return math.inf
    scales = review.objective.scales
    if review.trust < REVIEW.trusted:
        return _PATIENCE * scales.pace
    swing = math.tau / max(np.abs(scales.modes).max(), 1e-300)
    return min(_PATIENCE * scales.pace, swing)


def bandwidth(review: Review | None) -> float:
    """The loop's rate in radians, or 0 before the first review."""
    return _BANDWIDTH / review.objective.scales.pace if review else 0.0


class FallWatch:
    """Tells when the plant leaves the unstable target at which it started. That is over before a trend could show."""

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

    def is_falling(self, error: Array, angles: Indices, review: Review, arrives: bool) -> bool:
        """Whether the plant falls and no trusted plan brings it back. `arrives` says that the plan ends at the goal."""
        if not self._first_error < _UPRIGHT or (arrives and review.trust > REVIEW.trusted):
            return False
        is_far = _largest(error[angles]) > max(2 * self._first_error, _LEANING)
        return is_far and review.objective.scales.unstable


def _largest(errors: Array) -> float:
    return float(np.abs(errors).max(initial=0.0))
