"""The model's uncertainty along a plan."""

from typing import NamedTuple

import numpy as np

from rtmsphs import Model
from rtmsphs._types import Array, Indices

from .._local import parts
from .thresholds import REVIEW


class Uncertainty(NamedTuple):
    """The model's uncertainty at the start of each step of a plan.

    `shares` are near 0 where dx/dt is known to a small share of what the inputs can do, and near 1 where it is not.
    """

    rate_cov: Array  # (N, n, n): that of dx/dt under the plan's inputs
    shares: Array  # (N,)


def uncertainty(model: Model, X: Array, U: Array, authority: Array, reach: Array) -> Uncertainty:
    """Along the states X under the inputs U. The uncertainty of G is taken at the first state."""
    (count, m), n = U.shape, X.shape[1]
    local, (sampled, nearest) = model.linearize(X[0]), sparse(count)
    gain_cov = local.cov[1 + 2 * n :, 1 + 2 * n :].reshape(n, m, n, m)
    drift_cov = model.drift(X[sampled]).cov[nearest]
    variances = (np.einsum("kii->ki", drift_cov) + np.einsum("iaia,a->i", gain_cov, authority**2)) @ reach**-2
    power = (parts(local)[2] ** 2 @ authority**2) @ reach**-2
    shares = np.where(variances == 0, 0.0, np.nan_to_num(variances / (variances + power), nan=1.0))
    return Uncertainty(drift_cov + np.einsum("iajb,ka,kb->kij", gain_cov, U, U), shares)


def sparse(count: int) -> tuple[Indices, Indices]:
    """At which of so many knots to read a covariance, and which of those is nearest to each."""
    stride = max(round(count / REVIEW.readings), 1)
    nearest = (np.arange(count) + stride // 2) // stride
    return np.minimum(np.arange(nearest[-1] + 1) * stride, count - 1), nearest
