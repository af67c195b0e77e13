"""The plan in use, which the calls between two plans follow."""

import math
from typing import NamedTuple

import numpy as np

from rtmsphs import Frozen
from rtmsphs._plants.frozen.base import NOTHING, Feedback
from rtmsphs._types import Array

from .._kernels.ilqr import WILD

_OPEN_LOOP = Feedback()


class Policy(NamedTuple):
    """From times[k] on, u = U[k] + gains[k] (x - what the plan expects then)."""

    times: Array
    X: Array
    U: Array
    gains: Array
    frozen: Frozen

    def knot(self, t: float, period: float) -> int:
        """The step in which most of a period from t lies."""
        return min(max(int(self.times.searchsorted(t + period / 2, "right")) - 1, 0), len(self.U) - 1)

    def expects(self, k: int, t: float) -> Array:
        """The state at the time t, which lies in or near step k."""
        if not (elapsed := t - self.times[k]):
            return self.X[k]
        x = self.frozen._roll(self.X[k], np.array([elapsed]), self.U[k : k + 1], _OPEN_LOOP, NOTHING, False)[0][1]
        return x if math.hypot(*x.tolist()) < WILD else self.X[k]
