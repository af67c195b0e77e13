"""How far to believe a model that is still learning."""

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._types import Array, Indices

from .._local import parts

_ROOM = 0.05  # Of a box's width, to each side, so that the slopes at a goal on its edge are the model's own.


def trust(model: Model, x: Array, points: Array, limits: Array, reach: Array) -> float:
    """Near 1 if the drift at the points is known to a small share of what the inputs do at x, and near 0 if not."""
    if not (doubt := np.mean(model.drift(points).std ** 2, axis=0) @ reach**-2):
        return 1.0
    power = (parts(model.linearize(x))[2] ** 2 @ ((limits[1] - limits[0]) / 2) ** 2) @ reach**-2
    return float(np.nan_to_num(power / (power + doubt)))


def known_box(lengths: Indices, frozen: Frozen, x: Array, goals: Array, trusted: float) -> Array | None:
    """The lengths at which to read a mechanism's model: those that it has seen, and the goals' once it is trusted.

    A young model's powers of a length explode just beyond its data, and plans would chase those forces. That nothing
    changes from the data's edge on is a far better guess: it halves the time in which a cart-pole is learned.
    """
    if not len(lengths) or (region := frozen.region) is None:
        return None
    points = np.vstack([*region, x, *([goals] if trusted > 0.5 else [])])[:, lengths]
    low, high, box = points.min(axis=0), points.max(axis=0), np.repeat([[-np.inf], [np.inf]], len(x), axis=1)
    box[:, lengths] = low - _ROOM * (high - low), high + _ROOM * (high - low)
    return box
