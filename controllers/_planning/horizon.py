"""The problem that plans are judged on, as it slides along in time."""

from collections.abc import Callable

import numpy as np

from rtmsphs import Frozen
from rtmsphs._types import Array

from .._kernels.ilqr import holding
from .objective import Objective

Aim = Callable[[float], tuple[Array, Array]]


class Horizon:
    """The knots' `times`, with the `goals` at them and the inputs that `holds` those.

    The knots stand still in time while the first step shrinks, so that the last plan fits the next call exactly.
    """

    def __init__(self, objective: Objective, t: float) -> None:
        self.objective = objective
        self.times = t + objective.step * np.arange(objective.knots + 1)
        self.steps = np.full(objective.knots, objective.step)
        self.goals = np.zeros((objective.knots + 1, len(objective.reach)))
        self.holds = np.zeros((objective.knots, len(objective.gain)))
        self.box: Array | None = None  # Where the model is read
        self._rates = np.zeros_like(self.goals)
        self._aimed = 0  # How many knots have their goal.

    def covers(self, t: float) -> bool:
        """Whether a plan on these knots is of any use at the time t, which a learned delay can set back a little."""
        return bool(self.times[0] - self.objective.step < t < self.times[-2])

    def slide(self, t: float, period: float) -> int:
        """Start at t, and return how many knots that passes. The first step lasts at least half a period."""
        step, passed = self.objective.step, 0
        if (late := t + period / 2 - self.times[1]) >= 0:
            passed = int(late / step) + 1
            self.times += passed * step
            self._aimed = max(self._aimed - passed, 0)
            for table in self.goals, self._rates:
                table[: self._aimed] = table[passed : passed + self._aimed]
        self.times[0], self.steps[0] = t, self.times[1] - t
        return passed

    def forget(self) -> None:
        """Ask for all goals again."""
        self._aimed = 0

    def aim(self, frozen: Frozen, at: Aim, moves: bool, trust: float) -> None:
        """Fill in the goals and their inputs. `at(t)` gives the target and its rate of change.

        Of the force that the model says the goals need, only the share `trust` is counted on.
        """
        if moves:
            # A target that is read from a joystick changes what it has already said.
            if self._aimed > 1 and np.any(np.abs(at(self.times[1])[0] - self.goals[1]) > 1e-3 * self.objective.reach):
                self.forget()
            for k in range(self._aimed, len(self.times)):
                self.goals[k], self._rates[k] = at(self.times[k])
            self._aimed = len(self.times)
        else:
            self.goals[:] = at(self.times[0])[0]
        count = len(self.times) if moves else 1
        drift, G = frozen.terms(self.goals[:count])
        holds = holding(trust * (self._rates[:count] - drift), G, self.objective.reach, self.objective.cost.limits)
        self.holds[:] = (holds[1:] + holds[:-1]) / 2 if moves else holds
