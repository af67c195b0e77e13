"""How fast a fully driven plant may near its target, on a model that has not been tested yet.

After its first moves a model often holds a steep spring or damper that is only play or stiction. A plan then drives at
full input, and counts on that force to stop the plant. So each axis is kept under the switching curve of time-optimal
control: the speed from which a share of its input alone stops it, just past the target.

Such a model can even be sure of the wrong sign. But inputs that move a passive plant do work on it, so only gains by
which they have are used to brake.
"""

import math

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array, Indices

from .._local import parts
from .thresholds import CURVE


class Approach:
    """From the state x, which is `error` off the target. `pairs` are the positions and their velocities."""

    def __init__(self, x: Array, error: Array, pairs: Indices, angles: Indices) -> None:
        self._q, self._v = q, _ = pairs
        self._sides = -np.sign(error[q]) * (np.abs(error[angles]) < CURVE.swing_up).all()
        self._ends, self._place = x[q] - (1 + CURVE.overshoot) * error[q], x[q]
        self._turning = np.isin(q, angles)
        self._work = np.zeros((len(q), len(q)))  # Of each input along each axis
        self._gains: Array | None = None  # The accelerations from a unit of each input, when they were last known

    def follow(self, x: Array, acted: Array) -> None:
        """Take the next state, and the input that led to it."""
        way = x[self._q] - self._place
        self._place = self._place + (way := way - math.tau * np.rint(way / math.tau) * self._turning)
        self._work += np.outer(acted, way)

    def limit(self, local: Local, is_known: bool, authority: Array, u: Array) -> Array:
        """The input u, or one that brakes. `is_known` says whether the model claims to know how the input acts."""
        (_, drift, G), sides = parts(local), self._sides
        gains = local.jacobian[np.ix_(self._q, self._v)] @ G[self._v]
        if is_known and self._has_worked(gains) and np.linalg.cond(gains) < CURVE.condition:
            self._gains = gains
        if self._gains is None or not self._has_worked(self._gains):
            return u
        inverse, wanted, speeds = np.linalg.inv(self._gains), sides * (self._gains @ u), sides * drift[self._q]
        with np.errstate(all="ignore"):
            most = 1 / np.max(np.abs(inverse) / authority[:, None], axis=0)
            curve = np.sqrt(2 * CURVE.braking * most * np.maximum(sides * (self._ends - self._place), 0.0))
            braking = most * np.minimum((speeds / curve - 1) / CURVE.band, 1.0)
        return u + inverse @ np.where(speeds > 0, sides * np.minimum(-braking - wanted, 0.0), 0.0)

    def _has_worked(self, gains: Array) -> bool:
        return bool(np.trace(gains @ self._work) > 0)
