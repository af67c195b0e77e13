"""When a model may call a surprise an outside force, and how large that force must be."""

import numpy as np

from .._filter.filter import Filter
from .._kernels.layout import MEASURED
from .judge import FEWEST, Panel
from .tuner import Tuner

_PASSED = 0.2  # The prediction error under which a model can tell an outside force from its own errors.
_SLIGHT, _MISFITS = 0.02, 2.0  # Such a force exceeds this share of the usual one, plus so many times those errors.
_SIGNIFICANT = 6.0  # Standard deviations. A model of a plant at rest is often wrong by three.


def is_armed(model: Filter) -> bool:
    """Whether the model has been passed."""
    return bool(np.isfinite(model.arrays.axes["tolerance"]).all())


def arm(tuner: Tuner, panel: Panel, model: Filter, changed: bool) -> None:
    """Set the tolerances of a model that has just replayed the memory. To a young one, everything is a surprise.

    One that follows a plant which has `changed` is young again, but must still notice if that was a hand.
    """
    axes, was_armed = model.arrays.axes, is_armed(tuner.live)
    grown = model.count >= FEWEST and model.design.tuned
    powered = (changed and was_armed) or _is_powered(tuner, model)
    if not (grown and powered and (was_armed or panel.score(model).error < _PASSED)):
        axes["tolerance"] = np.inf
        return
    # Weighting each error by its own square makes rests drop out.
    misfit = np.sqrt(axes["fourths"] / np.maximum(axes["squares"], 1e-300))
    # The test misses what the process noise covers, and never sees the samples that it has marked.
    found = _SLIGHT + _MISFITS * (misfit + np.nan_to_num(min(panel.score(model).error, _PASSED)))
    rested = was_armed and not tuner.seen.moving
    axes["tolerance"] = np.maximum(found, tuner.live.arrays.axes["tolerance"]) if rested else found
    axes["stiction"] = model.setup.kind.stiction({name: mean for name, (mean, _) in model.parameters().items()})


def _is_powered(tuner: Tuner, model: Filter) -> bool:
    """False if inputs have been seen to do nothing, as the motor may still be off."""
    setup, n = model.setup, model.setup.states
    if not tuner.span.ordered[:, MEASURED + n : setup.planes].any():
        return True
    G = model.outputs(np.append(model.arrays.state[0], tuner.planes)[None], 1 + 2 * n, n * setup.inputs)[0]
    return bool(np.any(G[:, 0] ** 2 > _SIGNIFICANT**2 * np.diagonal(G[:, 1 + n :])))
