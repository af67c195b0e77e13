"""A bounded, thinned selection of the memory, on which the noise is tuned.

At a kilohertz, prediction errors from one sample to the next tell of the sensors' filters and not of the plant. Rows
that lie a fraction of a radian apart span whole swings, so the noise tuned on them covers the errors that matter.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.layout import FRESH, MEASURED, TIME
from .._types import Array
from .memory import Span
from .setup import Setup
from .survey import Survey, stuck

_SPACING = 0.3  # Radians of the plant's motion between kept measurements.
_FEWEST, _MOST = 100, 600


class Thinned(NamedTuple):
    """With a stride above 1, the inputs are held and already delayed."""

    rows: Array
    stride: int
    kept: int


def thinned(setup: Setup, span: Span, seen: Survey, delay: float) -> Thinned:
    """Every stride-th measurement of each sensor, from the liveliest stretches of the span."""
    stride = max(1, int(min(_SPACING / (seen.frequency * seen.step), len(span.ordered) / _FEWEST)))
    runs = span.liveliest(seen, int(max(_MOST / setup.economy, 3 * _FEWEST)) * stride)
    for run in runs:
        X = run[:, MEASURED : MEASURED + setup.states]
        X[stuck(X)] = np.nan
    parts = [rows if stride == 1 else _thin(setup, rows, stride, delay) for run in runs for rows in _episodes(run)]
    return Thinned(np.concatenate(parts), stride, max(sum(map(len, runs)) // stride, 1))


def _episodes(rows: Array) -> list[Array]:
    return np.split(rows, np.flatnonzero(rows[1:, FRESH]) + 1)


def _thin(setup: Setup, rows: Array, stride: int, delay: float) -> Array:
    """Each kept step becomes two halves, with held inputs that keep the input's integral and first moment."""
    X, time = rows[:, MEASURED : MEASURED + setup.states], rows[:, TIME] - rows[0, TIME]
    chosen = np.zeros(X.shape, dtype=bool)
    for i, column in enumerate(X.T):
        seen = np.flatnonzero(~np.isnan(column))
        chosen[seen[np.unique(seen // stride, return_index=True)[1]], i] = True
    kept = np.union1d(0, np.flatnonzero(chosen.any(axis=1)))
    result = rows[np.column_stack([kept, (kept + np.roll(kept, -1)) // 2]).ravel()[:-1]]
    result[:, MEASURED : MEASURED + setup.states], result[1:, FRESH] = np.nan, 0.0
    result[::2, MEASURED : MEASURED + setup.states] = np.where(chosen, X, np.nan)[kept]
    span = np.diff(time[kept])
    result[:, TIME] = np.insert(time[kept], np.arange(1, len(kept)), time[kept[:-1]] + span / 2)

    # The input's first and second integrals, with the first input acting before the first row.
    knots = np.append(-delay - 1e-9 * time[-1], time)
    steps, when = np.diff(knots), time[kept] - delay
    for column in range(MEASURED + setup.states, setup.planes):
        u = rows[:, column] if setup.held else (rows[:, column] + np.append(rows[0, column], rows[:-1, column])) / 2
        once = np.append(0.0, np.cumsum(u * steps))
        twice = np.append(0.0, np.cumsum((once[:-1] + once[1:]) / 2 * steps))
        k = (np.searchsorted(knots, when) - 1).clip(0, len(u) - 1)
        into = when - knots[k]
        first, second = once[k] + u[k] * into, twice[k] + (once[k] + u[k] * into / 2) * into
        length = np.where(span > 0, span, np.inf)
        mean = np.diff(first) / length
        tilt = 4 * (np.diff(second) / length - first[:-1]) / length - 2 * mean
        result[1::2, column], result[2::2, column] = mean + tilt, mean - tilt
    return result
