"""From a linear model of scaled readings to a structure whose first states are those readings."""

import numpy as np

from rtmsphs._plants.kinds.hidden import SUPPORT, Hidden
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array

from .grid import Run, Scaling
from .noise import noise_of
from .refine import Linear, states
from .subspace import Discrete


def as_kind(model: Linear, runs: list[Run], scaling: Scaling, step: float, horizon: int) -> Hidden:
    """The kind that keeps to this model, in the log's own units."""
    model = _in_readings(model, runs)
    (n, p), noise = model.discrete.K.shape, noise_of(model, runs, horizon)
    paths = [states(model.discrete, run) for run in runs]
    sizes = np.append(scaling.size[:p], np.ones(n - p))
    origin = np.append(scaling.mean[:p], -np.vstack(paths).mean(axis=0)[p:])
    A, ports = sizes[:, None] * model.A / sizes / step, sizes[:, None] * model.B / step
    B = ports[:, :-1] / scaling.size[p:]
    c = ports[:, -1] - A @ origin - B @ scaling.mean[p:]
    U = np.vstack([run.U for run in runs]) * scaling.size[p:] + scaling.mean[p:]
    seen = _survey([path * sizes + origin for path in paths], U, p, step)
    # An outside force moves the hidden states as a lasting innovation would, so that they stay observed meanwhile.
    gain = sizes[:, None] * noise.gain
    pushes = np.vstack([np.eye(p), gain[p:] / np.maximum(gain.diagonal(), 1e-6 * sizes[:p])])
    return Hidden(A, B, c, pushes, noise.process * sizes / np.sqrt(step), "quadratic", seen)


def _in_readings(model: Linear, runs: list[Run]) -> Linear:
    """The model with the readings as its first states. The others are uncorrelated, and have a deviation of 1."""
    (F, G, K, C), X = model.discrete, np.vstack([states(model.discrete, run) for run in runs])
    sizes = X.std(axis=0) + 1e-12
    # The states root⁻¹ x are white. A direction in which x never moved is given a small size.
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(X / sizes, rowvar=False)))
    root = sizes[:, None] * axes * np.sqrt(variances.clip(1e-12 * variances.max() + 1e-300))
    hidden = np.linalg.svd(C @ root)[2][len(C) :] @ np.linalg.inv(root)
    if len(hidden):
        # The innovations then enter as few hidden states as possible, which suits a process noise for each state.
        hidden = np.linalg.svd(hidden @ np.linalg.solve(F, K))[0].T @ hidden
    T = np.vstack([C, hidden])
    back = np.linalg.inv(T)
    return Linear(T @ model.A @ back, Discrete(T @ F @ back, T @ G, T @ K, np.eye(len(C), len(F))))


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
