"""A retune: the posterior of the whole memory, at the noise and the prior widths that are most probable.

The widths follow MacKay's (1992) fixed point. A joint's error has a white part, which averages out, and a systematic
part, which is the same in cells that lie close. Those cells share its weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr
from scipy.linalg.lapack import dtrtri

from .._kernels.arm import EXTRA, HOP, STILL
from .._kinds.arm import COULOMB, Arm
from .._types import Array
from .memory import Memory
from .prior import Prior, prior

NEAR = 0.7  # Radians within which a model's errors are alike
FIRST_NOISE = 0.03  # Of a joint's largest torque
TAILS = 6.0  # The degrees of freedom of the errors' Student-t distribution
ROUNDS, STEPS = 3, 4
SYSTEMATIC = 0.25, 0.95  # The least and the most of the error that is taken not to average out


@dataclass(frozen=True)
class Noise:
    """Each joint's error in a full window: its `variance`, of which the share `systematic` does not average out."""

    variance: Array
    systematic: Array

    def of(self, cells: Memory, friction: Array, crowd: Array | float) -> Array:
        """The variances (N, d) with which these cells count, if each shares its systematic error with a `crowd`."""
        windows = cells.seconds[:, None] / HOP
        shared = self.variance * self.systematic + (friction * cells.rows[..., STILL]) ** 2 / 3
        return self.variance * (1 - self.systematic) / windows + shared * crowd / np.minimum(windows, 1.0)


@dataclass(frozen=True)
class Fit:
    """`root` is upper triangular, and `payload` the same of a payload's prior. `crowd` is the usual one of a cell."""

    memory: Memory
    mean: Array
    root: Array
    payload: Array
    noise: Noise
    crowd: float
    torques: Array


def fit(kind: Arm, cells: Memory, white: Array) -> Fit:
    """`white` is the variance that each torque sensor's noise gives a full window. With no cells, this is the prior."""
    memory = cells.merged(kind)
    belief = prior(kind, memory)
    first = (FIRST_NOISE * belief.torques) ** 2
    noise, widths = Noise(first, np.full(kind.dof, 0.5)), np.ones(len(belief.firmness))
    Y, targets = memory.rows[..., :-EXTRA] @ belief.basis, memory.residuals(belief.mean)
    nearness = np.exp(-0.5 * (memory.distances(kind) / NEAR) ** 2) * np.minimum(memory.seconds / HOP, 1.0)
    np.fill_diagonal(nearness, 1.0)
    crowd, mean, robust = nearness.sum(axis=1, keepdims=True), belief.mean, np.ones(targets.shape)
    for left in range(ROUNDS, -1, -1):
        friction = mean[kind.each(COULOMB)]
        single, counted = noise.of(memory, friction, 1.0), noise.of(memory, friction, crowd)
        scales = np.sqrt(robust / counted)
        scaled = (Y * scales[..., None]).reshape(-1, Y.shape[-1])
        shift, factor, widths = _regress(belief, scaled.T @ scaled, scaled.T @ (targets * scales).ravel(), widths)
        mean = belief.mean + belief.basis @ shift
        if left:
            leverage = np.sum((scaled @ factor) ** 2, axis=1).reshape(targets.shape)
            # A residual keeps the share `free` of its error's variance.
            free, squares = np.clip(1 - leverage * counted / single, 0.02, 1.0), memory.residuals(mean) ** 2 / single
            robust, counts = (TAILS + 1) / (TAILS + squares / free), np.minimum(memory.seconds / HOP, 1.0) / crowd[:, 0]
            variance = (noise.variance * (counts @ (robust * squares)) + 0.1 * np.minimum(first, noise.variance)) / (
                counts @ free + 0.1
            )
            noise = Noise(variance, np.clip(1 - white / variance, *SYSTEMATIC))
    root = qr((belief.basis @ factor).T, mode="r", check_finite=False)[0][: kind.size]
    payload = qr(belief.basis[kind.payload].T, mode="r")[0][: kind.payload.stop - kind.payload.start]
    return Fit(memory, mean, root, payload, noise, float(np.median(crowd)) if len(crowd) else 1.0, belief.torques)


def _regress(belief: Prior, gram: Array, pull: Array, widths: Array) -> tuple[Array, Array, Array]:
    """The mean of ξ, the columns of a root of its covariance, and the groups' deviations a few steps better."""
    groups, firmness = belief.groups, np.minimum(belief.firmness, 1e9)
    for left in range(STEPS, -1, -1):
        sizes = widths[groups]
        upper = np.triu(cho_factor(gram * np.outer(sizes, sizes) + np.eye(len(gram)), check_finite=False)[0])
        shift, inverse = sizes * cho_solve((upper, False), sizes * pull, check_finite=False), dtrtri(upper)[0]
        if left:
            determined = np.bincount(groups, 1 - np.sum(inverse**2, axis=1))
            widths = np.sqrt(
                (np.bincount(groups, shift**2) + firmness * np.minimum(firmness, 1.0)) / (determined + firmness)
            )
    return shift, sizes[:, None] * inverse, widths
