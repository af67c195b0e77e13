"""Energy shaping at one state."""

import math

import numpy as np

from rtmsphs._kernels.jit import allocating_kernel, kernel
from rtmsphs._types import Array, Indices

FASTEST = 0.4  # Bandwidth × period that a sampled loop takes with a wide margin.
UNHURRIED = 0.05  # Bandwidth × period asked of a plant whose own motion is slower, if the limits allow it.


@kernel
def difference(x: Array, target: Array, angles: Indices, error: Array) -> None:
    """error = x - target, the short way round for angles."""
    for i in range(len(x)):
        error[i] = x[i] - target[i]
    for i in angles:
        error[i] = (error[i] + math.pi) % (2 * math.pi) - math.pi


@kernel
def significance(mean: Array, cov: Array, n: int, m: int) -> float:
    """By how many standard deviations the least known input is known to act on some state."""
    least = math.inf
    for k in range(m):
        best = 0.0
        for i in range(n):
            j = 1 + 2 * n + i * m + k
            if mean[j] != 0:
                best = max(best, abs(mean[j]) / math.sqrt(max(cov[j, j], 0.0)))
        least = min(least, best)
    return least


@kernel
def eliminate(A: Array, B: Array) -> None:
    """Overwrite B with A⁻¹B, destroying A. A singular A leaves values that are not finite, and raises nothing."""
    m = len(A)
    for k in range(m):
        pivot = k
        for i in range(k, m):
            if abs(A[i, k]) > abs(A[pivot, k]):
                pivot = i
        for M in (A, B):
            for j in range(M.shape[1]):
                M[k, j], M[pivot, j] = M[pivot, j], M[k, j]
        for i in range(m):
            if i != k:
                factor = A[i, k] / A[k, k]
                for M in (A, B):
                    for j in range(M.shape[1]):
                        M[i, j] -= factor * M[k, j]
    for i in range(m):
        for j in range(B.shape[1]):
            B[i, j] /= A[i, i]


@allocating_kernel
def decrease_row(mean: Array, cov: Array, output: Array, damping: Array, law: Array, scale: float) -> None:
    """Fill law[1:], the row a·u ≤ b which says that H_d falls by one standard deviation of the power to spare.

    law[0] is the law's input, `damping` its damping part and `output` the passive output y of H_d. The model has
    dH_d/dt = y·(u - law[0] + damping). The row is free of units: it is divided by the power that the damping takes at
    the speed where it asks for an input of `scale`.
    """
    m = len(output)
    n = (len(mean) - 1) // (2 + m)
    ports = 1 + 2 * n
    weights = np.zeros(len(mean))
    size, force, power = 0.0, 0.0, 0.0
    for k in range(m):
        norm = 0.0
        for i in range(n):
            norm += mean[ports + i * m + k] ** 2
        for i in range(n):
            weights[1 + n + i] += output[k] * mean[ports + i * m + k] / norm
        size += output[k] ** 2
        force += damping[k] ** 2
        power += output[k] * (law[0, k] - damping[k])
    for i in range(n):
        for k in range(m):
            weights[ports + i * m + k] = weights[1 + n + i] * min(max(law[0, k], -scale), scale)
    variance = 0.0
    for i in range(1 + n, len(mean)):
        for j in range(1 + n, len(mean)):
            variance += weights[i] * cov[i, j] * weights[j]
    if size > 0 and force > 0:
        unit = scale**2 * math.sqrt(size / force)
        for k in range(m):
            law[1, k] = output[k] / unit
        law[2, 0] = (power - math.sqrt(max(variance, 0.0))) / unit


@allocating_kernel
def replace_potential(
    mean: Array,
    cov: Array,
    hessian: Array,
    jacobian: Array,
    coupling: Array,
    x: Array,
    target: Array,
    motion: Array,
    angles: Indices,
    axes: Indices,
    travel: Array,
    authority: Array,
    period: float,
    scale: float,
    target_rate: float,
    stiffness: float,
    damping: float,
) -> tuple[Array, bool]:
    """The law of a plant with an input for each degree of freedom, and whether the model is fit for it.

    `axes` holds the indices of the positions q and of the momenta p, `motion` is the target's rate of change and
    `authority` is half of each input's range. The input cancels the learned force and leaves the error
    e'' + 2ω e' + ω² e = 0, so H_d is the kinetic energy plus a quadratic well. An unfit model gets only the direction
    in which to push, in law[0].
    """
    n, m = len(x), axes.shape[1]
    error = np.empty(n)
    difference(x, target, angles, error)
    q, p = axes[0], axes[1]
    drift, ports = 1 + n, 1 + 2 * n
    law = np.zeros((3, m))
    G, B = np.empty((m, m)), np.zeros((m, m))  # dp/dt and d²q/dt² for a unit of input
    inverse = np.zeros((m, m))
    natural, fit = 0.0, True
    for i in range(m):
        inverse[i, i] = 1.0
        fit = fit and hessian[p[i], p[i]] > 0
        spring = 0.0
        for j in range(m):
            spring += jacobian[q[i], p[j]] * jacobian[p[j], q[i]]
            for k in range(m):
                G[j, k] = mean[ports + p[j] * m + k]
                B[i, k] += jacobian[q[i], p[j]] * G[j, k]
        natural = max(natural, math.sqrt(abs(spring)))
    if not fit:
        for k in range(m):
            for i in range(m):
                for j in range(m):
                    law[0, k] -= error[q[i]] * coupling[q[i], p[j]] * G[j, k]
        return law, False

    # The input is held, so it cancels the force that acts half a period from now.
    hold = np.empty((m, 1))
    for i in range(m):
        hold[i, 0] = motion[p[i]] - mean[drift + p[i]]
        for j in range(m):
            hold[i, 0] -= jacobian[p[i], q[j]] * mean[drift + q[j]] * period / 2
    eliminate(G.copy(), hold)
    eliminate(B, inverse)

    # The well stiffens as the error shrinks, so that the pull stays within the limits.
    affordable, unhurried = math.inf, UNHURRIED / period
    for k in range(m):
        now, most = 0.0, 0.0
        for i in range(m):
            now += abs(inverse[k, i] * error[q[i]])
            most += abs(inverse[k, i]) * max(travel[q[i]], abs(error[q[i]]))
        affordable = min(affordable, math.sqrt(authority[k] / now))
        unhurried = min(unhurried, math.sqrt(min(authority[k], scale) / most))
    ceiling = max(2 * max(natural, target_rate), unhurried)
    omega = min(max(natural, min(affordable, ceiling)), FASTEST / period)

    output, injected = np.zeros(m), np.zeros(m)
    for i in range(m):
        # Friction beyond the damping wanted is left in place, and the well is made stiff enough to move against it.
        friction = 0.0
        for j in range(m):
            friction -= coupling[p[i], p[j]] * hessian[p[j], p[i]]
        drag = max(2 * omega, friction)
        pull = stiffness * min(omega * drag / 2, (FASTEST / period) ** 2) * error[q[i]]
        speed = mean[drift + q[i]] - motion[q[i]]
        for k in range(m):
            law[0, k] -= inverse[k, i] * pull
            injected[k] -= inverse[k, i] * (drag + (damping - 1) * 2 * omega) * speed
            for j in range(m):
                output[k] -= coupling[p[j], q[i]] * G[j, k] * speed
    for k in range(m):
        law[0, k] += hold[k, 0] + injected[k]
    decrease_row(mean, cov, output, injected, law, scale)
    return law, True
