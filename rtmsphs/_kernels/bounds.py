"""Keeping parameters inside their bounds, and a learned delay, lag or dead band at zero or more."""

from rtmsphs._types import Array

from .factor import variance
from .jit import inner
from .lanes import add
from .layout import LOWER, MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, UPPER, Filter

_SWEEPS = 8  # Moving one parameter to its bound can push another out. What is still out after so many is clipped.


@inner
def _nearest(f: Filter, index: int, value: float) -> float:
    """The allowed value of z[index] nearest to `value`."""
    field, k = f.field, index - len(f.field.basis.terms)
    if k >= len(field.free):
        return max(value, 0.0)
    return min(max(value, field.parameters[LOWER, field.free[k]]), field.parameters[UPPER, field.free[k]])


@inner
def clip(f: Filter, z: Array) -> None:
    """Move each parameter in z to its nearest allowed value."""
    for index in range(len(f.field.basis.terms), f.settings[0]["head"]):
        z[index] = _nearest(f, index, z[index])


@inner
def keep_in_bounds(f: Filter) -> None:
    """Move the mean to the most probable point that is allowed: what is correlated with a parameter moves with it."""
    mean, head, size = f.vectors[MEAN], f.settings[0]["head"], f.settings[0]["size"]
    for _ in range(_SWEEPS):
        moved = False
        for index in range(len(f.field.basis.terms), head):
            nearest = _nearest(f, index, mean[index])
            if nearest != mean[index]:
                pull, moved = (nearest - mean[index]) / max(variance(f.factor, index), 1e-300), True
                for j in range(index + 1):
                    add(mean[j:size], pull * f.factor[j, index], f.factor[j, j:size])
                mean[index] = nearest
                # The move is booked to the prior, or the filter's evidence would take it for data.
                precision = f.vectors[PRIOR_PRECISION, index] * f.vectors[PRIOR_SHARE, index]
                f.vectors[PRIOR_MEAN, index] += pull / precision
        if not moved:
            return
    clip(f, mean)
