"""A bounded record of a whole pass, for the figure."""

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array

from .internals import were_disturbed

_MOST = 10_000  # Samples that are kept.
_MARKED = 6000  # Samples of which an estimator remembers whether they were disturbed.
_NUMBER, _INNOVATION, _OUTLIER, _DISTURBED, _STATES = range(5)


class Trace:
    """Evenly spaced samples, numbered from the start of the pass."""

    def __init__(self, estimator: rt.Estimator) -> None:
        self._estimator, self._first, self._stride = estimator, estimator.samples, 1
        self._table = np.empty((0, _STATES + estimator.structure.states))

    def add(self, X: Array, observations: rt.Observation) -> None:
        """Of the samples that the estimator has just taken."""
        count = self._estimator.samples - self._first
        numbers = np.arange(count - len(X), count)
        rows = np.column_stack([numbers, observations.innovation, observations.outlier, np.zeros(len(X)), X])
        table = np.vstack([self._table, rows[numbers % self._stride == 0]])
        # An alarm marks earlier samples too, and a change of the plant takes the marks back.
        late = table[:, _NUMBER] >= count - _MARKED
        table[late, _DISTURBED] = were_disturbed(self._estimator, self._first + table[late, _NUMBER].astype(int))
        while count > _MOST * self._stride:
            table, self._stride = table[::2], 2 * self._stride
        self._table = table

    @property
    def numbers(self) -> Array:
        return self._table[:, _NUMBER]

    @property
    def states(self) -> Array:
        return self._table[:, _STATES:]

    @property
    def observations(self) -> rt.Observation:
        return rt.Observation(True, self._table[:, _INNOVATION], self._table[:, _OUTLIER] > 0)  # type: ignore[arg-type]

    @property
    def disturbed(self) -> np.ndarray:
        """Whether an outside force acted."""
        return self._table[:, _DISTURBED] > 0
