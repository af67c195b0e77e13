"""The barriers' conditions on one step's input, from which the QP takes its rows."""

import math

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array

from ._barriers import Barrier, EnergyCap, deviations
from ._kernels.rows import barrier_condition
from ._program import Program


def write_conditions(
    program: Program,
    faces: tuple[Barrier, ...],
    x: Array,
    local: Local,
    state_cov: Array,
    authority: Array,
    hold: float,
    caps_only: bool,
) -> tuple[float, list[float]]:
    """Write the conditions that keep each barrier for the time `hold`, or with `caps_only` just the energy caps.

    Return the least margin of all at their risk, and each one's mean margin.
    """
    model = local.mean, local.cov, local.jacobian, state_cov
    least, margins = math.inf, []
    for i, barrier in enumerate(faces):
        (expansion, cap), z = barrier._expand(x, local), deviations(barrier.risk)
        margin = barrier_condition(expansion, cap, model, authority, hold, z, program.conditions[i], program.work)
        if caps_only and cap is None:
            program.lift(i)
        margins.append(expansion[0])
        if margin < least:
            least = margin
    return least, margins


def compile_conditions(program: Program, faces: tuple[Barrier, ...], local: Local, authority: Array) -> None:
    """Run the kernel once for each barrier. A user's margin is not called, as it may be undefined at a made-up x."""
    n = len(local.hessian)
    slope, flat = np.zeros(n), np.zeros((n, n))
    model = local.mean, local.cov, local.jacobian, flat
    for barrier in faces:
        cap = 1.0 if isinstance(barrier, EnergyCap) else None
        barrier_condition((0.0, slope, flat), cap, model, authority, 1.0, 1.0, program.conditions[0], program.work)
