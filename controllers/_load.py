"""Which part of an outside force to cancel: a disturbance observer's filter, with anti-windup.

A knock is over before it could be cancelled, so a force must first have been steady for a while. A hand or a stop
pushes back as hard as the input pushes, so cancelling it would wind the input up to its limit. Such a force shows
itself by growing once it is cancelled. It is then let go, and must be steady for longer before the next try.
"""

import math

import numpy as np

from rtmsphs._types import Array

_STEADY = 0.25  # Of the force: how far it may have been from its running mean.
_WAIT = 1.0  # Radians of the plant's motion for which it must have been so.
_SMOOTHING, _ACCUSTOMED = 0.25, 4.0  # The time constants, in radians, of that mean and of the force that was taken on.
_CHANGED = 0.6  # Of the force that was taken on. A blocked plant doubles it.
_BACK_OFF = 8.0


class Load:
    """`force` is what to cancel, or None."""

    def __init__(self, force: Array, t: float) -> None:
        self.force: Array | None = None
        self._mean, self._taken, self._time, self._steady, self._wait = force, force, t, 0.0, _WAIT

    def update(self, force: Array, weights: Array, t: float, rate: float) -> None:
        """Take the force at the time t. Its size is fᵀ `weights` f, and `rate` is the plant's, in radians."""
        turn, self._time = (t - self._time) * rate, t

        def size(vector: Array) -> float:
            return math.sqrt(max(float(vector @ weights @ vector), 0.0))

        self._mean = mean = self._mean - math.expm1(-turn / _SMOOTHING) * (force - self._mean)
        if self.force is None:
            self._steady = self._steady + turn if size(force - mean) < _STEADY * size(mean) else 0.0
            if self._steady >= self._wait:
                self.force = self._taken = mean
        elif size(mean - self._taken) > _CHANGED * size(self._taken):
            is_held = size(mean) > size(self._taken)
            self.force, self._steady, self._wait = None, 0.0, self._wait * (_BACK_OFF if is_held else 1.0)
        else:
            self.force, self._taken = mean, self._taken - np.expm1(-turn / _ACCUSTOMED) * (mean - self._taken)
