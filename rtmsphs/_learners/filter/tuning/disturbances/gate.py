"""When a model may call a large innovation an outside force, and how large that force must be."""

import numpy as np

from rtmsphs._kernels.layout import MEASURED
from rtmsphs._learners.filter.filter import Filter

from ..policy import DISTURBANCE, VALIDATION
from ..tuner import Tuner
from ..validation.cross_validation import ValidationSet


def has_tolerances(model: Filter) -> bool:
    """Whether the model has predicted well enough to detect outside forces."""
    return bool(np.isfinite(model.arrays.axes["tolerance"]).all())


def set_tolerances(tuner: Tuner, validation: ValidationSet, model: Filter, changed: bool) -> None:
    """Set the tolerances of a model that has just replayed the memory. An early one gets none.

    One that follows a plant which has `changed` starts again, but must still notice if that was a hand.
    """
    axes, had_tolerances = model.arrays.axes, has_tolerances(tuner.live)
    grown = model.count >= VALIDATION.fewest and model.design.tuned
    powered = (changed and had_tolerances) or _is_powered(tuner, model)
    if not (grown and powered and (had_tolerances or validation.score(model).error < DISTURBANCE.passed)):
        axes["tolerance"] = np.inf
        return
    # Weighting each error by its own square makes rests drop out.
    misfit = np.sqrt(axes["fourths"] / np.maximum(axes["squares"], 1e-300))
    # The test misses what the process noise covers, and never sees the samples that it has marked.
    error = np.nan_to_num(min(validation.score(model).error, DISTURBANCE.passed))
    found = DISTURBANCE.slight + DISTURBANCE.misfits * (misfit + error)
    rested = had_tolerances and not tuner.seen.moving
    axes["tolerance"] = np.maximum(found, tuner.live.arrays.axes["tolerance"]) if rested else found
    axes["stiction"] = model.setup.kind.stiction({name: mean for name, (mean, _) in model.parameters().items()})


def _is_powered(tuner: Tuner, model: Filter) -> bool:
    """False if inputs have been seen to do nothing, as the motor may still be off."""
    setup, n = model.setup, model.setup.states
    if not tuner.span.ordered[:, MEASURED + n : setup.planes].any():
        return True
    G = model.outputs(np.append(model.arrays.state[0], tuner.planes)[None], 1 + 2 * n, n * setup.inputs)[0]
    return bool(np.any(G[:, 0] ** 2 > DISTURBANCE.powered**2 * np.diagonal(G[:, 1 + n :])))
