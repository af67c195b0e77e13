"""The motion that teaches the most: a cubic B-spline, chosen point by point for Bayesian D-optimality.

A B-spline stays within the hull of its control points, and its speed within that of their differences. So limits on
those hold along the whole motion.
"""

import numpy as np

from rtmsphs._kernels.arm import EXTRA, absorb
from rtmsphs._types import Array

from .weights import Weights

SPACING = 0.5  # Seconds from one control point to the next
_CANDIDATES, _LOOKS = 24, 3  # For each point, and states in each segment at which one is judged
_EFFORT = 0.7  # The share of a joint's effort limit that the motion may need, which leaves the rest to feedback
# A segment's polynomial, from its constant up, in its four control points
SEGMENT = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def control_points(model: Weights, noise: Array, x: Array, box: Array, speeds: Array, count: int, h: float) -> Array:
    """Those of `count` segments, h long, from the state x to rest at its pose. `noise` is a row's variance."""
    d, rng, root, size = len(speeds), np.random.default_rng(0), model.root.copy(), len(model.mean)
    home, leap, efforts = x[:d], speeds * h, _EFFORT * model.kind.tree.limits("effort")
    points = list(np.clip(home + np.outer([-1, 0, 1], np.clip(x[d:] * h, -leap, leap)), *box))
    for left in range(count - 3, 0, -1):
        # Each candidate is two points, of which the first is kept.
        paths = np.tile(points[-3:], (_CANDIDATES, 1, 1))
        for way in left * leap, (left - 1) * leap:
            step = leap * np.clip(rng.normal(0.0, 1.5, (_CANDIDATES, d)), -1.0, 1.0)
            ahead = np.clip(_reflected(paths[:, -1] + step, box), home - way, home + way)
            paths = np.concatenate([paths, ahead[:, None]], axis=1)
        motions = np.concatenate([_looks(paths[:, :4], h), _looks(paths[:, 1:], h)], axis=1)
        rows = model.tapes.torques(motions.reshape(-1, 3 * d)).reshape(_CANDIDATES, -1, d, size)
        excess = np.maximum(np.abs(rows @ model.mean) / efforts - 1, 0.0).sum(axis=(1, 2))
        rows = (rows / np.sqrt(noise)[:, None]).reshape(_CANDIDATES, -1, size)
        roots = rows @ root.T
        gains = np.linalg.slogdet(np.eye(rows.shape[1]) + roots @ roots.swapaxes(1, 2))[1]
        best = np.lexsort((-gains, excess))[0]
        taken = np.pad(rows[best, : _LOOKS * d], ((0, 0), (0, EXTRA)))
        absorb(np.zeros(size), root, taken, np.ones(len(taken)), np.zeros((1, size)))
        points.append(paths[best, 3])
    return np.array([*points, home, home, home])


def _reflected(points: Array, box: Array) -> Array:
    """Back into the box. Clipping would leave a joint at rest on its limit, where dry friction hides its torques."""
    return np.clip(2 * np.clip(points, *box) - points, *box)


def _looks(points: Array, h: float) -> Array:
    """Rows of [q, v, a] along the segments with these control points (N, 4, d)."""
    s, powers = ((np.arange(_LOOKS) + 0.5) / _LOOKS)[:, None], np.arange(4)
    bases = s**powers, powers * s ** (powers - 1) / h, powers * (powers - 1) * s ** (powers - 2) / h**2
    return np.concatenate([basis @ SEGMENT @ points for basis in bases], axis=2)
