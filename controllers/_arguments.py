"""Reading the arguments that all controllers take."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._barriers import Barrier, deviations

FLOAT = np.dtype(float)

Limits = tuple[ArrayLike | None, ArrayLike | None] | float | None


def usable(vector: Array) -> bool:
    """Whether every entry is finite, and small enough to square."""
    return math.hypot(*vector.tolist()) < checks.HUGE


def vector_of(name: str, value: ArrayLike, size: int) -> Array:
    """A copy of the value, as (size,)."""
    vector = value.copy() if type(value) is np.ndarray and value.dtype is FLOAT else checks.numbers(name, value)
    if vector.shape == (size,):
        return vector
    if vector.shape == () and size == 1:
        return vector.reshape(1)
    raise ValueError(f"{name} has shape {vector.shape}. Give {size} value(s), as shape ({size},).")


def time_of(t: float) -> float:
    """The time stamp as a finite float."""
    try:
        if math.isfinite(t):
            return float(t)
    except TypeError:
        pass
    raise ValueError(f"t = {t!r} is not usable. Give the sample's time stamp as a finite number.")


def barriers_of(barriers: Barrier | Iterable[Barrier]) -> tuple[Barrier, ...]:
    """One barrier or several."""
    listed = tuple(barriers) if isinstance(barriers, Iterable) else (barriers,)
    for barrier in listed:
        if not isinstance(barrier, Barrier):
            raise ValueError(
                f"{barrier!r} is not a barrier. Give Bounds(...), EnergyCap(...) or an instance of a Barrier subclass."
            )
        deviations(barrier.risk)
    return listed


def limits_of(limits: Limits, m: int, most: Array | float) -> Array:
    """The limits as (2, m). One number stands for plus or minus that number. Where there is none, it is ± `most`."""
    try:
        if limits is None:
            limits = math.inf
        low, high = limits if isinstance(limits, Iterable) else (-limits, limits)
        sides = -math.inf if low is None else low, math.inf if high is None else high
        array = np.array([np.broadcast_to(checks.numbers("limits", side), m) for side in sides])
    except (TypeError, ValueError) as error:
        raise ValueError(f"limits = {limits} is not usable. Give (low, high), each one number or {m}.") from error
    array = np.where(np.isinf(array), np.copysign(most, array), array)
    if not (array[0] < array[1]).all():
        raise ValueError(f"limits = {limits} leave no room. Give (low, high) with low below high.")
    return array
