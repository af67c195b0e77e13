"""How well a model predicts a log: its errors beside a baseline's, and the coverage of its band."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._display.plots import BAND
from rtmsphs._plants.model import Gaussian
from rtmsphs._types import Array
from rtmsphs.logs._log import Log

from .internals import Forecaster

STARTS = 100  # Predictions in a score, at most.
LEAD_IN = 50  # Samples filtered before the first start, to find the states that were not measured there.
GAP = 20  # Usual steps. A longer time with no row breaks a run.


@dataclass(frozen=True)
class Score:
    """For each quantity, the RMS errors of the model, of assuming no change, and of a baseline.

    `covered` is the share of the readings that lie in the model's 95% band. What is unknown is NaN. The errors are
    those `horizon` seconds ahead, or with an infinite horizon those of every sample of whole episodes.
    """

    horizon: float
    predictions: int
    error: Array
    unchanged: Array
    baseline: Array
    covered: Array

    @staticmethod
    def of(miss: Array, change: Array, std: Array | float = math.nan, horizon: float = 0.0) -> "Score":
        """Of the entries (N, n) at which the `change` was measured. A miss that is not finite is an infinite error."""
        counted = np.isfinite(change)

        def mean(values: np.ndarray) -> Array:
            return np.sum(values, axis=0, where=counted) / counted.sum(axis=0)

        with np.errstate(invalid="ignore", over="ignore"):
            error, unchanged = np.sqrt(mean(np.where(np.isnan(miss), np.inf, miss**2))), np.sqrt(mean(change**2))
            covered = mean(np.where(np.isnan(std), np.nan, np.abs(miss) < BAND * std))
        return Score(horizon, len(miss), error, unchanged, np.full_like(error, np.nan), covered)

    def beside(self, baseline: "Score") -> "Score":
        """With the errors of a baseline on the same predictions."""
        return replace(self, baseline=baseline.error)

    def relative(self, errors: Array, states: Sequence[int]) -> float:
        """Errors over those of assuming no change, as the RMS over those of the states that move. NaN if none does."""
        moving = [i for i in states if self.unchanged[i] > 0]
        return float(np.sqrt(np.mean((errors[moving] / self.unchanged[moving]) ** 2))) if moving else math.nan


class Window(NamedTuple):
    """The rows of an episode that one prediction covers. It may use the readings up to `start`."""

    part: Log
    start: int
    stop: int

    @property
    def ahead(self) -> Log:
        return self.part[self.start : self.stop]


def check_horizon(horizon: float | None, name: str = "horizon =") -> None:
    """Raise ValueError unless the horizon is positive or None. The message opens with `name`."""
    if horizon is not None and not horizon > 0:
        raise ValueError(f"{name} {horizon} is not usable. Give a positive number of seconds, or inf.")


def natural_horizon(log: Log) -> float:
    """The time in which the first measured state loses its likeness to itself: a quarter of a swing."""
    part = max(log.episodes(), key=len)
    column = part.X[:, np.isfinite(part.X).any(axis=0).argmax()]
    t, x = part.t[np.isfinite(column)], column[np.isfinite(column)]
    horizon = np.ptp(part.t) / 4
    if len(t) > 2:
        # Half the power of the differences at a lag is the variance less the autocovariance.
        lags = np.unique(np.geomspace(1, len(t) // 2, 60).astype(int))
        lag = next((k for k in lags if np.mean((x[k:] - x[:-k]) ** 2) >= 2 * np.var(x)), None)
        horizon = horizon if lag is None else min(horizon, np.median(t[lag:] - t[:-lag]))
    return float(f"{horizon:.2g}")


def windows(log: Log, horizon: float, first: int = 0, lead_in: bool = False) -> list[Window]:
    """Evenly spread over the rows from `first` on that have a reading.

    An episode has a lead-in if asked, or if its first row lacks a state.
    """
    if not horizon > 0:
        return []
    found, offset = [], 0
    for part in unbroken(log, horizon):
        lead = min(LEAD_IN, len(part) // 2) if lead_in or np.isnan(part.X[0]).any() else 0
        begin, offset = max(first - offset, lead), offset + len(part)
        starts = begin + np.flatnonzero(np.isfinite(part.X[begin:-1]).any(axis=1))
        found.append((part, starts[:1] if horizon == math.inf else starts[part.t[starts] <= part.t[-1] - horizon]))
    stride = 1 if horizon == math.inf else max(1, math.ceil(sum(len(starts) for _, starts in found) / STARTS))
    chosen, skipped = [], 0
    for part, starts in found:
        chosen += [window(part, start, horizon) for start in starts[-skipped % stride :: stride].tolist()]
        skipped += len(starts)
    return chosen


def unbroken(log: Log, horizon: float) -> Iterator[Log]:
    """The episodes, cut at gaps longer than the horizon. No prediction crosses one, and the state is lost after it."""
    for part in log.episodes():
        steps = np.diff(part.t)
        gaps = np.flatnonzero(steps > max(horizon, GAP * np.median(steps[steps > 0]))) if steps.any() else steps[:0]
        yield from (part[start:stop] for start, stop in pairwise([0, *(gaps + 1).tolist(), len(part)]))


def window(part: Log, start: int, horizon: float) -> Window:
    """From a row to the first that lies the horizon later, but for rounding."""
    return Window(part, start, min(int(np.searchsorted(part.t, part.t[start] + horizon * (1 - 1e-9))) + 1, len(part)))


def predictions(model: Forecaster, spans: Sequence[Window]) -> list[Gaussian]:
    """Each starts from its row as measured, or from the filtered state if part of that row was not measured."""
    found = []
    for _, group in groupby(spans, key=lambda span: id(span.part)):
        own = list(group)
        part = own[0].part
        unknown = [span.start for span in own if np.isnan(part.X[span.start]).any()]
        states = dict(zip(unknown, model.states(part.X, part.t, part.U, unknown), strict=True)) if unknown else {}
        for span in own:
            start = states.get(span.start) or Gaussian(part.X[span.start].copy(), np.diag(model.noise**2))
            found.append(model.predict(start, part.t[: span.stop], part.U[: span.stop], span.start))
    return found


def score(model: Forecaster, log: Log, horizon: float, spans: Sequence[Window] | None = None) -> Score:
    """Predict these windows of the log, by default from evenly spread rows."""
    spans = windows(log, horizon) if spans is None else spans
    paths, structure = predictions(model, spans), model.structure
    with np.errstate(invalid="ignore"):
        deviations = [np.hypot(path.std, model.noise) for path in paths]
    return scored([path.mean for path in paths], spans, horizon, structure.states, structure.angles, deviations)


def scored(
    paths: Sequence[Array],
    spans: Sequence[Window],
    horizon: float,
    n: int,
    angles: Sequence[int] = (),
    deviations: Sequence[Array] = (),
) -> Score:
    """The score of the predicted paths of n states, with the deviations of their readings if the model gives any."""
    entries = [np.empty((3, 0, n))]
    with np.errstate(invalid="ignore", over="ignore"):
        for k, (path, span) in enumerate(zip(paths, spans, strict=True)):
            X, std = span.ahead.X, deviations[k] if deviations else np.full_like(path, np.nan)
            own = np.stack([path - X, np.where(np.isnan(X[0]), path[0], X[0]) - X, std])[:, 1:]
            entries.append(own if horizon == math.inf or len(X) < 2 else _last_measured(own, X[1:]))
        table, turning = np.concatenate(entries, axis=1), list(angles)
        table[:2, :, turning] = wrap(table[:2, :, turning])
    return replace(Score.of(table[0], table[1], table[2], horizon), predictions=len(spans))


def _last_measured(entries: Array, X: Array) -> Array:
    """Each state's `entries` (k, N, n) at the last row where it was measured, as (k, 1, n)."""
    last = len(X) - 1 - np.argmax(np.isfinite(X[::-1]), axis=0)
    return entries[:, last, np.arange(X.shape[1])][:, None]
