"""A frozen model as a CasADi function."""

from typing import Any

from .._model import Model
from ._trace import trace


def to_casadi(frozen: Model) -> Any:
    """A `casadi.Function` (x, u) -> dx/dt, in symbols that CasADi can differentiate. An estimator is frozen first.

    As in `frozen(x, u)`, u is the input that acts: a dead band, a delay or a lag is not included. For u to act,
    send u + frozen.input_dead_band · sign(u).
    """
    traced = trace(frozen)
    return traced.function("rate", dxdt=traced.rate)
