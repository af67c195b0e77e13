"""A model's mean in the forms that other tools take. Both follow the model as it goes on learning."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Model
from rtmsphs._arguments import checks
from rtmsphs._errors import require
from rtmsphs._types import Array


def as_rhs(model: Model, u: ArrayLike | Callable[[float, Array], ArrayLike] | None = None) -> Callable[..., Array]:
    """The function `f(t, x)` for `scipy.integrate.solve_ivp`. u is a constant, a function `u(t, x)`, or None for 0."""
    constant = np.zeros(model.structure.inputs) if u is None or callable(u) else _input(model, u)
    return lambda t, x: _rate(model, x, _input(model, u(t, x)) if callable(u) else constant)


def as_nlsys(model: Model, name: str | None = None) -> Any:
    """A python-control `NonlinearIOSystem` whose outputs are its states."""
    n, m = model.structure.states, model.structure.inputs

    def update(t: float, x: Array, u: Array, params: object) -> Array:
        return _rate(model, x, _input(model, u))

    return require("control", "control").nlsys(update, None, inputs=m, states=n, outputs=n, name=name)


def _rate(model: Model, x: ArrayLike, u: Array) -> Array:
    n, mean = model.structure.states, model.linearize(x).mean
    return mean[1 + n : 1 + 2 * n] + mean[1 + 2 * n :].reshape(n, len(u)) @ u


def _input(model: Model, u: ArrayLike) -> Array:
    values = checks.numbers("u", u).ravel()
    if values.size != model.structure.inputs:
        raise ValueError(f"u has {values.size} value(s). Give one for each of {model.structure.inputs} input(s).")
    return values
