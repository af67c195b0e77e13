"""A bounded, thinned selection of the memory, on which the noise is tuned.

At a kilohertz, prediction errors from one sample to the next tell of the sensors' filters and not of the plant. Rows
that lie a fraction of a radian apart span whole swings, so the noise tuned on them covers the errors that matter.
"""

from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.layout import FRESH, MEASURED, TIME
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array

from ..policy import SELECTION
from .actuator import input_integrals
from .memory import Span, episodes
from .selection import most_active_rows
from .survey import stuck


class Thinned(NamedTuple):
    """With a stride above 1, the inputs are held, and are those that acted."""

    rows: Array
    stride: int
    kept: int


def thinned(setup: Setup, span: Span, seen: Survey, actuation: Actuation) -> Thinned:
    """Every stride-th measurement of each sensor, from the most active segments of the span."""
    fewest, most = SELECTION.samples
    stride = max(1, int(min(SELECTION.spacing / (seen.frequency * seen.step), span.usable / fewest)))
    rows = most_active_rows(setup, seen, span.ordered, int(max(most / setup.economy, 3 * fewest)) * stride)
    X = rows[:, MEASURED : MEASURED + setup.states]
    X[stuck(X)] = np.nan
    runs = episodes(rows)
    for run in runs:
        run[0, FRESH] = 1.0
    parts = [run if stride == 1 else thin(setup, run, stride, actuation) for run in runs]
    return Thinned(np.concatenate(parts), stride, max(sum(map(len, runs)) // stride, 1))


def prompt(model: Filter) -> None:
    """Let a filter take thinned rows, whose inputs are held, and act whole and at once."""
    model.arrays.settings[["held", "delay", "lag", "band", "delay_at", "lag_at", "band_at"]] = True, 0, 0, 0, 0, 0, 0


def fit_to_stride(model: Filter, stride: int) -> None:
    """The same if the stride is above 1. Of the errors that neighbouring samples share, fewer are then left."""
    model.arrays.sensors["noise"] = model.design.noise**2 * np.maximum(model.design.redundancy / stride, 1.0)
    if stride > 1:
        prompt(model)


def thin(setup: Setup, rows: Array, stride: int, actuation: Actuation) -> Array:
    """Each kept step becomes two halves, with held inputs that keep the input's integral and first moment."""
    X, time = rows[:, MEASURED : MEASURED + setup.states], rows[:, TIME] - rows[0, TIME]
    chosen = np.zeros(X.shape, dtype=bool)
    for i, column in enumerate(X.T):
        seen = np.flatnonzero(~np.isnan(column))
        chosen[seen[np.unique(seen // stride, return_index=True)[1]], i] = True
    # What acted before the first row is not known, and would pass for process noise until it has faded.
    first = min(int(np.searchsorted(time, actuation.delay + SELECTION.faded * actuation.lag)), len(time) // 4)
    chosen[:first], chosen[first] = False, True
    # A stride with no measurement keeps a row too: two held inputs could not stand for a longer segment.
    kept = np.flatnonzero(chosen.any(axis=1))
    kept = np.union1d(kept, stride * np.setdiff1d(np.arange(first // stride, kept[-1] // stride), kept // stride))
    result = rows[np.column_stack([kept, (kept + np.roll(kept, -1)) // 2]).ravel()[:-1]]
    result[:, MEASURED : MEASURED + setup.states], result[:, FRESH] = np.nan, np.arange(len(result)) == 0
    result[::2, MEASURED : MEASURED + setup.states] = np.where(chosen, X, np.nan)[kept]
    span = np.diff(time[kept])
    result[:, TIME] = np.insert(time[kept], np.arange(1, len(kept)), time[kept[:-1]] + span / 2)

    once, twice = input_integrals(setup, rows, actuation, time[kept])
    length = np.where(span > 0, span, np.inf)[:, None]
    mean = np.diff(once, axis=0) / length
    tilt = 4 * (np.diff(twice, axis=0) / length - once[:-1]) / length - 2 * mean
    columns = slice(MEASURED + setup.states, setup.planes)
    result[1::2, columns], result[2::2, columns] = mean + tilt, mean - tilt
    return result
