"""The weights nearest to a posterior that real bodies and joints could have.

It is a least-squares problem under linear matrix inequalities (Wensing, Kim and Slotine, 2018), solved by Newton's
method along the central path of a log-determinant barrier.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.urdf import inertia
from rtmsphs._types import Array, Indices

from .prior import nominal

_PSEUDO = np.array([inertia.pseudo(unit) for unit in np.eye(inertia.COUNT)])
_FIRST_BARRIER, _LAST_BARRIER = 1e4, 0.1  # In χ². The last keeps each body well inside what is possible.
_MOST_STEPS = 50


def nearest(kind: Arm, mean: Array, root: Array, forms: Sequence[str]) -> Array:
    """The arm's weights, for which only the joints' own terms of these forms are not zero, and none is negative.

    `mean` and the upper-triangular `root` of the covariance are those of the weights before the payload's.
    """
    links = inertia.COUNT * kind.dof
    terms = np.concatenate([np.arange(len(mean))[kind.each(form)] for form in forms])
    free, whitening = np.append(np.arange(links), terms), solve_triangular(root, np.eye(len(mean)), trans="T")
    rows, targets = whitening[:, free], whitening @ mean
    start = _start(kind, mean, root, terms)
    weights, barrier = start, _FIRST_BARRIER
    while barrier >= _LAST_BARRIER:
        for _ in range(_MOST_STEPS):
            # The barrier is the log-determinant divergence from the start, so it pulls nothing to infinity.
            slope, curvature = _barrier(weights, links)
            slope = slope - _barrier(start, links)[0]
            system = np.vstack([rows / np.sqrt(barrier), curvature])
            wanted = np.append((targets - rows @ weights) / np.sqrt(barrier), -np.linalg.solve(curvature.T, slope))
            sizes = np.linalg.norm(system, axis=0)
            step = np.linalg.lstsq(system / sizes, wanted, rcond=None)[0] / sizes
            # A step of length under 1 in the barrier's metric stays inside.
            length = float(np.linalg.norm(curvature @ step))
            weights = weights + step / (1 + length)
            if length < 0.01:
                break
        barrier /= 10
    result = np.zeros(len(mean))
    result[free] = weights
    return result


def _start(kind: Arm, mean: Array, root: Array, terms: Indices) -> Array:
    """Weights that are possible, and of a likely size."""
    links, lengths, _ = nominal(kind)
    for j, link in enumerate(links):
        mass = max(mean[kind.body(j)][0], 0.1 * np.linalg.norm(root[:, kind.body(j).start]))
        values, axes = np.linalg.eigh(inertia.pseudo(link) / link[0])
        links[j] = mass * inertia.from_pseudo(axes * np.maximum(values, 1e-3 * lengths[j] ** 2) @ axes.T)
    return np.append(links, np.maximum(mean[terms], 0.1 * np.linalg.norm(root[:, terms], axis=0)))


def _barrier(weights: Array, links: int) -> tuple[Array, Array]:
    """The slope of -Σ log det of the pseudo-inertias - Σ log of the other weights, and a root of its Hessian."""
    slope, root = np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
    slope[links:], root[links:, links:] = -1 / weights[links:], np.diag(1 / weights[links:])
    for start in range(0, links, inertia.COUNT):
        part = slice(start, start + inertia.COUNT)
        half = np.linalg.inv(np.linalg.cholesky(inertia.pseudo(weights[part])))
        scaled = half @ _PSEUDO @ half.T
        slope[part], root[part, part] = -np.einsum("kii->k", scaled), np.linalg.qr(scaled.reshape(-1, 16).T, mode="r")
    return slope, root
