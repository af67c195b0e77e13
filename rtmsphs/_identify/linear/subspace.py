"""First estimates of state-space models of every order, by predictor-based subspace identification (Chiuso, 2007).

It starts from a long ARX model, so it holds under feedback too.
"""

from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

from .grid import Run, lagged

_LONGEST = 40  # Lags of the ARX model.
_ROWS = 8  # For each of its coefficients, at least.


class Discrete(NamedTuple):
    """x[k + 1] = F x[k] + G (u[k + 1], 1) + K e[k] and y[k] = C x[k] + e[k], where e is the innovation."""

    F: Array
    G: Array
    K: Array
    C: Array


class Subspace:
    """The states that best carry the past of these runs into their future, the most telling first."""

    def __init__(self, runs: list[Run], most: int) -> None:
        p, width = runs[0].Y.shape[1], runs[0].Y.shape[1] + runs[0].U.shape[1]
        count, longest = sum(len(run.t) for run in runs), max(len(run.t) for run in runs)
        lags = min(max(min(count // (_ROWS * width), _LONGEST), -(-most // p)), longest // 3)
        runs = [run for run in runs if len(run.t) > lags + 1]
        self._runs = [Run(*(part[lags:] for part in run)) for run in runs]
        past = np.vstack([lagged(run, lags) for run in runs])
        past -= past.mean(axis=0)
        arx = np.linalg.lstsq(past, np.vstack([run.Y for run in self._runs]), rcond=1e-9)[0].T
        # Row block j is what the past adds to the predictor's output j steps on.
        ahead = np.vstack([np.pad(arx[:, j * width :], [(0, 0), (0, j * width)]) for j in range(lags)])
        self._states = np.linalg.svd(past @ ahead.T, full_matrices=False)[0] * np.sqrt(len(past))
        self.most = min(most, self._states.shape[1])

    def model(self, order: int) -> Discrete:
        """The least-squares fit of the leading states."""
        X, (Y, _, U) = self._states[:, :order], map(np.concatenate, zip(*self._runs, strict=True))
        ones = np.ones((len(X), 1))
        fit = np.linalg.lstsq(np.hstack([X, ones]), Y, rcond=None)[0]
        C, errors = fit[:-1].T, Y - X @ fit[:-1] - fit[-1]
        X = X + np.linalg.lstsq(C, fit[-1], rcond=None)[0]
        now = np.setdiff1d(np.arange(len(X)), np.cumsum([len(run.t) for run in self._runs]) - 1)
        fit = np.linalg.lstsq(np.hstack([X[now], U[now + 1], ones[now], errors[now]]), X[now + 1], rcond=None)[0].T
        F, G, K = np.split(fit, [order, order + U.shape[1] + 1], axis=1)
        return Discrete(F, G, K, C)
