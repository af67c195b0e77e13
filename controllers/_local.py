"""What is read off a model's `Local`."""

import math

import numpy as np
from scipy.linalg import expm

from rtmsphs import Local
from rtmsphs._types import Array

from ._kernels.law import FASTEST, UNHURRIED
from ._thresholds import CLOCK, EVIDENCE


def parts(local: Local) -> tuple[Array, Array, Array]:
    """The means of ∇H, the drift and G."""
    n = len(local.hessian)
    return local.mean[1 : 1 + n], local.mean[1 + n : 1 + 2 * n], local.mean[1 + 2 * n :].reshape(n, -1)


def driven(local: Local, deviations: float) -> np.ndarray:
    """Whether some input is known to act on each state, by so many standard deviations."""
    G = parts(local)[2]
    variances = np.diag(local.cov)[-G.size :].reshape(G.shape)
    return (deviations**2 * variances < G**2).any(axis=1)


def left_inverse(local: Local) -> Array:
    """G⁺, (m, n). States on which no input is known to act have no say in it."""
    return np.linalg.pinv(np.nan_to_num(parts(local)[2] * driven(local, EVIDENCE.port)[:, None]))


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
    """The sample period to assume before two calls have shown it."""
    rate = quickest(local.jacobian)
    return CLOCK.first / rate if rate else CLOCK.first_without_scale


def zero_order_hold(A: Array, B: Array, period: float) -> Array:
    """[F, G] of x⁺ = F x + G u, which is dx/dt = A x + B u sampled under a held input."""
    n, m = B.shape
    block = np.zeros((n + m, n + m))
    block[:n, :n], block[:n, n:] = A, B
    return expm(block * period)[:n]


def force_weights(local: Local, axes: int) -> Array:
    """W such that fᵀW f compares outside forces in any units: M⁻¹ for a mechanism, and |∇²H| in free form."""
    mechanism = axes < len(local.hessian)
    return np.diag(np.abs(np.diagonal(local.coupling[:axes, axes:] if mechanism else local.hessian)))
