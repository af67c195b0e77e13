"""What the data say of the model, apart from any prior.

Evidence is a Gaussian likelihood over z's head, held as pseudo-measurements. It can be taken out of a posterior,
tempered, moved into another basis and joined with another prior, none of which needs the samples again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular, svd

from .._kernels.basis import ZOOM, Basis
from .._types import Array
from .prior import features_at


@dataclass(frozen=True)
class Evidence:
    """log p(data | z) = constant - ½ |targets - rows z|²."""

    rows: Array
    targets: Array
    constant: float = 0.0

    @staticmethod
    def none(size: int) -> "Evidence":
        return Evidence(np.zeros((0, size)), np.zeros(0))

    def __and__(self, other: "Evidence") -> "Evidence":
        rows, targets = np.concatenate([self.rows, other.rows]), np.concatenate([self.targets, other.targets])
        return Evidence(rows, targets, self.constant + other.constant)

    def __pow__(self, weight: float) -> "Evidence":
        return Evidence(self.rows * np.sqrt(weight), self.targets * np.sqrt(weight), self.constant * weight)


class Posterior(NamedTuple):
    """The covariance is factorᵀ factor, with an upper-triangular factor."""

    mean: Array
    factor: Array
    log_marginal: float


def posterior(mean: Array, deviation: Array, evidence: Evidence) -> Posterior:
    """Join the evidence with a diagonal prior, by QR, so that no condition number is ever squared."""
    size, count = len(mean), len(evidence.targets)
    # Reversing the columns makes the inverse of the triangle the covariance factor that the filter keeps.
    stacked = np.zeros((count + size + 1, size + 1), order="F")
    stacked[:count, :size] = (evidence.rows * deviation)[:, ::-1]
    stacked[:count, size] = evidence.targets - evidence.rows @ mean
    stacked[count + np.arange(size), np.arange(size)] = 1.0
    triangle = qr(stacked, mode="r", overwrite_a=True, check_finite=False)[0]
    inverse = solve_triangular(triangle[:size, :size], np.eye(size), check_finite=False)
    shift = (inverse @ triangle[:size, size])[::-1]
    fit = evidence.constant - 0.5 * triangle[size, size] ** 2 - np.log(np.abs(np.diagonal(triangle)[:size])).sum()
    return Posterior(mean + deviation * shift, inverse.T[::-1, ::-1] * deviation, float(fit))


def quotient(after: Posterior, before: Posterior) -> Evidence:
    """The evidence that turns `before` into `after`, whose `log_marginal` is that of those data alone."""
    whiten = solve_triangular(before.factor, np.eye(len(before.mean)), check_finite=False).T
    axes, shrink, _ = svd(whiten @ after.factor.T, check_finite=False, lapack_driver="gesvd")
    informed = shrink < 1.0 - 1e-10
    directions, shrink = axes[:, informed].T @ whiten, np.maximum(shrink[informed], 1e-14)
    moved, gained = directions @ (after.mean - before.mean), np.sqrt(1.0 - shrink**2)
    rows = (gained / shrink)[:, None] * directions
    constant = after.log_marginal + 0.5 * np.sum((moved / gained) ** 2) - np.log(shrink).sum()
    return Evidence(rows, moved / (shrink * gained) + rows @ before.mean, float(constant))


class Portable:
    """Evidence restated as measurements of the learned functions at states that cover the data, to fit any basis.

    The energy is read by its slopes, since no data tell its constant, and every other function by its values.
    """

    def __init__(self, evidence: Evidence, basis: Basis, support: Array) -> None:
        self.evidence, self._support, self._count = evidence, support, len(basis.terms)
        self._units = 1.0 / basis.shape[: basis.learned, ZOOM, None]
        self.readers = []
        for table, start in zip(self.tables(basis), basis.spans, strict=False):
            if not table.size:
                self.readers.append(np.zeros((len(evidence.targets), len(table))))
                continue
            left, singular, right = svd(table, full_matrices=False, check_finite=False, lapack_driver="gesvd")
            inverse = singular / (singular**2 + (1e-9 * singular[0]) ** 2 + 1e-300)
            self.readers.append((evidence.rows[:, start : start + table.shape[1]] @ right.T * inverse) @ left.T)

    def tables(self, basis: Basis) -> list[Array]:
        """What is read of each function's features at the support."""
        energy, *others = np.split(features_at(basis, self._support), basis.spans[1:-1], axis=2)
        slopes = energy[:, 1 : 1 + basis.learned] * self._units
        return [slopes.reshape(len(slopes) * basis.learned, -1), *(features[:, 0] for features in others)]

    def given(self, tables: list[Array]) -> Evidence:
        """The evidence in the basis that has these tables."""
        rows = np.hstack([*map(np.matmul, self.readers, tables), self.evidence.rows[:, self._count :]])
        return Evidence(rows, self.evidence.targets, self.evidence.constant)

    def into(self, basis: Basis) -> Evidence:
        """The evidence in another basis."""
        return self.given(self.tables(basis))
