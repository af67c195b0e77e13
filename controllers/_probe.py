"""The input while the model does not know how the plant answers to it."""

import math

import numpy as np

from rtmsphs import Model
from rtmsphs._types import Array

FEWEST_SAMPLES = 4


class Probe:
    """A square wave that starts small and fast, and grows and slows until its effect shows above the noise."""

    def __init__(self, limits: Array) -> None:
        self._rest = np.clip(0.0, *limits)
        self._reach = (limits[1] - limits[0]) / 2
        self._pitch = 2 * math.pi * (1 + 0.618 * np.arange(limits.shape[1]))
        self._steps, self._active = 0, True

    def satisfied(self, model: Model, significance: float) -> bool:
        """Whether G is known well enough to act on. Once it has been, it takes real doubt to probe again."""
        if getattr(model, "samples", FEWEST_SAMPLES) < FEWEST_SAMPLES:
            return False
        return significance > (3.0 if self._active else 1.0)

    def advance(self, active: bool) -> None:
        """Count a step."""
        self._steps += active
        self._active = active

    def input(self, lean: Array) -> Array:
        """The next input, biased to the signs of `lean`."""
        k = self._steps
        size = np.where(np.isfinite(self._reach), self._reach * min(0.1 * 1.3 ** min(k, 20), 0.5), 0.1 * (1 + k))
        wave = np.where(np.sin(self._pitch * math.log1p((k + 0.5) / 3)) >= 0, 1.0, -1.0)
        lean = np.sign(np.nan_to_num(lean))
        return self._rest + size * np.where(lean == 0, wave, 0.6 * lean + 0.4 * wave)
