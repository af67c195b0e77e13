"""What lies between a controller and a real plant: encoders on the way in, and a driver on the way out."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._types import Array

FLICKER = 0.25  # The noise on an encoder's edges, in counts.


def quantise(values: Array, resolution: ArrayLike) -> Array:
    """The nearest multiple of each `resolution`. Where that is 0, the value itself."""
    step = np.where(resolution, resolution, 1.0)
    return np.where(resolution, np.round(values / step) * step, values)


class Driver:
    """Passes each command on `delay` calls later, less its `dead_band`: sign(u) max(|u| - dead_band, 0)."""

    def __init__(self, dead_band: ArrayLike = 0.0, delay: int = 0) -> None:
        self.dead_band, self._waiting = np.asarray(dead_band, dtype=float), deque[Array | float]([0.0] * delay)

    def __call__(self, u: Array) -> Array:
        self._waiting.append(u - np.clip(u, -self.dead_band, self.dead_band))
        return self._waiting.popleft() + np.zeros_like(u)
