"""A motion from which an arm is learned quickly."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rtmsphs import Estimator
from rtmsphs._learners.arm.experiment import SEGMENT, SPACING
from rtmsphs._learners.arm.posterior import ArmPosterior
from rtmsphs._types import Array

from ._barriers import Bounds
from ._guard.arm import joint_box

_MARGIN = 0.05  # Of a joint's range, kept free at each end
_FASTEST = 4.0  # rad/s, for a joint whose URDF gives a higher limit or none
_SHORTEST, _LONGEST = 2.0, 3600.0


def excitation(
    estimator: Estimator, duration: float = 20.0, *, speed: float = 0.5, bounds: Bounds | None = None
) -> Callable[[ArrayLike], Array]:
    """A smooth motion of an arm that teaches what the estimator knows least, as a target: t gives [q, v].

    **It checks no collisions**, neither of the arm with itself nor with anything else. Look at it in a simulator first.

    It starts at the time and the state of the last sample, and is at rest at that pose again after `duration` seconds.
    Before any sample it starts at t = 0, with each joint as near to 0 as it may be. It keeps within the URDF's position
    limits, within the share `speed` of its velocity limits, and within the `bounds`. By the model, it needs at most 70%
    of the effort limits wherever some motion does.
    """
    posterior = estimator._posterior() if isinstance(estimator, Estimator) else None
    if not isinstance(posterior, ArmPosterior):
        raise ValueError("An excitation needs an arm's limits. Give an Estimator of Structure.from_urdf.")
    if not (isinstance(duration, Real) and _SHORTEST <= float(duration) <= _LONGEST):
        raise ValueError(f"duration = {duration!r} is not usable. Give {_SHORTEST:g} to {_LONGEST:g} seconds.")
    if not (isinstance(speed, Real) and 0 < float(speed) <= 1):
        raise ValueError(f"speed = {speed!r} is not usable. Give a share of the velocity limits, above 0 and up to 1.")
    if not isinstance(bounds, Bounds | None):
        raise ValueError(f"bounds = {bounds!r} is not usable. Give Bounds(low, high), with one entry a state.")
    kind, d = posterior.weights.kind, estimator.structure.inputs
    given = joint_box(kind, bounds._faces(2 * d) if bounds else ())
    low, high = given[:, :d]
    speeds = np.min(
        [speed * np.minimum(kind.tree.limits("speed"), _FASTEST * kind.radians), -given[0, d:], given[1, d:]], axis=0
    )
    for j in np.flatnonzero(speeds <= 0):
        raise ValueError(f"The bounds let {kind.tree.names[j]} move only one way. Widen those of its speed.")
    margin = _MARGIN * np.minimum(high - low, math.tau * kind.radians)
    box, x = np.array([low + margin, high - margin]), np.append(np.clip(0.0, low + margin, high - margin), 0 * low)
    start, _ = estimator.last_input or (0.0, None)
    if estimator.samples:
        x = estimator.state.mean * np.repeat([1.0, estimator.last_input is not None], d)
        box = np.array([np.minimum(box[0], x[:d]), np.maximum(box[1], x[:d])])
    count = round(duration / SPACING)
    return _Spline(posterior.experiment(x, box, speeds, count, duration / count), start, duration / count)


class _Spline:
    """[q, v] of a uniform cubic B-spline, at one time or many. Before and after it, the state at that end."""

    def __init__(self, points: Array, start: float, spacing: float) -> None:
        positions = SEGMENT @ sliding_window_view(points, 4, axis=0).swapaxes(1, 2)
        velocities = np.roll(positions * np.arange(4)[:, None], -1, axis=1) / spacing
        self._table, self._start, self._spacing = np.concatenate([positions, velocities], axis=2), start, spacing

    def __call__(self, t: ArrayLike) -> Array:
        if not isinstance(t, float):
            return np.reshape([self(time) for time in np.ravel(t).astype(float).tolist()], (*np.shape(t), -1))
        place = min(max((t - self._start) / self._spacing, 0.0), len(self._table))
        k = min(int(place), len(self._table) - 1)
        s = place - k
        return np.dot((1.0, s, s * s, s * s * s), self._table[k])
