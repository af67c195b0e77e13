"""The prior variance of each group of weights, by MacKay's (1992) fixed point of the marginal likelihood.

The weights of a group have the prior N(0, σ²). Let ŵ be their posterior means, and γ the number of them that the data
determine. The marginal likelihood is stationary at σ² = Σ ŵ² / γ, and a hyperprior adds its own observations:

    σ² ← (Σ ŵ² + squares) / (γ + weights).

An arm and a learned inertia take turns on this update and on their posteriors. H's widths trade against its
length-scales, and are found with those by L-BFGS, which does better on the benchmarks `accuracy` and `faults`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.lapack import dtrtri

from rtmsphs._types import Array, Indices


class Hyperprior(NamedTuple):
    """For each group, as if so many more `weights` had been seen, whose squares add up to `squares`."""

    weights: Array
    squares: Array


def mackay(group: Indices, mean: Array, determined: Array, hyperprior: Hyperprior) -> Array:
    """Each group's next variance. `determined` is the share of its prior variance that each weight has lost."""
    size = len(hyperprior.weights)
    squares = np.bincount(group, mean**2, size) + hyperprior.squares
    count = np.bincount(group, determined, size) + hyperprior.weights
    return squares / np.maximum(count, 1e-9)


class Ridge:
    """The posterior of weights ~ N(0, I) under rows A with unit noise, from their Gram matrix AᵀA."""

    def __init__(self, gram: Array) -> None:
        # Rounding may leave a large Gram matrix indefinite by more than the prior adds.
        precision = gram.copy()
        np.fill_diagonal(precision, gram.diagonal() * (1 + 1e-13) + 1.0)
        self._lower = cholesky(precision, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, pull: Array) -> Array:
        """(AᵀA + I)⁻¹ pull, which is the mean if the pull is Aᵀ times the targets."""
        return cho_solve((self._lower, True), pull, check_finite=False)

    @cached_property
    def root(self) -> Array:
        """The covariance is root rootᵀ."""
        return np.tril(dtrtri(self._lower, lower=1)[0]).T

    @property
    def determined(self) -> Array:
        """The share of its prior variance that each weight has lost."""
        return 1.0 - np.sum(self.root**2, axis=1)
