"""Local polynomial smoothers, which give GP-PHS its states and rates."""

from collections.abc import Callable

import numpy as np
import scipy

from rtmsphs._types import Array

_WIDTHS = (5, 6, 7, 8, 9, 11, 13, 15, 19, 23, 29, 37, 49)


def loess(t: Array, width: int) -> tuple[Array, Array]:
    """The matrices that map samples to values and to rates: quadratics on the `width` nearest, weighted by tricube."""
    offsets = t - t[:, None]
    reach = np.sort(np.abs(offsets), axis=1)[:, width, None]
    weights = np.clip(1 - np.abs(offsets / reach) ** 3, 0, None) ** 3
    design = (offsets / reach)[:, None] ** np.arange(3)[:, None]
    weighted = design * weights[:, None]
    fits = np.linalg.solve(weighted @ design.swapaxes(1, 2), weighted)
    return fits[:, 0], fits[:, 1] / reach


def savgol(t: Array, width: int) -> tuple[Array, Array]:
    """The same for cubics on an odd number of samples, taken as evenly spaced."""
    step, unit = np.ptp(t) / (len(t) - 1), np.eye(len(t))
    values, rates = (scipy.signal.savgol_filter(unit, width | 1, 3, deriv=k, delta=step, axis=0) for k in (0, 1))
    return values, rates


SMOOTHERS: dict[str, Callable[[Array, int], tuple[Array, Array]]] = {"loess": loess, "savgol": savgol}


def smooth(name: str, X: Array, t: Array) -> tuple[Array, Array]:
    """States and rates, each component at the width with the least leave-one-out error."""
    if len(t) <= _WIDTHS[0]:
        raise ValueError(f"{len(t)} samples are too few to smooth. Give at least {_WIDTHS[0] + 1}.")
    best, states, rates = np.full(X.shape[1], np.inf), np.empty_like(X), np.empty_like(X)
    for width in (width for width in _WIDTHS if width < len(t)):
        values, slopes = SMOOTHERS[name](t, width)
        # An end sample that is left out is extrapolated, and the error of that would decide the width alone.
        error = np.mean(((X - values @ X)[2:-2] / (1 - values.diagonal())[2:-2, None]) ** 2, axis=0)
        better = error < best
        best[better], states[:, better], rates[:, better] = error[better], values @ X[:, better], slopes @ X[:, better]
    return states, rates
