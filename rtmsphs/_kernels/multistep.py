"""Variable-step linear multistep rows, Σ a[j] x[j] = Σ b[j] f(x[j]), from one Lagrange construction."""

from rtmsphs._types import Array

from .jit import inner, kernel

BASHFORTH, MOULTON, BDF = 0, 1, 2

_GAUSS = 0.5 / 3.0**0.5  # Two Gauss points integrate a cubic exactly, which covers every order up to 4.


@inner
def lagrange(times: Array, count: int, j: int, t: float) -> float:
    """The polynomial that is 1 at times[j] and 0 at the others of times[:count], at t."""
    above, below = 1.0, 1.0
    for i in range(count):
        if i != j:
            above *= t - times[i]
            below *= times[j] - times[i]
    return above / below


@inner
def lagrange_slope(times: Array, count: int, j: int, t: float) -> float:
    """The derivative of `lagrange` with respect to t."""
    total = 0.0
    for k in range(count):
        if k != j:
            term = 1.0 / (times[j] - times[k])
            for i in range(count):
                if i != j and i != k:
                    term *= (t - times[i]) / (times[j] - times[i])
            total += term
    return total


@inner
def adams_weights(times: Array, last: int, slopes: int, b: Array) -> None:
    """Fill b[:slopes] to integrate the polynomial through slopes at times[:slopes], over the step to times[last]."""
    step = times[last] - times[last - 1]
    early, late = times[last] - step * (0.5 + _GAUSS), times[last] - step * (0.5 - _GAUSS)
    for j in range(slopes):
        b[j] = 0.5 * step * (lagrange(times, slopes, j, early) + lagrange(times, slopes, j, late))


@kernel
def multistep_row(family: int, times: Array, count: int, a: Array, b: Array) -> None:
    """Fill a[:count] and b[:count] for the distinct nodes times[:count], oldest first; a[count - 1] is 1.

    Adams rows integrate the polynomial through the slopes over the last step; Bashforth leaves out the newest slope.
    BDF differentiates the polynomial through the states at the newest node. The order is `count` for Moulton and
    `count - 1` for the others, and at most 4.
    """
    last = count - 1
    for j in range(count):
        a[j] = b[j] = 0.0
    if family == BDF:
        b[last] = 1.0 / lagrange_slope(times, count, last, times[last])
        for j in range(count):
            a[j] = b[last] * lagrange_slope(times, count, j, times[last])
        return
    a[last], a[last - 1] = 1.0, -1.0
    adams_weights(times, last, count if family == MOULTON else last, b)
