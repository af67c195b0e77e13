"""Which part of an outside force to cancel: a disturbance observer's filter, with anti-windup.

A knock is over before it could be cancelled, so a force must first have been steady for a while. A hand or a stop
pushes back as hard as the input pushes, so cancelling it would wind the input up to its limit. Such a force shows
itself by growing once it is cancelled. It is then let go, and must be steady for longer before the next try.
"""

import math

import numpy as np

from rtmsphs._types import Array

from ._thresholds import LOAD


class Load:
    """`force` is what to cancel, or None."""

    def __init__(self, force: Array, t: float) -> None:
        self.force: Array | None = None
        self._mean, self._taken, self._time, self._steady, self._wait = force, force, t, 0.0, LOAD.wait

    def update(self, force: Array, weights: Array, t: float, rate: float) -> None:
        """Take the force at the time t. Its size is fᵀ `weights` f, and `rate` is the plant's, in radians."""
        turn, self._time = (t - self._time) * rate, t

        def size(vector: Array) -> float:
            return math.sqrt(max(float(vector @ weights @ vector), 0.0))

        self._mean = mean = self._mean - math.expm1(-turn / LOAD.smoothing) * (force - self._mean)
        if self.force is None:
            self._steady = self._steady + turn if size(force - mean) < LOAD.steady * size(mean) else 0.0
            if self._steady >= self._wait:
                self.force = self._taken = mean
        elif size(mean - self._taken) > LOAD.changed * size(self._taken):
            is_held = size(mean) > size(self._taken)
            self.force, self._steady, self._wait = None, 0.0, self._wait * (LOAD.back_off if is_held else 1.0)
        else:
            self.force, self._taken = mean, self._taken - np.expm1(-turn / LOAD.memory) * (mean - self._taken)
