"""The running cost, as residuals at each knot of a plan."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array

from .function import Function
from .thresholds import RESERVE

Cost = Callable[[Any, Any, Any], Any]


class Knot(NamedTuple):
    """The columns of a table with a row for each step of a plan. A weight multiplies a residual, not its square."""

    x: Any  # At the step's end
    u: Any
    before: Any  # The input of the step before
    t: Any  # At the step's end
    own_weight: Any  # On the user's residuals
    goal: Any
    hold: Any  # The input that holds the goal
    periodic: Any  # 1 for an angle that may reach its goal by any number of turns
    state_weights: Any
    input_weights: Any
    change_weights: Any
    reserve_weights: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, table: Any, n: int, m: int) -> "Knot":
        """Views of a table's columns, or of one row's."""
        return cls(*(table[..., columns] for columns in _columns(n, m)))


@cache
def _columns(n: int, m: int) -> tuple[slice, ...]:
    """Where each field of `Knot` lies in a row."""
    widths = n, m, m, 1, 1, n, m, n, n, m, m, m, m, m
    return tuple(slice(start, end) for start, end in pairwise(accumulate(widths, initial=0)))


def new_table(knots: int, n: int, m: int) -> Array:
    """A table of zeros."""
    return np.zeros((knots, _columns(n, m)[-1].stop))


def _planner_terms(n: int, m: int, angles: list[int], row: Any) -> list[Any]:
    knot = Knot.of(row, n, m)
    error, effort = knot.x - knot.goal, knot.u - knot.hold
    for i in angles:  # The chord, whose square is 2 - 2 cos e
        error[i] = error[i] + knot.periodic[i] * (2 * np.sin(0.5 * error[i]) - error[i])
    above, below = effort - RESERVE.free * (knot.high - knot.hold), RESERVE.free * (knot.low - knot.hold) - effort
    excess = 0.5 * (above + abs(above) - below - abs(below))
    return [
        *knot.state_weights * error,
        *knot.input_weights * effort,
        *knot.change_weights * (knot.u - knot.before),
        *knot.reserve_weights * excess,
    ]


def _flat(values: Any) -> Iterable[Any]:
    """The numbers in a number, an array, or a list of either."""
    if isinstance(values, np.ndarray):
        return values.flat
    return (
        [value for part in values for value in _flat(part)]
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
    )


def _user_terms(cost: Cost, n: int, m: int, row: Any) -> list[Any]:
    t, weight = row[n + 2 * m :][:2]
    return [weight * value for value in _flat(cost(row[:n], row[n : n + m], t))]


def planner_terms(n: int, m: int, angles: list[int]) -> Function:
    """The error from the target, the input's effort and change, and how far it eats into its reserve."""
    return Function(partial(_planner_terms, n, m, angles), new_table(1, n, m)[0], n + 2 * m)


def user_terms(cost: Cost, x: Array, u: Array, t: float) -> Function:
    """The user's residuals, which are tried at this state, input and time."""
    return Function(partial(_user_terms, cost, len(x), len(u)), user_row(x, u, t), len(x) + len(u))


def user_row(x: Array, u: Array, t: float) -> Array:
    """The columns that the user's residuals read, at a weight of 1."""
    return np.concatenate([x, u, u, [t, 1.0]])
