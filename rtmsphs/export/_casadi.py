"""A frozen model as a CasADi function."""

from typing import Any

from .._model import Model
from ._trace import torque_function, trace


def to_casadi(frozen: Model, *, torque: bool = False) -> Any:
    """A `casadi.Function` (x, u) -> dx/dt, in symbols that CasADi can differentiate. An estimator is frozen first.

    As in `frozen(x, u)`, u is the input that acts: a dead band, a delay or a lag is not included. For u to act,
    send u + frozen.input_dead_band · sign(u).

    With `torque` it is the inverse, (q, v, a) -> u, of an arm or any other fully driven mechanism.
    """
    traced = trace(frozen)
    if torque:
        if (inverse := torque_function(traced.frozen, "torque")) is None:
            raise ValueError("Only a mechanism with an input for each position has torques. Leave torque out.")
        return inverse
    return traced.function("rate", dxdt=traced.rate)
