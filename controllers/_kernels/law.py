"""Energy shaping at one state."""

import math

import numpy as np

from rtmsphs._kernels.jit import inner, kernel
from rtmsphs._types import Array, Indices

FASTEST = 0.4  # Bandwidth × period that a sampled loop takes with a wide margin.
UNHURRIED = 0.05  # Bandwidth × period asked of a plant whose own motion is slower, if the limits allow it.


@inner
def place(n: int, m: int, k: int, i: int) -> int:
    """Where `mean` holds state i's entry of the drift, for k = 0, or of column k - 1 of G."""
    return 1 + n + i if k == 0 else 2 * n + i * m + k


def law_work(n: int, m: int) -> Array:
    """The scratch space of `replace_potential` and `decrease_row`."""
    return np.zeros((5 + m, max(n, 2 * m)))


@kernel
def decrease_row(mean: Array, cov: Array, output: Array, damping: Array, law: Array, scale: float, work: Array) -> None:
    """Fill law[1:], the row a·u ≤ b which says that H_d falls by one standard deviation of the power to spare.

    law[0] is the law's input, `damping` its damping part and `output` the passive output y of H_d. The model has
    dH_d/dt = y·(u - law[0] + damping). The row is free of units: it is divided by the power that the damping takes at
    the speed where it asks for an input of `scale`.
    """
    _decrease_row(mean, cov, output, damping, law, scale, work)


@inner
def _decrease_row(
    mean: Array, cov: Array, output: Array, damping: Array, law: Array, scale: float, work: Array
) -> None:
    m = law.shape[1]
    n = (len(mean) - 1) // (2 + m)
    lever, inputs = work[0], work[1]  # The power for a unit of each state's rate, and [1, u]
    size, force, power = 0.0, 0.0, 0.0
    for i in range(n):
        lever[i] = 0.0
    inputs[0] = 1.0
    for k in range(m):
        norm = 0.0
        for i in range(n):
            entry = mean[place(n, m, 1 + k, i)]
            norm += entry * entry
        for i in range(n):
            lever[i] += output[k] * mean[place(n, m, 1 + k, i)] / norm
        inputs[1 + k] = min(max(law[0, k], -scale), scale)
        size += output[k] * output[k]
        force += damping[k] * damping[k]
        power += output[k] * (law[0, k] - damping[k])
    variance = 0.0
    for i in range(n):
        for j in range(n if lever[i] != 0 else 0):
            for a in range(1 + m):
                for b in range(1 + m):
                    variance += lever[i] * inputs[a] * cov[place(n, m, a, i), place(n, m, b, j)] * lever[j] * inputs[b]
    acts = size > 0 and force > 0
    unit = scale * scale * math.sqrt(size / force)
    for k in range(m):
        law[1, k] = output[k] / unit if acts else 0.0
    law[2, 0] = (power - math.sqrt(max(variance, 0.0))) / unit if acts else 0.0


@inner
def _eliminate(table: Array, m: int) -> None:
    """Turn [A, B], each m × m, into [I, A⁻¹B]. A singular A leaves values that are not finite, and raises nothing."""
    for k in range(m):
        pivot = k
        for i in range(k, m):
            if abs(table[i, k]) > abs(table[pivot, k]):
                pivot = i
        size = table[pivot, k]
        for j in range(2 * m):
            entry = table[pivot, j] / size
            table[pivot, j] = table[k, j]
            table[k, j] = entry
        for i in range(m):
            factor = table[i, k] if i != k else 0.0
            for j in range(2 * m):
                table[i, j] -= factor * table[k, j]


@kernel
def replace_potential(
    mean: Array,
    cov: Array,
    hessian: Array,
    jacobian: Array,
    coupling: Array,
    x: Array,
    target: Array,
    motion: Array,
    axes: Indices,
    travel: Array,
    authority: Array,
    period: float,
    scale: float,
    target_rate: float,
    stiffness: float,
    damping: float,
    law: Array,
    work: Array,
) -> float:
    """Fill the law of a plant with an input for each degree of freedom. Return ω, or -1 if the model is unfit for it.

    The rows of `axes` are the indices of the positions q, those of the momenta p, and whether each q is an angle.
    `motion` is the target's rate of change, `travel` how far each state has had to go, and `authority` half of each
    input's range. The input cancels the learned force and leaves the error e'' + 2ω e' + ω² e = 0, so H_d is the
    kinetic energy plus a quadratic well. An unfit model gets only the direction in which to push, in law[0].
    """
    n, m = len(x), axes.shape[1]
    q, p, drift = axes[0], axes[1], 1 + n
    error, output, injected, table = work[2], work[3], work[4], work[5:]
    natural, fit = 0.0, True
    for i in range(m):
        error[i] = x[q[i]] - target[q[i]]
        if axes[2, i]:
            error[i] -= 2 * math.pi * np.rint(error[i] / (2 * math.pi))
        law[0, i] = output[i] = injected[i] = 0.0
        fit = fit and hessian[p[i], p[i]] > 0
        spring = 0.0
        for k in range(m):
            spring += jacobian[q[i], p[k]] * jacobian[p[k], q[i]]
            # [B, I], where B is d²q/dt² for a unit of input.
            table[i, k], table[i, m + k] = 0.0, 1.0 if i == k else 0.0
            for j in range(m):
                table[i, k] += jacobian[q[i], p[j]] * mean[place(n, m, 1 + k, p[j])]
        natural = max(natural, math.sqrt(abs(spring)))
    if not fit:
        for k in range(m):
            for i in range(m):
                for j in range(m):
                    law[0, k] -= error[i] * coupling[q[i], p[j]] * mean[place(n, m, 1 + k, p[j])]
        return -1.0
    _eliminate(table, m)

    # The well stiffens as the error shrinks, so that the pull stays within the limits.
    affordable, unhurried = math.inf, UNHURRIED / period
    for k in range(m):
        now, most = 0.0, 0.0
        for i in range(m):
            now += abs(table[k, m + i] * error[i])
            most += abs(table[k, m + i]) * max(travel[q[i]], abs(error[i]))
        affordable = min(affordable, math.sqrt(authority[k] / now))
        unhurried = min(unhurried, math.sqrt(min(authority[k], scale) / most))
    ceiling, fastest = max(2 * max(natural, target_rate), unhurried), FASTEST / period
    omega = min(max(natural, min(affordable, ceiling)), fastest)

    for i in range(m):
        friction, hold = 0.0, 0.0
        for j in range(m):
            friction -= coupling[p[i], p[j]] * hessian[p[j], p[i]]
            # The input is held, so it cancels the force that acts half a period from now.
            force = mean[drift + p[j]] - motion[p[j]]
            for k in range(m):
                force += jacobian[p[j], q[k]] * mean[drift + q[k]] * period / 2
            hold -= jacobian[q[i], p[j]] * force
        # Friction beyond the damping wanted is left in place, and the well is made stiff enough to move against it.
        drag = max(2 * omega, friction)
        pull = stiffness * min(omega * drag / 2, fastest * fastest) * error[i]
        speed = mean[drift + q[i]] - motion[q[i]]
        brake = (drag + (damping - 1) * 2 * omega) * speed
        for k in range(m):
            law[0, k] += table[k, m + i] * (hold - pull - brake)
            injected[k] -= table[k, m + i] * brake
            for j in range(m):
                output[k] -= coupling[p[j], q[i]] * mean[place(n, m, 1 + k, p[j])] * speed
    _decrease_row(mean, cov, output, injected, law, scale, work)
    return omega
