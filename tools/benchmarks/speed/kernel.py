"""The compiled step on its own: its share of `observe`, its allocations, and whether its inner loops vectorise."""

import re
import tracemalloc
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import rtmsphs as rt
from rtmsphs._kernels import factor
from rtmsphs._kernels.jit import OPTIONS
from rtmsphs._learners.filter.learner import FilterLearner
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import calls, kilohertz
from ..timing import beside_filterpy, filterpy_step, seconds
from .speed import structures

TURN = 200


def vector_width(kernel: Any, *arguments: object) -> int:
    """The most doubles that the kernel multiplies in one instruction, or 1 if it has no vector arithmetic."""
    # An inner function has no machine code of its own, so compile it alone with the same options.
    fresh: Any = numba.jit(**OPTIONS)(getattr(kernel, "py_func", kernel))
    fresh(*arguments)
    widths = re.findall(r"fmul [a-z ]*<(?:vscale x )?(\d+) x double>", fresh.inspect_llvm(fresh.signatures[0]))
    return max(map(int, widths), default=1)


def peak_bytes(call: Callable[..., object], *arguments: object) -> int:
    """The most memory that a call holds at once. numba allocates through Python, so its arrays count too."""
    tracemalloc.start()
    try:
        call(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(settings: Settings) -> Table:
    filterpy_step()
    learned, turns = settings.size((10_000, 25), (500, 2))
    data = kilohertz(duffing(), learned + turns * TURN)
    samples = calls(data)
    rows: list[list[Cell]] = []
    for name, (structure, _) in structures().items():
        estimator, times = rt.Estimator(structure, inputs="sampled"), []
        estimator.observe_many(*(column[:learned] for column in data))
        learner = estimator._learner
        assert isinstance(learner, FilterLearner)
        for start in range(learned, len(samples), TURN):
            # Two copies of the filter take the rows that `observe` has just written, each in one call.
            timed, traced = learner.live.copy(), learner.live.copy()
            whole, peer = beside_filterpy(estimator.observe, samples[start : start + TURN])
            times.append((whole, seconds(timed.resume, learner.history.rows, start + TURN) / TURN, peer))
        idle, busy = (peak_bytes(traced.resume, learner.history.rows, traced.count + k) for k in (0, TURN))
        whole, alone, peer = 1e6 * np.median(times, axis=0)
        rows.append([name, whole, alone, whole - alone, alone / peer, Figure(max(busy - idle, 0), at_most=0)])
    vector, matrix = np.ones(8), np.eye(8)
    loops = (
        (factor.project, matrix, 8, matrix, matrix.copy()),
        (factor.condition, vector, matrix, 7, 0, 0.0, 0.0, 1.0, vector.copy()),
    )
    widths = ", ".join(f"`{loop[0].__name__}` {Figure(vector_width(*loop), at_least=2)}" for loop in loops)
    notes = [
        f"Duffing at 1 kHz with sampled inputs, after {learned:,} samples. The rest is Python and numba's dispatch. "
        f"Bytes are the peak of a kernel call on {TURN} samples, less that of a call on none.",
        f"Doubles multiplied by one instruction in the loops over the factor: {widths}.",
    ]
    columns = "Structure", "`observe`, µs", "Kernel, µs", "The rest, µs", "Kernel, filterpy steps", "Bytes allocated"
    return Table("The kernel's own cost", columns, rows, notes)
