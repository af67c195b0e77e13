"""Checking the planner's own arguments."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._plants.structure import generic_state
from rtmsphs._types import Array

from .function import Function
from .terms import Cost, user_terms


def horizon_of(horizon: float | None) -> float | None:
    if horizon is not None and (
        isinstance(horizon, bool) or not isinstance(horizon, Real) or not 0 < horizon < math.inf
    ):
        raise ValueError(f"horizon = {horizon!r} is not usable. Give a positive time, or None for the default.")
    return None if horizon is None else float(horizon)


def weights_of(weights: ArrayLike | None, n: int, m: int) -> Array | None:
    if weights is None:
        return None
    advice = (
        f"weights = {weights!r} is not usable. Give {n} numbers of 0 or more for the states, not all 0, and optionally "
        f"{m} positive one(s) after them for the inputs."
    )
    try:
        values = np.atleast_1d(checks.numbers("weights", weights)).copy()
    except ValueError as error:
        raise ValueError(advice) from error
    usable = values.shape in ((n,), (n + m,)) and np.isfinite(values).all()
    if not (usable and (values >= 0).all() and values[:n].any() and values[n:].all()):
        raise ValueError(advice)
    return values


def cost_of(cost: Cost | None, n: int, u: Array) -> Function | None:
    """The user's residuals, which are tried at some state, the input u and the time 0."""
    if cost is None:
        return None
    advice = f"Give a function of (x, u, t) that returns a list of residuals. x has {n} entries, and u has {len(u)}."
    try:
        with np.errstate(all="ignore"):
            terms = user_terms(cost, generic_state(n), u, 0.0)
    except Exception as error:
        raise ValueError(f"cost = {cost!r} is not usable: calling it gave {error!r}. {advice}") from error
    if not terms.count:
        raise ValueError(f"cost = {cost!r} is not usable: it returns nothing. {advice}")
    return terms
