"""Choosing the few terms that a learned function is made of, or finding that it has none.

The function's readings at some states are Gaussian, with mean y and covariance S = root rootᵀ. Terms with the readings
T and coefficients c leave the misfit

    χ² = (y - T c)ᵀ (S + tolerance²)⁻¹ (y - T c),

and the formula is the set with the least χ² + the terms' costs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from rtmsphs._types import Array

EVIDENCE = 12.0  # The χ² that a term must remove: 3.5 deviations, which chance gives one term in 2,000.
_TOLERANCE = 0.0005  # A misfit of this share of the function counts as one deviation, since its basis is not exact.
# Beside a remainder that is real, a term must be this many times its size. Several terms must stand up to twice as
# high, since each takes up more of the remainder, as those of a truncated series do.
_DOMINANCE = 20.0
_MOST_TERMS = 30  # Three for each spring of the longest chain. Any more would be a series, and slow to search.


class Fit(NamedTuple):
    """The chosen columns with their coefficients. Unless `complete`, a curve that the data vouch for remains."""

    chosen: list[int]
    values: Array
    stds: Array
    complete: bool


def select(mean: Array, root: Array, table: Array, costs: Array, forced: int = 0) -> Fit:
    """The formula for readings whose typical size is 1 in norm. The first `forced` columns are always in it."""
    axes, widths, _ = svd(root / _TOLERANCE, full_matrices=False, lapack_driver="gesvd")
    shrink = 1.0 - 1.0 / np.hypot(1.0, widths)

    def whitened(columns: Array) -> Array:
        return (columns - axes @ (shrink[:, None] * (axes.T @ columns))) / _TOLERANCE

    target, columns = whitened(mean[:, None])[:, 0], whitened(table)
    chosen = _Search(target, columns, EVIDENCE * costs, forced).best()
    reader = _inverse(columns[:, chosen])
    values = reader @ target
    # With the true terms, χ² has at most this mean. Twice that, and two terms' worth, is beyond chance.
    freedom = np.sum(widths**2 / (1.0 + widths**2))
    if np.sum((target - columns[:, chosen] @ values) ** 2) <= 2.0 * (freedom + EVIDENCE):
        return Fit(chosen, values, np.linalg.norm(reader @ whitened(root), axis=1), True)
    return _dominant(mean, root, table, chosen, forced)


def _dominant(mean: Array, root: Array, table: Array, chosen: list[int], forced: int) -> Fit:
    """Those of the chosen terms that tower over what they leave. Their error bars allow for the remainder."""
    while True:
        reader = _inverse(table[:, chosen])
        values = reader @ mean
        # How far a remainder of that size could move each coefficient. One on another axis does not count.
        biases = np.abs(reader) @ np.abs(mean - table[:, chosen] @ values)
        standing = (np.abs(values) / biases)[forced:]
        if not len(standing) or standing.min() >= _DOMINANCE * min(np.sqrt(len(standing)), 2.0):
            return Fit(chosen, values, np.hypot(biases, np.linalg.norm(reader @ root, axis=1)), False)
        chosen = [k for k in chosen if k != chosen[forced + int(standing.argmin())]]


def _inverse(columns: Array) -> Array:
    """The least-squares inverse, whatever the columns' units."""
    sizes = np.linalg.norm(columns, axis=0)
    return np.linalg.pinv(columns / sizes) / sizes[:, None] if columns.size else columns.T


class _Search:
    """A descent over sets of columns, by adding, dropping or exchanging one at a time."""

    _DEPENDENT = 1e-9  # A column with less than this share of its square outside a set adds only rounding to it.

    def __init__(self, target: Array, columns: Array, costs: Array, forced: int) -> None:
        sizes = np.linalg.norm(columns, axis=0)
        units = columns / np.where(sizes > 0, sizes, np.inf)
        self._gram, self._overlap, self._costs, self._forced = units.T @ units, units.T @ target, costs, forced

    def best(self) -> list[int]:
        """The better end of two descents: from no terms, and from too many, for terms that only help jointly."""
        fewest = many = list(range(self._forced))
        while (gains := self._assess(many)[1]).max() > 1.0:
            many = [*many, int(np.argmax(gains / self._costs))]
        return sorted(min(self._descend(fewest), self._descend(many))[1])

    def _descend(self, chosen: list[int]) -> tuple[float, list[int]]:
        score = self._assess(chosen)[0]
        while True:
            options = []
            for base in [chosen, *([k for k in chosen if k != out] for out in chosen if out >= self._forced)]:
                own, gains = self._assess(base)
                k = int(np.argmax(np.where(gains > 0, gains - self._costs, -np.inf)))
                options += [(own, base), (own - gains[k] + self._costs[k], [*base, k])]
            if not min(options)[0] < score - 1e-3:
                return score, chosen
            score, chosen = min(options)

    def _assess(self, chosen: list[int]) -> tuple[float, Array]:
        """The set's χ² and costs, up to a constant, and the χ² that each other column would remove."""
        links = self._gram[chosen]
        solved = np.linalg.solve(links[:, chosen], links)
        left, outside = self._overlap - self._overlap[chosen] @ solved, self._gram.diagonal() - (links * solved).sum(0)
        explained = self._overlap[chosen] @ np.linalg.solve(links[:, chosen], self._overlap[chosen])
        outside[chosen if len(chosen) < _MOST_TERMS else slice(None)] = 0.0
        gains = left**2 / np.where(outside > self._DEPENDENT, outside, np.inf)
        return float(self._costs[chosen].sum() - explained), gains
