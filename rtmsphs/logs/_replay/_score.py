"""How well a model predicts a log some time ahead, from the logged inputs alone."""

import copy
import math
from dataclasses import dataclass

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._display.progress import track
from rtmsphs._types import Array

from .._log import Log

STARTS = 100  # Predictions in a score, at most.
LEAD_IN = 50  # Samples filtered before a start, to find the states that were not measured there.


@dataclass(frozen=True)
class Score:
    """RMS errors of each state `horizon` seconds ahead: the model's, and that of assuming no change.

    With an infinite horizon each episode is predicted whole, and every sample of it counts.
    """

    horizon: float
    predictions: int
    error: Array
    unchanged: Array


def natural_horizon(log: Log) -> float:
    """The time in which the first state loses its likeness to itself: a quarter of a swing."""
    part = max(log.episodes(), key=len)
    known = np.isfinite(part.X[:, 0])
    t, x = part.t[known], part.X[known, 0]
    horizon = np.ptp(part.t) / 4
    if len(t) > 2:
        # Half the power of the differences at a lag is the variance less the autocovariance.
        lags = np.unique(np.geomspace(1, len(t) // 2, 60).astype(int))
        lag = next((k for k in lags if np.mean((x[k:] - x[:-k]) ** 2) >= 2 * np.var(x)), None)
        horizon = horizon if lag is None else min(horizon, np.median(t[lag:] - t[:-lag]))
    return float(f"{horizon:.2g}")


def score(estimator: rt.Estimator, log: Log, horizon: float) -> Score:
    """Predict from evenly spread rows of the log. The estimator learns nothing from it."""
    windows = [(part, start) for part in log.episodes() for start in _starts(part, horizon)]
    if horizon < math.inf:
        windows = windows[:: max(1, math.ceil(len(windows) / STARTS))]
    scout = copy.deepcopy(estimator) if np.isnan(log.X).any() else estimator
    misses = [np.empty((2, 0, log.X.shape[1]))]
    for part, start in track(windows, "Predicting"):
        ahead = part[start : np.searchsorted(part.t, part.t[start] + horizon) + 1]
        x0 = _state(scout, part[max(0, start - LEAD_IN) : start + 1])
        miss = np.stack([estimator.predict(x0, ahead.t, ahead.U).mean - ahead.X, x0 - ahead.X])[:, 1:]
        misses.append(miss if horizon == math.inf else _last_measured(miss, ahead.X[1:]))
    errors, angles = np.concatenate(misses, axis=1), list(estimator.structure.angles)
    errors[..., angles] = wrap(errors[..., angles])
    with np.errstate(invalid="ignore", over="ignore"):
        counted = np.isfinite(errors[1])
        model, unchanged = np.sqrt(np.sum(errors**2, axis=1, where=counted) / counted.sum(axis=0))
    return Score(horizon, len(windows), model, unchanged)


def _starts(part: Log, horizon: float) -> range:
    first = 0 if np.isfinite(part.X[0]).all() else min(LEAD_IN, len(part) // 2)
    if horizon == math.inf:
        return range(first, min(first + 1, len(part) - 1))
    return range(first, np.searchsorted(part.t, part.t[-1] - horizon, "right") if horizon > 0 else 0)


def _state(scout: rt.Estimator, past: Log) -> Array:
    """The last row of `past`, or the filter's estimate of it if part of it was not measured."""
    if np.isfinite(past.X[-1]).all():
        return past.X[-1]
    scout.new_episode()
    scout.observe_many(*past)
    return scout.state.mean


def _last_measured(miss: Array, X: Array) -> Array:
    """Each state's entry of `miss` (2, N, n) at the last row where it was measured, as (2, 1, n)."""
    last = len(X) - 1 - np.argmax(np.isfinite(X[::-1]), axis=0)
    return miss[:, last, np.arange(X.shape[1])][:, None]
