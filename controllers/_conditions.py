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
    mean, cov, _, jacobian, _ = local
    least, margins = math.inf, []
    for i, barrier in enumerate(faces):
        value, slope, curvature, cap, walls = barrier._expand(x, local)
        margin = barrier_condition(
            value, slope, curvature, cap, walls, mean, cov, jacobian, state_cov, authority, hold,
            deviations(barrier.risk), program.conditions, i, program.work,
        )  # fmt: skip
        if caps_only and cap is None:
            program.lift(i)
        margins.append(value)
        if margin < least:
            least = margin
    return least, margins


def compile_conditions(program: Program, faces: tuple[Barrier, ...], local: Local, authority: Array) -> None:
    """Run the kernel once for each barrier. A user's margin is not called, as it may be undefined at a made-up x."""
    n = len(local.hessian)
    slope, flat = np.zeros(n), np.zeros((n, n))
    model = local.mean, local.cov, local.jacobian, flat, authority
    for barrier in faces:
        cap, walls = (1.0, None) if isinstance(barrier, EnergyCap) else (None, np.zeros(n))
        barrier_condition(0.0, slope, flat, cap, walls, *model, 1.0, 1.0, program.conditions, 0, program.work)
