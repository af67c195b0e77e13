"""How well a model predicts a log some time ahead, from the logged inputs alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._learners.filter.forecast import Forecaster
from rtmsphs._plants.model import Gaussian
from rtmsphs._types import Array

from ._log import Log

STARTS = 100  # Predictions in a score, at most.
LEAD_IN = 50  # Samples filtered before the first start, to find the states that were not measured there.
GAP = 20  # Usual steps. A longer time with no row breaks a run.


@dataclass(frozen=True)
class Score:
    """RMS errors of each state `horizon` seconds ahead: the model's, and that of assuming no change.

    With an infinite horizon each episode is predicted whole, and every sample of it counts.
    """

    horizon: float
    predictions: int
    error: Array
    unchanged: Array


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


def score(model: Forecaster, log: Log, horizon: float) -> Score:
    """Predict from evenly spread rows of the log."""
    spans = windows(log, horizon)
    paths = [path.mean for path in predictions(model, spans)]
    return scored(paths, spans, horizon, model.structure.states, model.structure.angles)


def scored(paths: Sequence[Array], spans: Sequence[Window], horizon: float, n: int, angles: Sequence[int]) -> Score:
    """The score of the predicted paths of n states. One that is not finite has an infinite error."""
    misses = [np.empty((2, 0, n))]
    with np.errstate(invalid="ignore", over="ignore"):
        for path, span in zip(paths, spans, strict=True):
            X = span.ahead.X
            miss = np.stack([path - X, np.where(np.isnan(X[0]), path[0], X[0]) - X])[:, 1:]
            misses.append(miss if horizon == math.inf or len(X) < 2 else _last_measured(miss, X[1:]))
        errors, turning = np.concatenate(misses, axis=1), list(angles)
        errors[..., turning] = wrap(errors[..., turning])
        counted = np.isfinite(errors[1])
        squares = np.where(np.isnan(errors), np.inf, errors**2)
        error, unchanged = np.sqrt(np.sum(squares, axis=1, where=counted) / counted.sum(axis=0))
    return Score(horizon, len(spans), error, unchanged)


def _last_measured(miss: Array, X: Array) -> Array:
    """Each state's entry of `miss` (2, N, n) at the last row where it was measured, as (2, 1, n)."""
    last = len(X) - 1 - np.argmax(np.isfinite(X[::-1]), axis=0)
    return miss[:, last, np.arange(X.shape[1])][:, None]
