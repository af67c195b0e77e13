"""Energy shaping through the ports alone, for a plant whose energy cannot be replaced as a whole.

The matching condition (J - R) ∇Hₐ = G u lets the input add energy only along the coordinates z = Cᵀx with
(J - R) C = G. So H_d is H, tilted until the target is its stationary point, plus a spring on z, and the law is
u = u* + K Cᵀ(x - x*) - D (y - y*) with the passive output y = Gᵀ∇H.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from rtmsphs import Local
from rtmsphs._types import Array

from ._kernels.law import FASTEST, UNHURRIED
from ._local import left_inverse, parts, zero_order_hold
from ._thresholds import PORTS

_SPRINGS = np.append(0.0, 2.0 ** np.arange(-5, 4))
_DAMPERS = np.append(0.0, 2.0 ** np.arange(-3, 2.1, 0.5))


class Design(NamedTuple):
    """K Cᵀ as (m, n), the diagonal of D, whether they make the target stable, and the time that progress takes."""

    spring: Array
    damper: Array
    stable: bool
    response_time: float


def design(target: Local, on_the_way: list[Local], period: float) -> Design:
    """The gains, of a grid about the plant's time scale, whose sampled loop settles soonest at the target.

    More is not better: a stiff port stands still, and can then take no energy from the rest of the plant. Gains that
    leave a point on the way unstable would make a second well there, and are avoided.
    """
    G, (n, m) = parts(target)[2], parts(target)[2].shape
    places = [target, *on_the_way]
    if not all(np.isfinite(part).all() for local in places for part in local):
        return Design(np.zeros((m, n)), np.zeros(m), False, _response_time(UNHURRIED / period, 0.0))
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
        hold = _hold(local.jacobian, G, period)
        loops = hold[:, :n] + hold[:, n:] @ (k * spring - d * damper[:, None] * (G.T @ local.hessian))
        radii = np.abs(np.linalg.eigvals(_bounded(loops)))
        growth.append(np.log(np.maximum(radii, 1e-3)) / (period * rate))
    worst = np.array(growth).max(axis=2)
    stable = worst[0] < -PORTS.stable
    time = np.sum(1 / np.maximum(-growth[0], PORTS.stable), axis=1) * (1 + PORTS.gain_price * (k + d).ravel())
    trapped = np.maximum(worst[1:], 0.0).sum(axis=0)
    best = np.argmin(np.where(stable, time * (1 + PORTS.growth_price * trapped), np.inf) if stable.any() else worst[0])
    return Design(
        k[best] * spring, d[best, 0] * damper, bool(stable.any()), _response_time(rate, -rate * worst[0, best])
    )


def quadratic_design(target: Local, period: float) -> Design | None:
    """Gains from the drift's slopes alone, for which H_d is the quadratic of a Riccati equation.

    With unknown parameters in J and R, data can fix the drift and still leave the sign of a part of H open. A learned
    H that curves downwards then says nothing about which way is damping.
    """
    G = parts(target)[2]
    n, m = G.shape
    try:
        rate = min(np.abs(np.linalg.eigvals(target.jacobian)).max() or math.inf, FASTEST / period)
        # Each state is weighed by how far a push of one time scale moves it, which makes the gains free of units.
        reach = np.max([np.abs(_hold(target.jacobian, G, k / rate)[:, n:]) for k in (0.5, 1.0, 2.0)], axis=0)
        A, B = np.hsplit(_hold(target.jacobian, G, period), [n])
        with np.errstate(all="ignore"):
            P = solve_discrete_are(A, B, np.diag(1 / np.sum(reach**2, axis=1)), np.eye(m))
        gain = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        decay = -math.log(np.abs(np.linalg.eigvals(A + B @ gain)).max()) / period
        return Design(gain, np.zeros(m), True, _response_time(rate, decay))
    except (ValueError, np.linalg.LinAlgError):
        return None


def _response_time(rate: float, decay: float) -> float:
    """Half a natural period, or longer if the slowest mode needs that to fall clearly."""
    needed = PORTS.response / decay if decay > 0 else 0.0
    return float(np.clip(needed, math.pi / rate, PORTS.slowest * math.pi / rate))


def _hold(jacobian: Array, G: Array, period: float) -> Array:
    """`zero_order_hold` for a model that may be wild."""
    return zero_order_hold(_bounded(jacobian * period), _bounded(G * period), 1.0)


def _bounded(values: Array) -> Array:
    return np.clip(np.nan_to_num(values), -1e12, 1e12)


def holding(target: Local) -> tuple[Array, Array, Array]:
    """G⁺, and the input u* and the output y* at the target when it stands still."""
    gradient, drift, G = parts(target)
    inverse = left_inverse(target)
    return inverse, -inverse @ drift, gradient @ G
