"""What the data say of the model, apart from any prior.

Evidence is a Gaussian likelihood over z's head, held as pseudo-measurements. It can be taken out of a posterior,
tempered, moved into another basis and joined with another prior, none of which needs the samples again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, svd

from rtmsphs._kernels.basis import ZOOM, Basis
from rtmsphs._types import Array

from .prior import features_at

_RIDGE = 1e-9  # Of a table's size: far above its rounding, and far below the finest noise that is ever assumed.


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
    triangle = _reflections(stacked)[0]
    inverse = _inverse(np.triu(triangle[:size, :size]))
    shift = (inverse @ triangle[:size, size])[::-1]
    fit = evidence.constant - 0.5 * triangle[size, size] ** 2 - np.log(np.abs(np.diagonal(triangle)[:size])).sum()
    return Posterior(mean + deviation * shift, inverse.T[::-1, ::-1] * deviation, float(fit))


def quotient(after: Posterior, before: Posterior) -> Evidence:
    """The evidence that turns `before` into `after`, whose `log_marginal` is that of those data alone."""
    whiten = _inverse(before.factor).T
    try:
        axes, shrink, _ = svd(whiten @ after.factor.T, check_finite=False)
    except (np.linalg.LinAlgError, ValueError):  # Divide and conquer is three times as fast, but may not converge.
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
        features, slopes = features_at(basis, support), slice(1, 1 + basis.learned)
        (rows, *other_rows), count = np.split(evidence.rows[:, : self._count], basis.spans[1:-1], axis=1), len(support)
        energy, *others = np.split(features, basis.spans[1:-1], axis=2)
        units = 1.0 / basis.shape[: basis.learned, ZOOM, None]
        reader = _reader(rows, (energy[:, slopes] * units).reshape(count * basis.learned, rows.shape[1]))
        # The energy's reader takes every row of the features, so that `into` need not copy some out.
        padded = np.zeros((len(rows), *features.shape[:2]))
        padded[:, :, slopes] = reader.reshape(len(rows), count, basis.learned) * units.T
        self._readers = [padded.reshape(len(rows), count * features.shape[1])]
        self._readers += [_reader(rows, table[:, 0]) for rows, table in zip(other_rows, others, strict=True)]

    def into(self, basis: Basis) -> Evidence:
        """The evidence in another basis."""
        features, spans = features_at(basis, self._support), basis.spans
        tables = [features.reshape(self._readers[0].shape[1], spans[-1]), *[features[:, 0]] * (len(spans) - 2)]
        parts = [r @ t[:, a:b] for r, t, a, b in zip(self._readers, tables, spans, spans[1:], strict=False)]
        rows = np.hstack([*parts, self.evidence.rows[:, self._count :]])
        return Evidence(rows, self.evidence.targets, self.evidence.constant)


def _reader(rows: Array, table: Array) -> Array:
    """rows · table⁺. The ridge λ in table⁺ = (TᵀT + λ²)⁻¹Tᵀ drops what the table holds only to rounding."""
    count, size = table.shape
    if not rows.size:
        return np.zeros((len(rows), count))
    stacked, result = np.zeros((count + size, size), order="F"), np.zeros((count + size, len(rows)), order="F")
    stacked[:count], stacked[count + np.arange(size), np.arange(size)] = table, _RIDGE * np.linalg.norm(table) + 1e-150
    # With [T; λ] = Q R, the pseudo-inverse is R⁻¹ times the leading columns of Qᵀ.
    reflections, blocks = _reflections(stacked)
    result[:size] = lapack.dtrtrs(reflections[:size], rows.T, trans=1)[0]
    return lapack.dgemqrt(reflections, blocks, result, overwrite_c=True)[0][:count].T


def _reflections(matrix: Array) -> tuple[Array, Array]:
    """LAPACK's blocked QR of a tall, Fortran-ordered matrix, in place. R is the upper triangle of the first result."""
    return lapack.dgeqrt(min(matrix.shape[1], 32), matrix, overwrite_a=True)[:2]


def _inverse(triangle: Array) -> Array:
    """The inverse of an upper-triangular matrix."""
    if not triangle.size:
        return triangle
    inverse, failed = lapack.dtrtri(triangle)
    if failed:
        raise np.linalg.LinAlgError("singular matrix")
    return inverse
