"""What is read off a model's `Local`."""

import math

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array

from ._kernels.law import FASTEST, UNHURRIED


def parts(local: Local) -> tuple[Array, Array, Array]:
    """The means of ∇H, the drift and G."""
    n = len(local.hessian)
    return local.mean[1 : 1 + n], local.mean[1 + n : 1 + 2 * n], local.mean[1 + 2 * n :].reshape(n, -1)


def left_inverse(local: Local) -> Array:
    """G⁺, (m, n). States on which no input is known to act have no say in it."""
    n, G = len(local.hessian), parts(local)[2]
    known = (4 * np.diag(local.cov)[1 + 2 * n :].reshape(G.shape) < G**2).any(axis=1, keepdims=True)
    return np.linalg.pinv(np.nan_to_num(G * known))


def swing_matrix(local: Local) -> Array:
    """J ∇²H: the drift's slopes without friction, which near rest can be steep enough to hide all else."""
    return (local.coupling - local.coupling.T) @ local.hessian / 2


def quickest(slopes: Array) -> float:
    """About the highest frequency of dx/dt = slopes x, or 0 if there is none to tell."""
    rate = math.sqrt(np.abs(np.sum(slopes * slopes.T, axis=1)).max())
    return rate if rate < math.inf else 0.0


def natural_rate(local: Local, period: float) -> float:
    """The plant's natural frequency, as far as a loop with this sample period can follow it."""
    return min(quickest(swing_matrix(local)) or UNHURRIED / period, FASTEST / period)


def likely_period(local: Local) -> float:
    """Before two calls have shown the sample period: a twentieth of the plant's time scale."""
    rate = quickest(local.jacobian)
    return 0.05 / rate if rate else 0.01


def force_weights(local: Local, axes: int) -> Array:
    """W such that fᵀW f compares outside forces in any units: M⁻¹ for a mechanism, and |∇²H| in free form."""
    mechanism = axes < len(local.hessian)
    return np.diag(np.abs(np.diagonal(local.coupling[:axes, axes:] if mechanism else local.hessian)))
