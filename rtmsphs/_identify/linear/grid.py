"""A log on even steps, as linear fits need it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array
from rtmsphs.logs._log import Log

from ..score import GAP


class Run(NamedTuple):
    """The readings Y (N, p) at the times t, and the mean input U (N, m) over the step up to each."""

    Y: Array
    t: Array
    U: Array


@dataclass(frozen=True)
class Scaling:
    """The mean and the standard deviation of each reading, and then of each input."""

    mean: Array
    size: Array

    @staticmethod
    def of(runs: list[Run]) -> "Scaling":
        table = np.vstack([np.hstack([run.Y, run.U]) for run in runs])
        mean, size = table.mean(axis=0), table.std(axis=0)
        return Scaling(mean, np.where(size > 1e-12 * np.abs(mean), size, np.where(mean, np.abs(mean), 1.0)))

    def __call__(self, run: Run) -> Run:
        Y, U = np.split((np.hstack([run.Y, run.U]) - self.mean) / self.size, [run.Y.shape[1]], axis=1)
        return Run(Y, run.t, U)


def usual_step(log: Log) -> float:
    """The median time between readings of the column that is read most often. NaN if there is none."""
    read = np.isfinite(log.X[:, np.isfinite(log.X).sum(axis=0).argmax()])
    steps = np.diff(log.t[read])[np.diff(log.episode[read]) == 0]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.nan


def on_grid(log: Log, step: float, delay: float = 0.0) -> list[Run]:
    """Each unbroken run in which every column is read, with its inputs made later by `delay`."""
    runs = []
    for part in log.episodes():
        read = np.flatnonzero(np.isfinite(part.X).any(axis=1))
        for rows in np.split(read, np.flatnonzero(np.diff(part.t[read]) > GAP * step) + 1):
            if len(rows) > 1 and np.isfinite(part.X[rows]).any(axis=0).all():
                t = part.t[rows[0]] + step * np.arange(int(np.ptp(part.t[rows]) / step + 1e-6) + 1)
                runs.append(Run(readings(part, t), t, mean_inputs(part, t - delay, step)))
    return runs


def readings(part: Log, t: Array) -> Array:
    """One episode's readings at the times t, by linear interpolation."""
    known = np.isfinite(part.X).T
    return np.column_stack([np.interp(t, part.t[k], x[k]) for x, k in zip(part.X.T, known, strict=True)])


def mean_inputs(part: Log, t: Array, step: float) -> Array:
    """The mean of one episode's held inputs over the step up to each time. The first and last go on beyond the ends."""
    knots = np.concatenate([[min(t[0], part.t[0]) - step], part.t, [max(t[-1], part.t[-1]) + step]])
    impulses = np.vstack([part.U, part.U[-1:]]) * np.diff(knots)[:, None]
    integrals = np.vstack([0 * part.U[:1], np.cumsum(impulses, axis=0)])
    means = [np.interp(t, knots, total) - np.interp(t - step, knots, total) for total in integrals.T]
    return np.reshape(means, (len(means), len(t))).T / step


def lagged(run: Run, lags: int) -> Array:
    """For each row k from `lags` on: the readings k - 1 to k - lags, each with the input of the row after it."""
    pairs = np.hstack([run.Y[:-1], run.U[1:]])
    return np.hstack([pairs[lags - j : len(pairs) + 1 - j] for j in range(1, lags + 1)])
