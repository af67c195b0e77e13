"""What acted on the plant during remembered samples, after the dead band, the delay and the lag."""

import numpy as np
from scipy.linalg import solve_banded

from rtmsphs._kernels.layout import MEASURED, TIME
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._types import Array


def input_integrals(setup: Setup, rows: Array, actuation: Actuation, times: Array) -> tuple[Array, Array]:
    """The first and second integrals (len(times), m) of the input that acted in one episode's rows.

    `times` count from the first row, before which the first input acts.
    """
    (delay, lag, band), time = actuation, rows[:, TIME] - rows[0, TIME]
    U = apply_dead_band(rows[:, MEASURED + setup.states : setup.planes], band)
    knots = np.append(min(times.min(), 0.0) - delay - 1e-9 * time[-1], time)
    steps, when = np.diff(knots)[:, None], times - delay
    U = U if setup.held else (U + np.vstack([U[:1], U[:-1]])) / 2
    zero = np.zeros((1, setup.inputs))
    once = np.vstack([zero, np.cumsum(U * steps, axis=0)])
    twice = np.vstack([zero, np.cumsum((once[:-1] + once[1:]) / 2 * steps, axis=0)])
    k = (np.searchsorted(knots, when) - 1).clip(0, len(U) - 1)
    into = (when - knots[k])[:, None]
    first, second = once[k] + U[k] * into, twice[k] + (once[k] + U[k] * into / 2) * into
    if lag > 0:
        # The actuator a at each knot obeys a[j + 1] = kept · a[j] + (1 - kept) · U[j], and ∫a = ∫u - lag · (a - a[0]).
        kept = np.exp(-steps / lag)
        bands = np.array([np.ones(len(knots)), np.append(-kept, 0.0)])
        a = solve_banded((1, 0), bands, np.vstack([U[:1], (1 - kept) * U]), check_finite=False)
        first = first - lag * (U[k] + (a[k] - U[k]) * np.exp(-into / lag) - U[0])
        second = second - lag * (first - U[0] * (when - knots[0])[:, None])
    return first, second
