"""The latest samples of an episode, as a copy on which explanations of a disturbance are tried."""

import copy

import numpy as np

from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import FRESH, MARK, MEASURED, UNKNOWN
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._types import Array


class Excerpt:
    """The samples from `start` on are `rows[first:]`. Earlier rows are there for the inputs that may still act."""

    def __init__(self, live: Filter, ring: Array, start: int) -> None:
        self._setup, self.start = live.setup, start
        self.first = min(start - int(live.status["first"]), LOOKBACK)
        self.rows = ring.take(np.arange(start - self.first, live.count), axis=0, mode="wrap")
        self.rows[:, MARK] = self.rows[:, MARK].astype(int) & UNKNOWN
        self.is_blind = bool(self.rows[self.first + 1 :, MARK].any())  # Whether an input is not known.

    def without_input(self) -> "Excerpt":
        """The same, as if no input had acted."""
        twin = self._twin()
        twin.rows[:, MEASURED + self._setup.states : self._setup.planes] = 0.0
        return twin

    def less(self, zeros: Array) -> "Excerpt":
        """The same, with these taken off the first readings of each row."""
        twin = self._twin()
        twin.rows[:, MEASURED : MEASURED + len(zeros)] -= zeros
        return twin

    def begun(self, model: Filter) -> Filter:
        """A copy of the model, with no state and no force, whose next sample is the first here."""
        result = model.unforced()
        result.rewind(self.first, 0)
        result.status["fresh"], result.status["likelihood"] = self.rows[self.first, FRESH], 0.0
        result.arrays.sensors["zero"] = 0.0
        return result

    def _twin(self) -> "Excerpt":
        twin = copy.copy(self)
        twin.rows = self.rows.copy()
        return twin
