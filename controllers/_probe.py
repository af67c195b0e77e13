"""The input while the model does not know how the plant answers to it."""

from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array

from ._kernels.program import significance
from ._models import Learner
from ._thresholds import EVIDENCE, PROBE

_PATTERN = np.array([1.0, -1.0, -1.0, 1.0])  # It leaves a free mass where it found it, and at rest.

# The level at which a learner's last controller left off, so that one made for the next episode goes on from there.
_LEVELS: WeakKeyDictionary[Learner, float] = WeakKeyDictionary()


class Probe:
    """Cycles of a square wave. From one to the next it doubles and slows, until the plant's response shows."""

    def __init__(self, limits: Array, box: Array, guarded: bool, learner: Learner | None) -> None:
        self._limits, self._box, self._guarded, self._learner = limits, box, guarded, learner
        self._n, self._m = box.shape[1], limits.shape[1]
        self._steps, self._run, self.active = 0, 0, True
        self.relapsed = False  # Whether the controller has steered, so that any probing now is a relapse
        self._level, self._boost, self._sign = 0.0, 1.0, 1.0
        if learner is not None and learner.samples:
            with suppress(TypeError):  # It cannot be referred to weakly.
                self._level = _LEVELS.get(learner, 0.0)
        self.restart()

    def restart(self) -> None:
        """Begin a cycle."""
        self._states: list[Array] = []
        self._inputs: list[Array] = []

    @property
    def _length(self) -> int:
        """The steps in a quarter of a cycle. A fast loop needs many of them before anything moves."""
        return min(round(max(1 + self._level, PROBE.slowing**self._level)), PROBE.longest_quarter)

    @property
    def futile(self) -> bool:
        """Whether probing has gone on for so long that something is wrong."""
        return self._run >= PROBE.futile

    @property
    def message(self) -> str:
        """Why the controller probes."""
        if not self.futile:
            return "The model does not know yet how the input acts, so the controller probes gently."
        return (
            f"After {self._run} steps of probing, the model still does not know how the input acts. Check that the "
            "input reaches the plant and is passed to observe. If it acts late, set input_delay= or input_lag=."
        )

    def satisfied(self, learner: Learner | None, local: Local) -> bool:
        """Whether G is known well enough to act on. Once it has been, it takes real doubt to probe again."""
        if self.active and learner is not None and learner.samples < EVIDENCE.fewest_samples:
            return False
        enough, doubtful = EVIDENCE.guarded_gain if self._guarded else EVIDENCE.gain
        return significance(local.mean, local.cov, self._n, self._m) > (enough if self.active else doubtful)

    def compile(self, local: Local) -> None:
        """Run the kernel of `satisfied` once."""
        significance(local.mean, local.cov, self._n, self._m)

    def input(self, lean: Array, leap: Array) -> Array:
        """The next input, biased to the signs of `lean` unless there are barriers to mind.

        `leap` is the most that it can change in a step.
        """
        (low, high), length = self._limits, self._length
        # Each further input runs through the pattern once more in a cycle, so that their effects can be told apart.
        turns = 1 + np.arange(len(low))
        wave = self._sign * _PATTERN[len(self._inputs) * turns // (length * len(low)) % 4]
        share, lean = PROBE.first * 2.0**self._level, np.sign(np.nan_to_num(lean)) * (not self._guarded)
        if lean.any():
            bias, rest = PROBE.biased_mix
            share, wave = PROBE.biased_growth * (1 + self._steps), np.where(lean == 0, wave, bias * lean + rest * wave)
        reach = (high - low) / 2
        size = np.where(np.isfinite(reach), reach * min(self._boost * min(share, PROBE.most), 1.0), min(share, 1e3))
        return np.clip(0.0, low, high) + np.minimum(size, np.inf if lean.any() else leap * length / 2) * wave

    def advance(self, active: bool, x: Array, u: Array, acted: Array | None) -> None:
        """Count a step at the state x with the input u. `acted` is what acted of the last one, if that is known."""
        self._steps, self._run = self._steps + active, self._run + 1 if active else 0
        self.active, self.relapsed = active, self.relapsed or not active
        if not active:
            self.restart()
            return
        if self._inputs and acted is not None:
            if np.any((acted == 0) & (self._inputs[-1] != 0)):
                self._boost = min(2 * self._boost, 1 / PROBE.first)  # The input is rounded to a few levels,
            elif np.array_equal(acted, self._inputs[-1]):
                self._boost = max(self._boost / 2, 1.0)  # or the motor was only switched off.
        self._states.append(x)
        self._inputs.append(u)
        if len(self._inputs) >= 4 * len(u) * self._length:
            with np.errstate(all="ignore"):
                rise = self._rise(np.array(self._states), np.array(self._inputs))
            self._level = min(max(self._level + rise, 0.0), PROBE.top_level)
            self._sign = -self._sign
            self.restart()
            if self._learner is not None:
                with suppress(TypeError):
                    _LEVELS[self._learner] = self._level

    def _rise(self, X: Array, U: Array) -> float:
        """By how many doublings the next cycle is to grow."""
        used = np.fmax((X - X[0]) / (self._box[1] - X[0]), (X - X[0]) / (self._box[0] - X[0])).max()
        enough, too_much = PROBE.room
        if used > enough:
            return -1.0 if used > too_much else 0.0
        m = U.shape[1]
        correlations = np.abs(np.nan_to_num(np.corrcoef(U[:-1].T, np.diff(X, axis=0).T)[:m, m:]))
        return PROBE.slow_rise if correlations.max(axis=1).min() > PROBE.correlation else 1.0
