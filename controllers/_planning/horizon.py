"""The knots on which plans are judged, as they slide along in time."""

from collections.abc import Callable

import numpy as np

from rtmsphs._types import Array

Aim = Callable[[float], tuple[Array, Array]]


class Horizon:
    """The knots' `times`, with the `targets` at them and the `rates` of those. A free state's target is NaN.

    The knots stand still in time while the first step shrinks, so that the last plan fits the next call exactly.
    """

    def __init__(self, step: float, knots: int, states: int, t: float) -> None:
        self.step, self.times = step, t + step * np.arange(knots + 1)
        self.targets, self.rates = np.zeros((2, knots + 1, states))
        self._aimed = 0  # How many knots have their target.

    @property
    def knots(self) -> int:
        """The number of steps."""
        return len(self.times) - 1

    def covers(self, t: float) -> bool:
        """Whether a plan on these knots is of any use at the time t, which a learned delay can set back a little."""
        return bool(self.times[0] - self.step < t < self.times[-2])

    def passed(self, t: float, period: float) -> int:
        """How many knots lie behind a start at t, whose first step is to last at least half a period."""
        late = t + period / 2 - self.times[1]
        return int(late / self.step) + 1 if late >= 0 else 0

    def slide(self, t: float, passed: int, knots: int) -> None:
        """Start at t, with so many steps."""
        self.times = self.times[1] + self.step * np.arange(passed - 1, passed + knots)
        self.times[0], self._aimed = t, min(max(self._aimed - passed, 0), knots + 1)
        self.targets, self.rates = (shifted(table, passed, knots + 1) for table in (self.targets, self.rates))

    def forget(self) -> None:
        """Ask for all targets again."""
        self._aimed = 0

    def aim(self, at: Aim, moves: bool, reach: Array) -> None:
        """Fill in the targets. `at(t)` gives one and its rate of change."""
        if not moves:
            self.targets[:], self.rates[:] = at(self.times[0])
            return
        # A target that is read from a joystick changes what it has already said.
        if self._aimed > 1 and np.any(np.abs(at(self.times[1])[0] - self.targets[1]) > 1e-3 * reach):
            self.forget()
        for k in range(self._aimed, len(self.times)):
            self.targets[k], self.rates[k] = at(self.times[k])
        self._aimed = len(self.times)


def shifted(table: Array, passed: int, count: int) -> Array:
    """So many rows from the row `passed` on, with the last one repeated."""
    if not passed and count == len(table):
        return table
    return table.take(np.arange(passed, passed + count), axis=0, mode="clip")
