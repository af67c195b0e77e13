"""A function of the user's, or of ours, at many points and with its slopes."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.tape import Tape
from rtmsphs._programs.symbols import record, symbols
from rtmsphs._types import Array

from .._kernels.ilqr import evaluate

_NUDGE = 1e-7


class Function:
    """Maps a row of numbers to some values. It runs from a tape if it can be traced, and else in Python.

    `example` is a row at which it works. Slopes to the columns from `varying` on are 0.
    """

    def __init__(self, function: Callable[[Any], Iterable[Any]], example: Array, varying: int) -> None:
        self._function, self._varying = function, varying
        self._trace(example, self._numbers(example))

    def __call__(self, rows: Array, varied: int = 0) -> tuple[Array, Array]:
        """The values (N, p), and their slopes (N, p, varied) to a row's first columns."""
        if self._tape is not None:
            return direct(evaluate)(self._tape, rows, varied)
        values, slopes = self._each(rows), np.zeros((len(rows), self.count, varied))
        for j in range(min(varied, self._varying)):
            nudged, nudge = rows.copy(), _NUDGE * (np.abs(rows[:, j]).max() or 1.0)
            nudged[:, j] += nudge
            slopes[..., j] = (self._each(nudged) - values) / nudge
        return values, np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def reads(self, column: int) -> bool:
        """Whether the values may depend on this column."""
        return self._tape is None or column in self._tape.code[:, 1:] or column in self._tape.outputs

    def refresh(self, row: Array) -> bool:
        """Trace again if a number that the function reads from elsewhere has changed, and tell whether one has."""
        if self._tape is None:
            return False
        try:
            values = self._numbers(row)
        except (ArithmeticError, ValueError):
            return False
        if self._agrees(row, values):
            return False
        self._trace(row, values)
        return True

    def _trace(self, row: Array, values: Array) -> None:
        inputs, self.count = symbols(len(row)), len(values)
        self._tape: Tape | None
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tape = record(inputs, self._function(inputs.copy()))
        except Exception:  # Whatever a function does with a symbol, it will run on numbers instead.
            self._tape = None
        if self._tape is not None and not self._agrees(row, values):
            self._tape = None

    def _agrees(self, row: Array, values: Array) -> bool:
        taped = self(row[None])[0][0].tolist()
        pairs = zip(taped, values.tolist(), strict=False)
        return len(taped) == len(values) and not any(abs(a - b) > 1e-6 * abs(b) + 1e-12 for a, b in pairs)

    def _numbers(self, row: Array) -> Array:
        return np.array(list(self._function(row.copy())), dtype=float)

    def _each(self, rows: Array) -> Array:
        """NaN stands where there is no value: a trial plan may stray where the plant never would."""
        values = np.full((len(rows), self.count), np.nan)
        for k, row in enumerate(rows):
            try:
                values[k] = self._numbers(row)
            except (ArithmeticError, ValueError):
                break
        return values
