"""The input while the model does not know how the plant answers to it."""

import math

import numpy as np

from rtmsphs._types import Array

from ._models import Learner

FEWEST_SAMPLES = 4
_LONG = 1000  # steps in a row: twenty times what a sound rig takes, even under barriers


class Probe:
    """A square wave that starts small and fast, and grows and slows until its effect shows above the noise."""

    def __init__(self, limits: Array, guarded: bool) -> None:
        self._limits, self._guarded = limits, guarded
        self._pitch = 1.4 * math.pi * (1 + 0.618 * np.arange(limits.shape[1]))
        self._steps, self._run, self.active = 0, 0, True
        self.relapsed = False  # Whether the controller has steered, so that any probing now is a relapse

    @property
    def futile(self) -> bool:
        """Whether probing has gone on for so long that something is wrong."""
        return self._run >= _LONG

    @property
    def message(self) -> str:
        """Why the controller probes."""
        if not self.futile:
            return "The model does not know yet how the input acts, so the controller probes gently."
        return (
            f"After {self._run} steps of probing, the model still does not know how the input acts. Check that the "
            "input reaches the plant and is passed to observe. If it acts late, set input_delay= or input_lag=."
        )

    def satisfied(self, learner: Learner | None, significance: float) -> bool:
        """Whether G is known well enough to act on. Once it has been, it takes real doubt to probe again."""
        if self.active and learner is not None and learner.samples < FEWEST_SAMPLES:
            return False
        enough, doubtful = (5.0, 3.5) if self._guarded else (3.0, 1.0)
        return significance > (enough if self.active else doubtful)

    def advance(self, active: bool) -> None:
        """Count a step."""
        self._steps, self._run = self._steps + active, self._run + 1 if active else 0
        self.active, self.relapsed = active, self.relapsed or not active

    def input(self, lean: Array) -> Array:
        """The next input, biased to the signs of `lean` unless there are barriers to mind."""
        k, (low, high) = self._steps, self._limits
        reach = (high - low) / 2
        wave = np.where(np.sin(self._pitch * math.sqrt(k + 0.3)) >= 0, 1.0, -1.0)
        if self._guarded:
            share = 0.02 * (1 + k / 3)
        else:
            share, lean = 0.15 * (1 + k), np.sign(np.nan_to_num(lean))
            wave = np.where(lean == 0, wave, 0.7 * lean + 0.3 * wave)
        size = np.where(np.isfinite(reach), reach * min(share, 0.5), min(share, 1e3))
        return np.clip(0.0, low, high) + size * wave
