"""The loops along rows in which the filter spends its time. Arrays must be contiguous.

Each function's body is what Python runs. A kernel runs the vector instructions of `internals/lanes.py`, or else a plain
loop.
"""

from typing import Any

from numba.extending import overload

from rtmsphs._types import Array

from .shortcuts import INTERNALS


def dot(a: Array, b: Array) -> float:
    """aᵀb over the length of a."""
    return float(a @ b[: len(a)])


def add(target: Array, weight: float, source: Array) -> None:
    """target += weight · source."""
    target += weight * source[: len(target)]


def assign(target: Array, weight: float, source: Array) -> None:
    """target = weight · source. They may overlap if the source starts later."""
    target[:] = weight * source[: len(target)]


def shear(row: Array, keep: float, take: float, total: Array, weight: float) -> None:
    """row = keep · row - take · total and total += weight · row, both from the old values."""
    row[:], total[:] = keep * row - take * total, total + weight * row


def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def _add(target: Array, weight: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


def _assign(target: Array, weight: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] = weight * source[i]


def _shear(row: Array, keep: float, take: float, total: Array, weight: float) -> None:
    for i in range(len(row)):
        row[i], total[i] = keep * row[i] - take * total[i], total[i] + weight * row[i]


def _compile_as(function: Any, loop: Any) -> None:
    overload(function, strict=False, jit_options={"fastmath": {"reassoc", "contract"}})(lambda *_: loop)


if INTERNALS:
    INTERNALS.lanes.vectorise({"dot": dot, "add": add, "assign": assign, "shear": shear})
else:
    for pair in (dot, _dot), (add, _add), (assign, _assign), (shear, _shear):
        _compile_as(*pair)
