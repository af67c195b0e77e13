"""An arm's limits of position and speed, as bounds on each joint's acceleration (Del Prete, 2018).

The conditions are those of `rows.py` for a bound. An arm has a motor at each joint, so they need no QP.
"""

import math

from rtmsphs._kernels.jit import inner, kernel
from rtmsphs._types import Array

from .law import place
from .rows import APPROACH, SHARE

FREE, HELD, BEYOND = range(3)  # What was found: no limit in the way, one that is kept, or one that is not
RETURN = 0.3  # rad/s at which a joint that is beyond a limit comes back
_SLACK = 0.005  # Radians beyond a limit that count as at it
_SWEEPS = 12  # Of Gauss-Seidel. The motors' own inertias keep M near to diagonal.
_HOLDING, _LOW, _HIGH, _NOW, _PUSH, OUTSIDE = range(6)  # The rows of `work`. The last holds a force that `mean` lacks.


@inner
def _bound(x: Array, mean: Array, hessian: Array, box: Array, motors: Array, hold: float, work: Array) -> bool:
    """Write the torques that leave the speeds as they are, and each acceleration's bounds.

    Return whether a joint is beyond a limit.
    """
    n, d, beyond = len(x), len(x) // 2, False
    for j in range(d):
        holding, inertia, pushed, radian = 0.0, 0.0, 0.0, motors[2, j]
        for k in range(d):
            holding -= hessian[d + j, d + k] * mean[place(n, d, 0, d + k)]
            inertia += abs(hessian[d + j, d + k])
            pushed += mean[place(n, d, 1 + k, d + j)] * work[OUTSIDE, k]
        work[_HOLDING, j] = holding
        for side in range(2):
            sign = 2.0 * side - 1.0
            gap, speed, gain = sign * (box[side, j] - x[j]), sign * x[d + j], APPROACH / hold
            most = SHARE / hold * (sign * box[side, d + j] - speed)
            if gap < math.inf:
                # Plan on half of the braking that is left, and on a fifth of all of it where gravity takes the rest.
                spare = sign * (holding - motors[1 - side, j]) - max(sign * work[OUTSIDE, j], 0.0)
                brake = max(spare, 0.1 * (motors[1, j] - motors[0, j])) / (2 * inertia)
                ratio = math.sqrt(1 + 2 * gain * gain * max(gap, 0.0) / brake)
                allowed = 2 * gain * gap / (1 + ratio)
                slowing = gain / ratio * speed if allowed > -RETURN * radian else 0.0
                most = min(most, SHARE / hold * (max(allowed, -RETURN * radian) - speed) - slowing)
            work[_LOW + side, j] = sign * (most - max(sign * pushed, 0.0))  # A force that helps may end at any time.
            beyond = beyond or gap < -_SLACK * radian
    return beyond


@inner
def _accelerate(mean: Array, u: Array, work: Array) -> None:
    d = len(u)
    for j in range(d):
        work[_NOW, j], work[_PUSH, j] = mean[place(2 * d, d, 0, d + j)], 0.0
        for k in range(d):
            work[_NOW, j] += mean[place(2 * d, d, 1 + k, d + j)] * u[k]


@inner
def _push_back(mean: Array, window: Array, u: Array, work: Array) -> int:
    """Let each joint's own motor act as an end stop, which by Gauss's principle changes the motion least."""
    d, found = len(u), FREE
    _accelerate(mean, u, work)
    for _ in range(_SWEEPS):
        short = False
        for j in range(d):
            mobility = mean[place(2 * d, d, 1 + j, d + j)]
            free = work[_NOW, j] - mobility * work[_PUSH, j]
            wanted = u[j] + (min(max(free, work[_LOW, j]), work[_HIGH, j]) - work[_NOW, j]) / mobility
            change = min(max(wanted, window[0, j]), window[1, j]) - u[j]
            if (work[_PUSH, j] != 0 or not work[_LOW, j] <= free <= work[_HIGH, j]) and math.isfinite(change):
                found, short = HELD, short or not window[0, j] <= wanted <= window[1, j]
                u[j], work[_PUSH, j] = min(max(wanted, window[0, j]), window[1, j]), work[_PUSH, j] + change
                for k in range(d):
                    work[_NOW, k] += mean[place(2 * d, d, 1 + j, d + k)] * change
        if found == FREE:
            break
    return BEYOND if short else found


@kernel
def limit_law(
    x: Array, mean: Array, hessian: Array, box: Array, motors: Array, hold: float, law: Array, work: Array
) -> int:
    """Clip the accelerations that a law asks for, so that a joint at its limit does not pull the others off theirs.

    The rows of `motors` are the least and the most torque, and a radian in the joint's unit.
    """
    d, found = law.shape[1], FREE
    _bound(x, mean, hessian, box, motors, hold, work)
    _accelerate(mean, law[0], work)
    for j in range(d):
        change = min(max(work[_NOW, j], work[_LOW, j]), work[_HIGH, j]) - work[_NOW, j]
        if change != 0:
            found = HELD
            for k in range(d):
                law[0, k] += hessian[d + k, d + j] * change
                law[2, 0] += law[1, k] * hessian[d + k, d + j] * change
    return found


@kernel
def limit_command(
    x: Array, mean: Array, hessian: Array, box: Array, motors: Array, hold: float, window: Array, u: Array, work: Array
) -> int:
    """Change u, within the `window`, so that it keeps the limits."""
    beyond = _bound(x, mean, hessian, box, motors, hold, work)
    found = _push_back(mean, window, u, work)
    if found == BEYOND:  # A motor is too weak against the reactions of the others, so these stop accelerating.
        for j in range(len(u)):
            u[j] = min(max(work[_HOLDING, j], window[0, j]), window[1, j])
        found = max(_push_back(mean, window, u, work), HELD)
    return BEYOND if beyond else found
