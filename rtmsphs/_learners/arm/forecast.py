"""An arm's predicted path, with its uncertainty to first order."""

import numpy as np
from scipy.linalg import expm

from rtmsphs._plants.frozen.kernels import expand
from rtmsphs._plants.kinds.arm import OFFSET
from rtmsphs._plants.model import Gaussian
from rtmsphs._types import Array

from ..acting import Acting
from .frozen import FrozenArm

_LONGEST, _SHORTEST = 0.005, 1e-4  # Seconds in a step of the integrator
_STABLE = 1.5  # Time constants of the friction in a step. Runge-Kutta's method is stable up to 2.8.
_MOST_STEPS = 1e7


def predict(frozen: FrozenArm, start: Gaussian, times: Array, acting: Acting, error: Array, noise: Array) -> Gaussian:
    """Each torque is off by a constant with the deviation `error`, and each sample of it has the variance `noise`."""
    model, x, gaps = frozen.weights, start.mean, np.diff(times)
    n, d, size = len(x), len(x) // 2, len(model.mean)
    step = _step(frozen, x)
    if gaps.sum() > _MOST_STEPS * step:
        raise ValueError("t spans far more than an arm's motion can be predicted for. Give it in seconds.")
    root = np.vstack([model.root, np.eye(size)[model.kind.each(OFFSET)] * error[:, None]])
    mean, cov = np.tile(x, (len(times), 1)), np.tile(start.cov, (len(times), 1, 1))
    own, by_weights, slopes = start.cov, np.zeros((n, size)), np.zeros((n, size))
    rate, A, B = np.empty(n), np.empty((n, n)), np.empty((n, d))
    for k, gap in enumerate(gaps, start=1):
        parts = int(np.ceil(gap / _LONGEST - 1e-9))
        for part in range(parts):
            h = gap / parts
            count = int(np.ceil(h / step - 1e-9))
            U, by_actuation = acting.means(k, h * (part + np.arange(count + 1) / count) - gap)
            path = frozen.roll_out(x, np.full(count, h / count), U)[0]
            if not np.abs(x := path[-1]).max() < 1e10:
                mean[k:], cov[k:] = mean[k - 1], np.diag(np.full(n, np.inf))
                return Gaussian(mean, cov)
            middle = (path[count // 2] + path[(count + 1) // 2]) / 2
            expand(frozen._flow, model.mean, middle, U[count // 2].copy(), np.zeros(0), rate, A, B, slopes)
            flow, integral = np.hsplit(expm(h * np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n], 2)
            by_weights, kick = flow @ by_weights + integral @ slopes, integral @ B
            by_weights[:, model.kind.payload.stop :] += kick @ by_actuation.mean(axis=0).T
            own = flow @ own @ flow.T + parts * (kick * noise) @ kick.T
        spread = by_weights @ root.T
        mean[k], cov[k] = x, own + spread @ spread.T
    return Gaussian(mean, cov)


def _step(frozen: FrozenArm, x: Array) -> float:
    """One that is stable where the friction is steepest, which is at rest."""
    slopes = frozen.jacobians(x * (np.arange(len(x)) < len(x) // 2))[0]
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))).max()
    return float(np.clip(_STABLE / max(fastest, 1e-300), _SHORTEST, _LONGEST))
