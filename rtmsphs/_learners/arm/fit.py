"""A retune: the posterior of the whole memory, at the noise and the prior widths that are most probable.

The widths follow MacKay's (1992) fixed point. A joint's error has a white part, which averages out, and a systematic
part, which is the same in cells that lie close. Those cells share its weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from rtmsphs._kernels.arm import EXTRA, HOP, STILL
from rtmsphs._plants.kinds.arm import COULOMB, Arm
from rtmsphs._types import Array

from ..variances import Hyperprior, Ridge, mackay
from .memory import Memory
from .prior import Prior, prior

FIRST_NOISE = 0.03  # Of a joint's largest torque
_NEAR = 0.7  # Radians within which a model's errors are alike
_TAILS = 6.0  # The degrees of freedom of the errors' Student-t distribution
_STEPS = 3  # Updates of the prior's widths for each one of the noise
# In each round, whether close cells share their weight. A fit that shares it from the start stays near the prior, and
# takes what it then misses for noise.
_SHARING = False, False, True, True, True
_SYSTEMATIC = 0.25, 0.95  # The least and the most of the error that is taken not to average out
_GUESS = 0.1  # Cells for which the last estimate of the noise counts


class Sensors(NamedTuple):
    """The variance of each joint's row in a full window, from the white noise of its torque and of the encoders."""

    torques: Array
    encoders: Array


@dataclass(frozen=True)
class Noise:
    """Each joint's error in a full window: its `variance`, of which the share `systematic` does not average out."""

    variance: Array
    systematic: Array
    encoders: Array

    def of(self, cells: Memory, friction: Array, redundancy: Array | float) -> Array:
        """The variances (N, d) with which these cells count, if `redundancy` cells share a systematic error."""
        windows = cells.seconds[:, None] / HOP
        white = self.variance * (1 - self.systematic) / windows
        shared = self.variance * self.systematic + (friction * cells.rows[..., STILL]) ** 2 / 3
        # In a window of length T, the acceleration's variance from the encoders goes with T⁻⁵.
        short = self.encoders * (np.clip(windows, 0.1, 1.0) ** -5 - 1)
        return white + short + shared * redundancy / np.minimum(windows, 1.0)


@dataclass(frozen=True)
class Fit:
    """`root` is upper triangular, and `payload` the same of a payload's prior. `redundancy` is the cells' median."""

    memory: Memory
    mean: Array
    root: Array
    payload: Array
    noise: Noise
    redundancy: float
    torques: Array


def fit(kind: Arm, cells: Memory, sensors: Sensors) -> Fit:
    """With no cells, this is the prior."""
    memory = cells.merged(kind)
    belief = prior(kind, memory)
    first = (FIRST_NOISE * belief.torques) ** 2
    noise, widths = Noise(first, np.full(kind.dof, 0.5), sensors.encoders), np.ones(len(belief.firmness))
    Y, targets = memory.rows[..., :-EXTRA] @ belief.basis, memory.residuals(belief.mean)
    fullness = np.minimum(memory.seconds / HOP, 1.0)
    nearness = np.exp(-0.5 * (memory.distances(kind) / _NEAR) ** 2) * fullness
    np.fill_diagonal(nearness, 1.0)
    redundancy = nearness.sum(axis=1, keepdims=True)
    mean, robust, counts = belief.mean, np.ones(targets.shape), fullness / redundancy[:, 0]
    for done, shares in enumerate(_SHARING, start=1):
        friction = mean[kind.each(COULOMB)]
        single = noise.of(memory, friction, 1.0)
        counted = noise.of(memory, friction, redundancy) if shares else single
        scales = np.sqrt(robust / counted)
        scaled = (Y * scales[..., None]).reshape(-1, Y.shape[-1])
        shift, factor, widths = _regress(belief, scaled.T @ scaled, scaled.T @ (targets * scales).ravel(), widths)
        mean = belief.mean + belief.basis @ shift
        if done < len(_SHARING):
            leverage = np.sum((scaled @ factor) ** 2, axis=1).reshape(targets.shape)
            free = np.clip(1 - leverage * counted / single, 0.02, 1.0)  # What a residual keeps of its error's variance
            squares = memory.residuals(mean) ** 2 / single
            robust = (_TAILS + 1) / (_TAILS + squares / free)
            total = noise.variance * (counts @ (robust * squares)) + _GUESS * np.minimum(first, noise.variance)
            variance = total / (counts @ free + _GUESS)
            noise = Noise(variance, np.clip(1 - sensors.torques / variance, *_SYSTEMATIC), sensors.encoders)
    root = qr((belief.basis @ factor).T, mode="r", check_finite=False)[0][: kind.size]
    payload = qr(belief.basis[kind.payload].T, mode="r")[0][: kind.payload.stop - kind.payload.start]
    usual = float(np.median(redundancy)) if len(redundancy) else 1.0
    return Fit(memory, mean, root, payload, noise, usual, belief.torques)


def _regress(belief: Prior, gram: Array, pull: Array, widths: Array) -> tuple[Array, Array, Array]:
    """The mean of ξ, the columns of a root of its covariance, and the groups' deviations a few steps better."""
    firmness = np.minimum(belief.firmness, 1e9)
    # A group that counts for less than one observation also leans to a width below 1, so it can shrink away.
    hyperprior = Hyperprior(firmness, firmness * np.minimum(firmness, 1.0))
    for left in range(_STEPS, -1, -1):
        sizes = widths[belief.groups]
        ridge = Ridge(gram * np.outer(sizes, sizes))
        shift = sizes * ridge.solve(sizes * pull)
        if left:
            widths = np.sqrt(mackay(belief.groups, shift, ridge.determined, hyperprior))
    return shift, sizes[:, None] * ridge.root, widths
