"""The steps that a watch looks at: a few of each block of time, so that its cost does not grow with the sample rate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

BURST = 3  # Steps in a row that are looked at: the fewest that tell noise from motion.
_BURSTS = 12  # in a block, which gives its root mean square to a fifth.
_LONGEST_SLEEP = 50  # steps, after which the block's length is asked for again, as an early model's may be far off.


class Look(NamedTuple):
    """One step. `acted` is the input that the model was told had acted before it, and `held` that a barrier bound.

    The inputs and their `limits` (2, m) are what the dead band left of them at that step.
    """

    t: float
    x: Array
    u: list[float]
    acted: list[float] | None
    held: bool
    margins: list[float]
    goal: Array
    motion: Array
    limits: list[list[float]]


class Blocks:
    """Chooses the steps to look at, and gathers them."""

    def __init__(self) -> None:
        self.due = -math.inf  # No step before this time needs attention.
        self._looks: list[Look] = []
        self._length = math.inf

    def wants(self, t: float, period: float, patience: Callable[[], float]) -> bool:
        """Whether to look at the step at the time t."""
        looks = self._looks
        if not looks or len(looks) % BURST:
            return not looks or t > looks[-1].t
        self._length = patience()
        start = max(looks[-BURST].t + self._length / _BURSTS, math.nextafter(looks[-1].t, math.inf))
        self.due = min(start, t + _LONGEST_SLEEP * period)
        return t >= start

    def add(self, look: Look) -> list[Look]:
        """Take a look. If it starts a new block, return the one that has ended."""
        looks = self._looks
        if len(looks) > BURST and not len(looks) % BURST and look.t - looks[0].t >= self._length:
            self._looks = [look]
            return looks
        looks.append(look)
        return []


def roughness(t: Array, values: Array) -> Array:
    """The noise in a block's values, from how far the middle of each burst lies off the line through its ends."""
    first, middle, last = (values[k::BURST] for k in range(BURST))
    share = ((t[1::BURST] - t[::BURST]) / (t[2::BURST] - t[::BURST]))[:, None]
    return np.sqrt(np.mean((middle - first - share * (last - first)) ** 2, axis=0) / 1.5)
