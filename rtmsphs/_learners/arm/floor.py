"""Keeps an early model's inertia and a learned actuation positive, by estimate projection (Simon, 2010).

A few windows can leave M almost singular although they hardly tell its size, and a controller would then ask for
violent torques. So along each principal direction, M is kept above its own standard deviation or the prior's mean,
whichever is less. That leaves the prior as it is, and a model that is well known too.
"""

import numpy as np
from scipy.optimize import nnls

from rtmsphs._types import Array

_NEAR_ENOUGH = 0.5  # The share of its floor from which a direction is left alone


def lift_inertia(slopes: Array, mean: Array, root: Array, prior_mean: Array) -> None:
    """Move `mean` as little as the covariance rootᵀ root allows, so that M = slopes @ mean keeps its floor."""
    for _ in range(2 * len(slopes)):
        directions = np.linalg.eigh(slopes @ mean)[1]
        rows = np.sum(np.tensordot(directions, slopes, (0, 0)) * directions.T[..., None], axis=1)
        roots = rows @ root.T
        deviations = np.linalg.norm(roots, axis=1)
        floors = np.minimum(deviations, rows @ prior_mean)
        low = np.flatnonzero(rows @ mean < _NEAR_ENOUGH * floors)
        if not len(low):
            return
        k = low[0]
        mean += roots[k] @ root * ((floors[k] - rows[k] @ mean) / deviations[k] ** 2)


def lift_actuation(first: int, mean: Array, root: Array) -> None:
    """The same, so that no weight from `first` on is negative. A delay under 0 would else make room for a long lag."""
    if mean[first:].min() < 0:
        columns = root[:, first:]
        # The dual problem: min ½ λᵀ P λ + λᵀ m over λ ≥ 0, where m and P = UᵀU are those weights' moments.
        upper = np.linalg.qr(columns)[1]
        mean += root.T @ (columns @ nnls(upper, -np.linalg.solve(upper.T, mean[first:]))[0])
