"""Appending the next true state to the Gaussian, and dropping the oldest."""

import numpy as np

from rtmsphs._types import Array

from .bounds import clip
from .factor import covariance, marginalize, project, root_in_place, variance
from .jit import inner
from .lanes import add, assign, dot
from .layout import MEAN, MEASURED, POINT, SHIFT, Filter
from .measure import excess, innovation
from .rollout import rollout
from .roughness import measure_roughness

_RELINEARIZATIONS = 2  # Gauss–Newton steps towards the measured state. Each costs as much as the row itself.
_ASTRAY = 1e8  # A step of 10,000 spreads, squared, is no plant's: the model has blown up.
_LOOK_EVERY = 8  # Samples between looks at the second-order terms while they are negligible.


@inner
def _append(f: Filter) -> bool:
    """Put the rolled-out state after the window. Return whether it is usable."""
    flow, factor, mean, shift = f.flow, f.factor, f.vectors[MEAN], f.vectors[SHIFT]
    n, size = flow.slopes.shape
    root_in_place(flow.scatter)
    assign(shift, 1.0, mean)
    add(shift, -1.0, f.vectors[POINT])
    for i in range(n):
        mean[size + i] = flow.state[i] + dot(flow.slopes[i], shift)
        for j in range(f.settings[0]["head"] if f.status[0]["mode"] else 0):
            flow.slopes[i, j] = 0.0
    project(factor, size, flow.slopes, flow.sums)
    usable = True
    for i in range(n):
        for j in range(size):
            factor[j, size + i] = flow.sums[i, j]
        for j in range(n):
            factor[size + j, size + i] = flow.scatter[j, i]
        unsure = dot(flow.sums[i], flow.sums[i]) + variance(flow.scatter, i)
        move, spread = mean[size + i] - mean[size - n + i], f.sensors[i]["spread"]
        usable = usable and move * move + unsure < _ASTRAY * (spread * spread + f.sensors[i]["noise"])
    return usable


@inner
def _move_point(f: Filter, x: Array) -> None:
    """Set POINT to the mean that z would have after measuring x, without touching the Gaussian."""
    n, size = f.flow.slopes.shape
    shift, gram, weights = f.vectors[SHIFT], f.flow.product, f.flow.residual
    for i in range(n):
        for j in range(i):
            gram[j, i] = 0.0 if np.isnan(x[i] + x[j]) else covariance(f.factor, size + i, size + j)
        weights[i], gram[i, i] = (0.0, 1.0) if np.isnan(x[i]) else innovation(f, i, size + i, x[i])
        over = excess(f.sensors, i, weights[i], gram[i, i])
        gram[i, i] *= over * over
    root_in_place(gram)
    for i in range(n):
        for j in range(i):
            weights[i] -= gram[j, i] * weights[j]
        weights[i] /= gram[i, i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            weights[i] -= gram[i, j] * weights[j]
        weights[i] /= gram[i, i]
    assign(shift, 1.0, f.vectors[MEAN])
    for j in range(size):
        add(shift[j:size], dot(weights, f.factor[j, size:]), f.factor[j, j:])
    if np.isfinite(dot(shift[:size], shift)):
        assign(f.vectors[POINT], 1.0, shift)


@inner
def propagate(f: Filter, rows: Array, k: int, known: int) -> bool:
    """Advance the window to the time of row k. Return False, with the model untouched, if the state was lost."""
    settings, status = f.settings[0], f.status[0]
    n = settings["states"]
    x = rows[k % len(rows), MEASURED : MEASURED + n]
    if status["rough"] or (k - status["first"]) % _LOOK_EVERY == 1:
        assign(f.vectors[POINT], 1.0, f.vectors[MEAN])
        clip(f, f.vectors[POINT])
        measure_roughness(f, rows, k, known)
    assign(f.vectors[POINT], 1.0, f.vectors[MEAN])
    measured = False
    for i in range(n):
        measured = measured or not np.isnan(x[i])
    for turn in range(1 + _RELINEARIZATIONS * (status["rough"] != 0 and measured)):
        if turn:
            _move_point(f, x)
        clip(f, f.vectors[POINT])
        rollout(f, rows, k, known)
        if not _append(f):
            return False
    marginalize(f.vectors[MEAN], f.factor, len(f.factor), settings["window"], n)
    return True
