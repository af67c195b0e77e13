"""Compiling or loading every kernel before the first sample, so that no loop ever waits for one."""

from functools import cache

import numpy as np

from .._filter.setup import Setup
from .._kernels.advance import is_outside, publish
from .._kernels.bounds import keep_in_bounds
from .._kernels.notice import announcing
from .._kernels.planes import place
from .._structure import Structure
from .._tuning.retune import blank


@cache
def load_kernels() -> None:
    """Call each kernel once. Their argument types are the same for every structure."""
    message = "rtmsphs: compiling its kernels, about half a minute. Later runs load them from a cache."
    with announcing(message, "rtmsphs._kernels"):
        setup = Setup(Structure([[0.0]]), "held", None, None, None, "inline", None, 0.0)
        model = blank(setup, np.zeros(0))
        model.resume(np.zeros((1, setup.width)), 0)
        model.ask(np.zeros((1, 1)), 0, 1)
        publish(model.arrays)
        keep_in_bounds(model.arrays)
        is_outside(model.arrays)


@cache
def load_plane_kernels() -> None:
    """The same for the kernels that only functions which cannot be traced need."""
    vector, matrix = np.zeros(0), np.zeros((1, 0))
    with announcing("rtmsphs: compiling its kernels for functions that cannot be traced."):
        place(vector, vector, matrix, np.zeros(0, dtype=np.int64), vector, vector)
