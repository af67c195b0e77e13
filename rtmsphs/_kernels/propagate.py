"""Appending the next true state to the Gaussian, and dropping the oldest."""

import numpy as np

from .._types import Array
from .basis import missed_slope
from .bounds import clip
from .factor import add, assign, dot, marginalize, project, root_in_place, variance
from .inputs import age
from .jit import inner
from .layout import GAIN, MEAN, MEASURED, POINT, SHIFT, WINDOW, Filter
from .measure import excess, surprise
from .rollout import DIRECT, GUESS, JACOBIAN, SCATTER, SLOPES, STATE, SUM, evaluate_node, hold, rollout
from .tape import reverse

_RELINEARIZATIONS = 2
_LOOK_EVERY = 8  # Samples between looks at the second-order terms while they are negligible.


@inner
def _measure_roughness(f: Filter, rows: Array, k: int, known: int) -> None:
    """Estimate the variance of dx/dt that the linearised row misses.

    One part is the basis's truncation. The other is of second order: the change of the slopes to z over one standard
    deviation of the state and parameters, times the uncertainty of z. Without it the first samples lock in a wrong
    model.
    """
    settings, field, sensors = f.settings[0], f.field, f.sensors
    small, square, wide, _ = f.flow
    n, head, z = settings["states"], settings["head"], f.vectors[POINT]
    size, features, start = head + WINDOW * n, len(field.basis.terms), age(rows, k - 1, k)
    hold(f, rows[k % len(rows), MEASURED + n :])
    assign(small[GUESS, :n], 1.0, z[size - n :])
    evaluate_node(f, rows, k, known, start, small[GUESS, :n], 0)
    for j in range(field.basis.learned):
        small[1, j] = missed_slope(field.basis, small[GUESS], j)
    for i in range(n):
        reverse(field.tape, i)
        slopes = field.tape.registers[3, n + field.parameters.shape[1] + 1 :]
        small[2, i] = 0.0
        for j in range(field.basis.learned):
            small[2, i] += slopes[j] ** 2 * small[1, j]
        assign(wide[SUM, i], -1.0, wide[DIRECT, i])
        assign(wide[SUM, i, size - n :], -1.0, square[JACOBIAN, i])

    # The signs vary from one look to the next, so that no two terms cancel for long.
    signs = ((k - f.status[0]["first"]) * 2654435761 >> 7) & 0xFFFFFF
    for i in range(n):
        reach = min(np.sqrt(variance(f.factor, size - n + i)), sensors[i]["spread"])
        small[GUESS, i] += reach if signs >> (i % 24) & 1 else -reach
    if settings["linear"]:
        for i in range(features, features + len(field.free)):
            z[i] += np.sqrt(variance(f.factor, i)) * (1.0 if signs >> ((n + i) % 24) & 1 else -1.0)
    else:
        # Weights that are each uncertain are far less so together, so they must move as the posterior ties them.
        for i in range(head):
            add(z[i:head], 1.0 if signs >> ((n + i) % 24) & 1 else -1.0, f.factor[i, i:head])
    clip(f, f.vectors[POINT])
    evaluate_node(f, rows, k, known, start, small[GUESS, :n], 0)

    rough, frequency = False, settings["frequency"]
    for i in range(n):
        add(wide[SUM, i], 1.0, wide[DIRECT, i])
        add(wide[SUM, i, size - n :], 1.0, square[JACOBIAN, i])
        project(f.factor, size, wide[SUM, i], f.vectors[GAIN])
        level = small[2, i] + dot(f.vectors[GAIN, :size], f.vectors[GAIN])
        limit = (10.0 * frequency * sensors[i]["spread"]) ** 2
        sensors[i]["roughness"] = 0.3 * sensors[i]["roughness"] + 0.7 * (level if level < limit else limit)
        others = variance(f.factor, size - n + i) - start * sensors[i]["process"]
        rough = rough or -start * max(-start, 0.25 / frequency) * sensors[i]["roughness"] > 0.003 * others
    f.status[0]["rough"] = rough


@inner
def _append(f: Filter) -> bool:
    """Put the rolled-out state after the window. Return whether it is usable."""
    n, head = f.settings[0]["states"], f.settings[0]["head"]
    size, factor, vectors = head + WINDOW * n, f.factor, f.vectors
    scatter, slopes = f.flow.square[SCATTER], f.flow.wide[SLOPES]
    root_in_place(scatter)
    for i in range(size):
        vectors[SHIFT, i] = vectors[MEAN, i] - vectors[POINT, i]
    usable = True
    for i in range(n):
        vectors[MEAN, size + i] = f.flow.small[STATE, i] + dot(slopes[i], vectors[SHIFT])
        project(factor, size, slopes[i], vectors[GAIN])
        assign(vectors[GAIN, size:], 1.0, scatter[:, i])
        for j in range(size + n):
            factor[j, size + i] = vectors[GAIN, j]
        move = vectors[MEAN, size + i] - vectors[MEAN, size - n + i]
        limit = 1e8 * (f.sensors[i]["spread"] ** 2 + f.sensors[i]["noise"])
        usable = usable and move * move + dot(vectors[GAIN], vectors[GAIN]) < limit
    return usable


@inner
def _move_point(f: Filter, x: Array) -> None:
    """Set POINT to the mean that z would have after measuring x, without touching the Gaussian."""
    n, size = len(x), len(f.factor) - len(x)
    shift, gram, weights = f.vectors[SHIFT], f.flow.square[SCATTER], f.flow.small[GUESS]
    for i in range(n):
        for j in range(n):
            gram[i, j] = 0.0 if np.isnan(x[i] + x[j]) else dot(f.factor[:, size + i], f.factor[:, size + j])
        weights[i], gram[i, i] = (0.0, 1.0) if np.isnan(x[i]) else surprise(f, i, size + i, x[i])
        gram[i, i] *= excess(f.sensors, i, weights[i], gram[i, i]) ** 2
    root_in_place(gram)
    for i in range(n):
        weights[i] = (weights[i] - dot(gram[:i, i], weights)) / gram[i, i]
    for i in range(n - 1, -1, -1):
        weights[i] = (weights[i] - dot(gram[i, i + 1 :], weights[i + 1 :])) / gram[i, i]
    assign(shift, 1.0, f.vectors[MEAN])
    for j in range(size):
        add(shift[j:size], dot(f.factor[j, size:], weights), f.factor[j, j:size])
    if np.isfinite(dot(shift[:size], shift)):
        assign(f.vectors[POINT], 1.0, shift)


@inner
def propagate(f: Filter, rows: Array, k: int, known: int) -> bool:
    """Advance the window to the time of row k. Return False, with the model untouched, if the state was lost."""
    settings, status = f.settings[0], f.status[0]
    n, head = settings["states"], settings["head"]
    x = rows[k % len(rows), MEASURED : MEASURED + n]
    if status["rough"] or (k - status["first"]) % _LOOK_EVERY == 1:
        assign(f.vectors[POINT], 1.0, f.vectors[MEAN])
        clip(f, f.vectors[POINT])
        _measure_roughness(f, rows, k, known)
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
    marginalize(f.vectors[MEAN], f.factor, len(f.factor), head, n)
    return True
