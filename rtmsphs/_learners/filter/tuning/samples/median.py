"""A running median, which takes spikes out of a signal."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtmsphs._types import Array


def running_median(x: Array, size: int, ends: Literal["edge", "reflect"]) -> Array:
    """Over windows of an odd size, with the ends continued as by `np.pad`.

    scipy's `median_filter` writes past its arrays in 1.15, and later ones are still wrong on very short signals.
    """
    if not len(x):
        return x.copy()
    return np.sort(sliding_window_view(np.pad(x, size // 2, ends), size))[:, size // 2]
