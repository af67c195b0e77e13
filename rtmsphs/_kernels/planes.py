"""Tangent planes, which stand in for the functions among J, R and G that could not be traced.

A sample's planes are the point z = [x, parameters], then each entry's value and slopes there.
"""

import numpy as np

from rtmsphs._types import Array, Indices

from .jit import inner, kernel
from .layout import LOWER, UPPER, VALUE
from .tape import Tape


@kernel
def place(x: Array, expected: Array, parameters: Array, free: Indices, learned: Array, point: Array) -> None:
    """point = [x, or `expected` where it is unknown; the parameters, with the learned ones inside their bounds]."""
    n = len(x)
    for i in range(n):
        point[i] = x[i] if np.isfinite(x[i]) else expected[i]
    for k in range(parameters.shape[1]):
        point[n + k] = parameters[VALUE, k]
    for j in range(len(free)):
        point[n + free[j]] = min(max(learned[j], parameters[LOWER, free[j]]), parameters[UPPER, free[j]])


@kernel
def surround(point: Array, scale: Array, points: Array) -> None:
    """Fill `points` with the point, then the point nudged along each axis in turn."""
    for k in range(len(points)):
        for j in range(len(point)):
            points[k, j] = point[j] + (1e-7 * scale[j] + 1e-11 * abs(point[j]) if j == k - 1 else 0.0)


@kernel
def fit_planes(points: Array, values: Array, planes: Array) -> bool:
    """Fill `planes` from each entry's values at `points`, by forward differences. Return whether all are finite."""
    width, total = points.shape[1], 0.0
    for j in range(width):
        planes[j] = points[0, j]
    for entry in range(values.shape[1]):
        start = width + entry * (width + 1)
        planes[start] = values[0, entry]
        for j in range(width):
            planes[start + 1 + j] = (values[1 + j, entry] - values[0, entry]) / (points[1 + j, j] - points[0, j])
            total += planes[start + 1 + j]
    return bool(np.isfinite(total))


@inner
def load_tangents(tape: Tape, first: int, width: int, before: Array, after: Array, share: float) -> None:
    """Load the planes that lie `share` of the way between two samples', whose points have `width` numbers.

    The registers from `first` on take each entry's intercept and slopes. The bend between the two planes makes a
    quadratic exact.
    """
    for start in range(width, len(after), width + 1):
        intercept = before[start] + share * (after[start] - before[start])
        for j in range(width):
            old, new = before[start + 1 + j], after[start + 1 + j]
            intercept -= (1.0 - share) * old * before[j] + share * new * after[j]
            intercept += 0.5 * share * (1.0 - share) * (new - old) * (after[j] - before[j])
            tape.registers[0, first + start - width + 1 + j] = old + share * (new - old)
        tape.registers[0, first + start - width] = intercept
