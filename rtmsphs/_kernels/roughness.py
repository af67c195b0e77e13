"""The variance of dx/dt that a linearised row misses."""

import numpy as np

from rtmsphs._types import Array

from .basis import missed_slope
from .bounds import clip
from .drive import hold
from .factor import project, variance
from .inputs import age
from .jit import inner
from .lanes import add, dot
from .layout import POINT, Filter
from .rollout import PERSISTENCE, evaluate_node
from .tape import reverse

_NEWEST = 0.7  # The weight of the newest look. One look is a single random draw, and the truth falls quickly.
_MATTERS = 0.003  # The share of the state's variance, added in one step, from which the row is linearised again.
_WILDEST = 10.0  # Times a state's usual rate. A larger error tells nothing more, and would lose the state.


@inner
def _sign(signs: int, i: int) -> float:
    return 1.0 if signs >> (i % 24) & 1 else -1.0


@inner
def _add_slopes(f: Filter, weight: float) -> None:
    """Add to `sums` the slopes of the last node's dx/dt to z, whose newest state it was taken at."""
    flow, n = f.flow, len(f.flow.state)
    for i in range(n):
        add(flow.sums[i], weight, flow.direct[i])
        for j in range(n):
            flow.sums[i, j - n] += weight * flow.by_state[i, j]


@inner
def measure_roughness(f: Filter, rows: Array, k: int, known: int) -> None:
    """Estimate it about POINT, which this moves.

    One part is the basis's truncation. The other is of second order: the change of the slopes to z over one standard
    deviation of the state and parameters, times the uncertainty of z. Without it the first samples lock in a wrong
    model.
    """
    settings, field, sensors, flow = f.settings[0], f.field, f.sensors, f.flow
    n, head, z, x = settings["states"], settings["head"], f.vectors[POINT], flow.guess
    size, features, start = settings["size"], len(field.basis.terms), age(rows, k - 1, k)
    hold(f, rows, k)
    for i in range(n):
        x[i], flow.density[i] = z[size - n + i], 0.0
        for j in range(size):
            flow.sums[i, j] = 0.0
    evaluate_node(f, rows, k, known, start, x, 0)
    _add_slopes(f, -1.0)
    for j in range(field.basis.learned):
        flow.residual[j] = missed_slope(field.basis, x, j)
    for i in range(n):
        reverse(field.tape, i)
        for j in range(field.basis.learned):
            slope = field.tape.registers[3, n + field.parameters.shape[1] + 1 + j]
            flow.density[i] += slope * slope * flow.residual[j]

    # The signs come from a multiplicative hash of the sample's number, so that no two terms cancel for long.
    signs = ((k - f.status[0]["first"]) * 2654435761 >> 7) & 0xFFFFFF
    for i in range(n):
        x[i] += _sign(signs, i) * min(np.sqrt(variance(f.factor, size - n + i)), sensors[i]["spread"])
    if settings["linear"]:
        for i in range(features, features + len(field.free)):
            z[i] += _sign(signs, n + i) * np.sqrt(variance(f.factor, i))
    else:
        # Weights that are each uncertain are far less so together, so they must move as the posterior ties them.
        for i in range(head):
            add(z[i:head], _sign(signs, n + i), f.factor[i, i:])
    clip(f, z)
    evaluate_node(f, rows, k, known, start, x, 0)
    _add_slopes(f, 1.0)
    project(f.factor, size, flow.sums, flow.direct)

    rough, frequency = False, settings["frequency"]
    for i in range(n):
        level, most = flow.density[i] + dot(flow.direct[i], flow.direct[i]), _WILDEST * frequency * sensors[i]["spread"]
        level = level if level < most * most else most * most
        sensors[i]["roughness"] = (1.0 - _NEWEST) * sensors[i]["roughness"] + _NEWEST * level
        others = variance(f.factor, size - n + i) - start * sensors[i]["process"]
        rough = rough or -start * max(-start, PERSISTENCE / frequency) * sensors[i]["roughness"] > _MATTERS * others
    f.status[0]["rough"] = rough
