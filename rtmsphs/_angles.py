"""Angles, which are the same after a full turn."""

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array


def wrap(angles: ArrayLike) -> Array:
    """The same angles, in radians, between -π and π."""
    return (np.asarray(angles, dtype=float) + np.pi) % (2 * np.pi) - np.pi


def short_way(difference: Array, periodic: Array) -> Array:
    """A difference of states, less whole turns wherever `periodic` is 1."""
    return difference - periodic * (2 * np.pi) * np.rint(difference / (2 * np.pi))
