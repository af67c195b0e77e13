"""A model's errors when it predicts segments of a run from their inputs alone."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._kernels.advance import HUGE
from rtmsphs._kernels.layout import DETAIL, FLAGS, FRESH, MEAN, MEASURED, RESTARTED, TIME
from rtmsphs._kernels.measure import ABSURD, GATE
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array

from ..samples.median import running_median
from ..samples.survey import stuck
from ..samples.thinning import fit_to_stride, thin
from .segments import SHORTEST, Segment

_POINTS = 24  # Readings kept of a segment, which then lie 0.2 radians apart.


@dataclass(frozen=True)
class Snapshot:
    """A posterior's mean, as it was after `count` samples."""

    design: Design
    mean: Array
    count: int

    @staticmethod
    def of(model: Filter) -> "Snapshot":
        return Snapshot(model.design, model.arrays.vectors[MEAN, : model.head].copy(), model.count)

    def observer(self, setup: Setup) -> Filter:
        """A filter of the state alone, with the model fixed."""
        result = Filter(setup, self.design)
        result.arrays.vectors[MEAN, : result.head], result.arrays.settings["forgetting"] = self.mean, 0.0
        return result


class PredictionErrors(NamedTuple):
    """For each segment and state, the mean squared error and the readings' variance; NaN where there are none.

    A prediction that blows up has an infinite error.
    """

    squares: Array
    motion: Array
    horizons: Array


def prediction_errors(setup: Setup, model: Snapshot, segments: list[Segment]) -> PredictionErrors:
    """Filter the first third of each segment for a start, and run the model over the rest."""
    blank, n = cache(lambda: model.observer(setup)), setup.states
    (squares, motion), horizons = np.full((2, len(segments), n), np.nan), np.zeros(len(segments))
    for k, segment in enumerate(segments):
        observer, rows = blank().copy(), _cleaned(setup, model.design, segment.rows)
        start, stride = rows[segment.lead - 1, TIME], max(len(rows) // max(_POINTS, 3 * setup.kind.settling), 1)
        horizons[k] = rows[-1, TIME] - start
        if stride > 1:
            rows = thin(setup, rows, stride, observer.actuation)
            observer.arrays.settings["longest"] *= stride
        truth, ahead = rows[:, MEASURED : MEASURED + n].copy(), rows[:, TIME] > start
        rows[ahead, MEASURED : MEASURED + n] = np.nan
        # Spikes are gone, so a large innovation is the model's own error, and must not lose the state.
        observer.arrays.sensors["level"] = HUGE
        fit_to_stride(observer, stride)
        records = np.empty((len(rows), observer.record.shape[1]))
        observer.resume(rows, len(rows), records)
        gaps = records[ahead, DETAIL + 2 * n : DETAIL + 3 * n] - truth[ahead]
        gaps[:, setup.angles] = wrap(gaps[:, setup.angles])
        lost = np.any(records[ahead, FLAGS].astype(int) & RESTARTED)
        read = np.isfinite(truth)
        for i in np.flatnonzero(read[ahead].any(axis=0) & read[~ahead].any(axis=0)):
            squares[k, i] = np.inf if lost else np.mean(gaps[read[ahead, i], i] ** 2)
            motion[k, i] = min(truth[read[:, i], i].var(), np.pi**2 / 3 if setup.angles[i] else np.inf)
    return PredictionErrors(squares, motion, horizons)


def _cleaned(setup: Setup, design: Design, rows: Array) -> Array:
    """The rows as an episode from the time 0, with angles unwrapped and no faulty readings."""
    result = rows.copy()
    result[:, TIME], result[:, FRESH] = rows[:, TIME] - rows[0, TIME], np.arange(len(rows)) == 0
    seen = design.scales.survey
    for i, column in enumerate(result[:, MEASURED : MEASURED + setup.states].T):
        column[np.abs(column - seen.centre[i]) > (np.inf if setup.angles[i] else ABSURD * seen.spread[i])] = np.nan
        # A clipped or frozen sensor repeats its reading. If a segment opens so, even the first of those may be stale.
        repeats = stuck(column)
        column[repeats | (column == column[0]) & repeats[SHORTEST]] = np.nan
        if len(read := np.flatnonzero(np.isfinite(column))):
            x = np.unwrap(column[read]) if setup.angles[i] else column[read]
            # A spike lies farther from its neighbours than the noise and the plant's usual rate allow.
            median, reach = running_median(x, 5, "reflect"), seen.rate[i] * result[-1, TIME] / len(x)
            column[read] = np.where(np.abs(x - median) > GATE * (reach + seen.noise[i]), median, x)
    return result
