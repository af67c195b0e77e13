"""What lies between a controller and a real plant: encoders on the way in, and a driver on the way out."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._types import Array

FLICKER = 0.25  # The noise on an encoder's edges, in counts.


def quantise(values: Array, resolution: ArrayLike) -> Array:
    """The nearest multiple of each `resolution`. Where that is 0, the value itself."""
    step = np.where(resolution, resolution, 1.0)
    return np.where(resolution, np.round(values / step) * step, values)


class Driver:
    """Passes each command on after the time `delay`, less its `dead_band`. Until the first arrives, it gives 0."""

    def __init__(self, dead_band: float, delay: float) -> None:
        self._dead_band, self._delay = dead_band, delay
        self._waiting: deque[tuple[float, Array]] = deque()
        self._acting: Array | float = 0.0

    @property
    def arrivals(self) -> list[float]:
        """When the commands that are under way will start to act."""
        return [t for t, _ in self._waiting]

    def send(self, u: Array, t: float) -> None:
        """Take the command that is given at the time t."""
        self._waiting.append((t + self._delay, apply_dead_band(u, self._dead_band)))

    def output(self, t: float) -> Array | float:
        """What acts at the time t, which may not be before that of the last call."""
        while self._waiting and self._waiting[0][0] <= t:
            self._acting = self._waiting.popleft()[1]
        return self._acting
