"""Compiling or loading every kernel before the first sample, so that no loop ever waits for one."""

from functools import cache

import numpy as np

from .._kernels.advance import is_outside, publish
from .._kernels.bounds import keep_in_bounds
from .._kernels.notice import announcing
from .._kernels.planes import fit_planes, load_tangents, surround
from .._structure import Structure
from .setup import Setup
from .tuning import blank


@cache
def load_kernels() -> None:
    """Call each kernel once. Their argument types are the same for every structure."""
    with announcing("rtmsphs: compiling its kernels, about a minute. Later runs load them in seconds."):
        setup = Setup(Structure([[0.0]]), "held", None, None, None, "inline", None, 0.0)
        model, nothing = blank(setup, np.zeros(0)), np.zeros(0)
        model.resume(np.zeros((1, setup.width)), 0)
        model.ask(np.zeros((1, 1)), 0, 1)
        publish(model.arrays)
        keep_in_bounds(model.arrays)
        is_outside(model.arrays)
        point, scale = model.tangent_point(np.zeros(1))
        surround(point, scale, np.zeros((0, 1)))
        fit_planes(np.zeros((2, 1)), np.zeros((2, 0)), point)
        load_tangents(setup.program.flow, 0, 0, nothing, nothing, 0.0)
