"""Compiling the planner's kernels before the loop starts."""

import numpy as np

from rtmsphs import Model
from rtmsphs._plants.frozen import frozen_of

from .._kernels.ilqr import descend, holding, margin_stds, shift


def compile_kernels(model: Model) -> None:
    """Run each kernel on a made-up problem of one step."""
    n, m = model.structure.states, model.structure.inputs
    X, U, steps, frozen = np.zeros((1, n)), np.zeros((1, m)), np.ones(1), frozen_of(model)
    flows, limits = np.zeros((1, n, n + m)), np.repeat([[-1.0], [1.0]], m, axis=1)
    with np.errstate(all="ignore"):
        holding(*frozen.terms(X), np.ones(n), limits)
        frozen.roll_out(X[0], steps, U, slopes=True)
        frozen.jacobians(X[0])
    descend(steps, flows, X, np.zeros((1, n, n + 2 * m)), X[0], np.eye(n), U, U, U, limits, 0.0)
    shift(flows, U, np.zeros((1, m, n + m)), np.zeros((2, n)), U.copy(), np.zeros((2, n + m)))
    margin_stds(steps, flows, np.zeros((2, 0, n)), np.zeros((1, n, n)), np.eye(n), 1)
