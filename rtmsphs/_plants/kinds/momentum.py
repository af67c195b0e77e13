"""A mechanism's balance of momentum, which is linear in everything that is unknown.

Averaged over a window, dp/dt - ∂/∂q (½ vᵀM v) + ∇V + friction - B u = 0 needs no acceleration.
"""

from typing import Any

import numpy as np

from rtmsphs._types import Array, Indices

from .kind import Values
from .mechanical import SLIP, UNIT, ZERO
from .mechanism import BASE, Mechanism


def by_weights(
    kind: Mechanism, values: Values, X: Array, features: Array, spans: Indices, mean: Any, slope: Any
) -> tuple[Array, Array]:
    """The balance's slopes (windows, d, F) to the weights, and what is left of it when all unknowns are zero.

    `features` holds φ and ∇φ at the states X. `mean` and `slope` average a value and a rate over each window.
    """
    d, unit, (speed, sign) = kind.dof, kind.each(UNIT, values).astype(float), _speeds(kind, values, X)
    rows, rest = np.zeros((mean.shape[0], d, features.shape[2])), np.zeros((mean.shape[0], d))
    rest[:, 0] = values[BASE] * (slope @ speed[:, 0])
    factors = [np.ones(len(X))] + [-(0.5 if i == j else 1.0) * speed[:, i] * speed[:, j] for i, j in kind.entries]
    for function, span in enumerate(map(slice, spans[:-1], spans[1:])):
        if function >= len(factors):
            axis = function - len(factors)
            rows[:, axis, span] = mean @ (features[:, 0, span] * sign[:, axis, None])
            continue
        forces = (features[:, 1 : 1 + d, span] * factors[function][:, None, None]).reshape(len(X), -1)
        rows[:, :, span] = (mean @ forces).reshape(len(rows), d, -1) * unit[:, None]
        for i, j in {kind.entries[function - 1], kind.entries[function - 1][::-1]} if function else ():
            rows[:, i, span] += slope @ (features[:, 0, span] * speed[:, j, None])
    return rows, rest


def by_parameters(kind: Mechanism, values: Values, X: Array, U: Array, mean: Any) -> Array:
    """The balance's slopes (windows, d, parameters) to the friction and the gains, under the inputs U."""
    speed, sign, inputs = (mean @ part for part in (*_speeds(kind, values, X), U))
    rows, names = np.zeros((mean.shape[0], kind.dof, len(values))), list(values)
    for i in range(kind.dof):
        rows[:, i, [names.index(name) for name in kind.damping[i]]] = speed
        rows[:, i, [names.index(name) for name in kind.gains[i]]] = -inputs
        if kind.dry:
            rows[:, i, names.index(kind.dry[i])] = sign[:, i]
    return rows


def _speeds(kind: Mechanism, values: Values, X: Array) -> tuple[Array, Array]:
    speed = X[:, kind.dof :] - kind.each(ZERO, values).astype(float)
    return speed, speed / np.hypot(speed, values[SLIP])
