"""Compiling or loading every kernel before the first sample, so that no loop ever waits for one."""

from functools import cache

import numpy as np

from rtmsphs._kernels.arm import compile_kernels as compile_arm_kernels
from rtmsphs._kernels.notice import announcing
from rtmsphs._kernels.planes import place
from rtmsphs._plants.frozen.kernels import read
from rtmsphs._plants.frozen.taped import plain_field
from rtmsphs._programs.symbols import record

from .filter.tuning.retune import compile_kernels
from .threads import libraries


@cache
def load_kernels() -> None:
    """Call each kernel once. Their argument types are the same for every structure."""
    message = "rtmsphs: compiling its kernels, about half a minute. Later runs load them from a cache."
    with announcing(message, "rtmsphs._kernels"):
        compile_kernels()
        compile_arm_kernels()
    libraries()


@cache
def load_plane_kernels() -> None:
    """The same for the kernels that only functions which cannot be traced need."""
    vector, matrix = np.zeros(0), np.zeros((1, 0))
    with announcing("rtmsphs: compiling its kernels for functions that cannot be traced."):
        place(vector, vector, matrix, np.zeros(0, dtype=np.int64), vector, vector)


@cache
def load_arm_queries() -> None:
    """The same for the one that only an arm's `drift` needs."""
    with announcing("rtmsphs: compiling its kernels for arms."):
        read(plain_field(record([], []), 0, 0), np.zeros(0), np.zeros((0, 0)), 0, np.zeros((0, 0)))
