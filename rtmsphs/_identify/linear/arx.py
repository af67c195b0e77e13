"""The baseline: a least-squares ARX model with a constant, of the order that predicts the log's last third best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmsphs._types import Array
from rtmsphs.logs._log import Log

from ..score import GAP, Score, Window, scored, windows
from .grid import Run, Scaling, lagged, mean_inputs, on_grid, readings, usual_step

ORDERS = range(1, 11)
_ROWS = 3  # For each coefficient, at least.


@dataclass(frozen=True)
class Arx:
    """y[k] = Σ A[j] y[k - j] + Σ B[j] u[k + 1 - j] + c for j from 1 to `order`, in scaled units.

    y are the log's states in `columns`, unwrapped if they are `angles`.
    """

    order: int
    coefficients: Array
    scaling: Scaling
    step: float
    columns: list[int]
    angles: tuple[int, ...]

    def score(self, log: Log, horizon: float) -> Score:
        """On the windows on which any model is scored."""
        spans = windows(log, horizon)
        return scored(self.paths(spans), spans, horizon, len(log.states), self.angles)

    def paths(self, spans: Sequence[Window]) -> list[Array]:
        """The predicted states, NaN for those that were never measured. All windows advance together."""
        if not spans:
            return []
        runs, order, p = [self._run(span) for span in spans], self.order, len(self.columns)
        # Row k holds the readings of step k with the input of the next step, as in `lagged`.
        pairs = np.zeros((len(runs), max(len(run.t) for run in runs), len(self.scaling.mean)))
        for table, run in zip(pairs, runs, strict=True):
            table[:order, :p], table[: len(run.t) - 1, p:] = run.Y[:order], run.U[1:]
        weights = self.coefficients[:-1].reshape(order, -1, p)[::-1].reshape(-1, p)
        paths = []
        with np.errstate(all="ignore"):
            for k in range(order, pairs.shape[1]):
                pairs[:, k, :p] = pairs[:, k - order : k].reshape(len(runs), -1) @ weights + self.coefficients[-1]
            for span, run, table in zip(spans, runs, pairs, strict=True):
                Y = table[: len(run.t), :p] * self.scaling.size[:p] + self.scaling.mean[:p]
                paths.append(np.full(span.ahead.X.shape, np.nan))
                paths[-1][:, self.columns] = np.column_stack([np.interp(span.ahead.t, run.t, y) for y in Y.T])
        return paths

    def _run(self, span: Window) -> Run:
        """The window on the grid, after `order` readings: the latest, or at an episode's start its first."""
        t = span.part.t
        now = max(t[span.start], t[0] + (self.order - 1) * self.step)
        steps = min(math.ceil((t[span.stop - 1] - now) / self.step), GAP * (span.stop - span.start))
        times = now + self.step * np.arange(1 - self.order, max(steps, 0) + 1)
        rows = slice(max(int(np.searchsorted(t, times[0] - GAP * self.step)) - 1, 0), span.stop + self.order)
        part = span.part[rows].select(self.columns, unwrap=self.angles)
        past = part[: int(np.searchsorted(part.t, now + 1e-6 * self.step))]
        known = np.isfinite(past.X).any(axis=0).all()
        Y = readings(past, times) if known else np.full((len(times), len(self.columns)), np.nan)
        return self.scaling(Run(Y, times, mean_inputs(part, times, self.step)))


def baseline(log: Log, horizon: float, angles: Sequence[int] = ()) -> Arx | None:
    """The baseline of a log, or None if that is too short for one."""
    cut = 2 * len(log) // 3
    spans, errors = windows(log, horizon, cut), {}
    for trial in _fits(log[:cut], tuple(angles), ORDERS) if spans else ():
        found = scored(trial.paths(spans), spans, horizon, len(log.states), angles)
        with np.errstate(all="ignore"):
            errors[trial.order] = np.nansum((found.error / found.unchanged) ** 2)
    return next(iter(_fits(log, tuple(angles), [min(errors, key=errors.__getitem__, default=2)])), None)


def _fits(log: Log, angles: tuple[int, ...], orders: Sequence[int]) -> list[Arx]:
    """A model of each order for which there are enough rows."""
    columns = np.flatnonzero(np.isfinite(log.X).any(axis=0)).tolist()
    if (
        not columns
        or math.isnan(step := usual_step(log))
        or not (runs := on_grid(log.select(columns, unwrap=angles), step))
    ):
        return []
    scaling, found = Scaling.of(runs), []
    scaled = list(map(scaling, runs))
    for order in orders:
        if (coefficients := regress(scaled, order)) is not None:
            found.append(Arx(order, coefficients[0], scaling, step, columns, angles))
    return found


def regress(runs: list[Run], order: int) -> tuple[Array, Array] | None:
    """The coefficients and the residuals, or None for too few rows."""
    runs = [run for run in runs if len(run.t) > order]
    if not runs:
        return None
    past, Y = np.vstack([lagged(run, order) for run in runs]), np.vstack([run.Y[order:] for run in runs])
    table = np.column_stack([past, np.ones(len(Y))])
    if len(table) < _ROWS * table.shape[1]:
        return None
    coefficients = np.linalg.lstsq(table, Y, rcond=1e-12)[0]
    return coefficients, Y - table @ coefficients
