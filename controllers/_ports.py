"""Energy shaping through the ports alone, for a plant whose energy cannot be replaced as a whole.

The matching condition (J - R) ∇Hₐ = G u lets the input add energy only along the coordinates z = Cᵀx with
(J - R) C = G. So H_d is H, tilted until the target is its stationary point, plus a spring on z, and the law is
u = u* + K Cᵀ(x - x*) - D (y - y*) with the passive output y = Gᵀ∇H.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rtmsphs import Local
from rtmsphs._types import Array

from ._kernels.law import FASTEST, UNHURRIED
from ._target import left_inverse, parts

_SPRINGS = np.append(0.0, 2.0 ** np.arange(-5, 4))
_DAMPERS = np.append(0.0, 2.0 ** np.arange(-3, 2.1, 0.5))


class Design(NamedTuple):
    """K Cᵀ as (m, n), the diagonal of D, and whether they make the target stable."""

    spring: Array
    damper: Array
    stable: bool


def design(target: Local, on_the_way: list[Local], period: float) -> Design:
    """The gains, of a grid about the plant's time scale, whose sampled loop settles soonest at the target.

    More is not better: a stiff port stands still, and can then take no energy from the rest of the plant. Gains that
    leave a point on the way unstable would make a second well there, and are avoided.
    """
    G, (n, m) = parts(target)[2], parts(target)[2].shape
    places = [target, *on_the_way]
    if not all(np.isfinite(part).all() for local in places for part in local):
        return Design(np.zeros((m, n)), np.zeros(m), False)
    rate = max(np.abs(np.linalg.eigvals(local.jacobian)).max() for local in places)
    rate = min(rate or UNHURRIED / period, FASTEST / period)
    mobility = np.max([np.abs(np.diag(G.T @ local.hessian @ G)) for local in places], axis=0)
    damper = rate / np.where(mobility > 0, mobility, 1.0)
    # The damping makes the matrix regular where J - R alone is not.
    C = np.linalg.lstsq(target.coupling - G * damper @ G.T, G, rcond=1e-14)[0]
    spring = rate * damper[:, None] * C.T

    k, d = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(_SPRINGS, _DAMPERS))
    growth = []
    for local in places:
        block = np.block([[local.jacobian, G], [np.zeros((m, n + m))]])
        hold = expm(np.clip(np.nan_to_num(block * period), -1e12, 1e12))[:n]
        loops = hold[:, :n] + hold[:, n:] @ (k * spring - d * damper[:, None] * (G.T @ local.hessian))
        radii = np.abs(np.linalg.eigvals(np.clip(np.nan_to_num(loops), -1e12, 1e12)))
        growth.append(np.log(np.maximum(radii, 1e-3)) / (period * rate))
    worst = np.array(growth).max(axis=2)
    stable = worst[0] < -1e-7
    time = np.sum(1 / np.maximum(-growth[0], 1e-7), axis=1) * (1 + 0.02 * (k + d).ravel())
    trapped = np.maximum(worst[1:], 0.0).sum(axis=0)
    best = np.argmin(np.where(stable, time * (1 + 1e3 * trapped), np.inf) if stable.any() else worst[0])
    return Design(k[best] * spring, d[best, 0] * damper, bool(stable.any()))


def holding(target: Local) -> tuple[Array, Array, Array]:
    """G⁺, and the input u* and the output y* at the target when it stands still."""
    gradient, drift, G = parts(target)
    inverse = left_inverse(target)
    return inverse, -inverse @ drift, gradient @ G
