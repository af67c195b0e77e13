"""From a linear model of scaled readings to a structure whose first states are those readings."""

import numpy as np

from rtmsphs._kinds.hidden import SUPPORT, Hidden
from rtmsphs._kinds.scales import Survey
from rtmsphs._types import Array

from ._grid import Run, Scaling
from ._refine import Linear, states


def as_kind(model: Linear, runs: list[Run], scaling: Scaling, step: float, energy: str) -> Hidden:
    """The hidden states are uncorrelated with the readings and with each other, and have a deviation of 1."""
    C, p = model.discrete.C, len(model.discrete.C)
    paths = [states(model.discrete, run) for run in runs]
    X = np.vstack(paths)
    mean = X.mean(axis=0)
    # With x = mean + root z, the states z are white. A state that never moved is given a small size.
    sizes = X.std(axis=0) + 1e-12
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(X / sizes, rowvar=False)))
    root = sizes[:, None] * axes * np.sqrt(variances.clip(1e-12 * variances.max() + 1e-300))
    hidden = np.linalg.svd(C @ root)[2][p:] @ np.linalg.inv(root)
    if len(hidden):
        # The innovations then enter as few hidden states as possible, which suits a process noise for each state.
        hidden = np.linalg.svd(hidden @ np.linalg.solve(model.discrete.F, model.discrete.K))[0].T @ hidden
    T = np.vstack([scaling.size[:p, None] * C, hidden])
    origin = np.append(scaling.mean[:p], -hidden @ mean)
    A, ports = T @ model.A @ np.linalg.inv(T) / step, T @ model.B / step
    B = ports[:, :-1] / scaling.size[p:]
    c = ports[:, -1] - A @ origin - B @ scaling.mean[p:]
    paths = [path @ T.T + origin for path in paths]
    U = np.vstack([run.U for run in runs]) * scaling.size[p:] + scaling.mean[p:]
    return Hidden(A, B, c, p, energy, _survey(paths, U, p, step))


def _survey(paths: list[Array], U: Array, measured: int, step: float) -> Survey:
    X, changes = np.vstack(paths), np.vstack([np.diff(path, axis=0) for path in paths])
    centre, spread = (X.max(axis=0) + X.min(axis=0)) / 2, np.ptp(X, axis=0) / 2 + 1e-12
    rate = np.sqrt(np.mean(changes**2, axis=0)) / step
    read = np.arange(len(centre)) < measured
    spread = np.where(read, spread, 2 * spread)  # No later survey will see the hidden states go farther.
    swing = np.ptp(U, axis=0) / 2
    return Survey(
        centre,
        spread,
        rate,
        noise=1e-3 * spread,
        finest_noise=1e-6 * spread,
        measured=1.0 * read,
        support=X[np.linspace(0, len(X) - 1, SUPPORT).astype(int)],
        input_spread=np.where(swing > 0, swing, 1.0),
        input_offset=0.0,
        frequency=max(float(np.max((rate / spread)[read])), 1 / (step * len(X))),
        step=step,
        calibration=np.zeros((2, 0)),
        moving=True,
    )
